"""Cut the stream into blocks. Where a block ends depends only on the rows up to there, so chunking cannot matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.alarm import News
from leakloc.monitoring.announce import WORTH_ALARM, announce, is_waiting, total_leakage
from leakloc.monitoring.blocks import Block, summarise
from leakloc.monitoring.clock import HOUR, MINUTE, days_of, written
from leakloc.monitoring.health import Health, first_failure, set_aside
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.rows import RowReader, Rows
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.trigger import LEAST_ROWS, first_change
from leakloc.readings import Readings

UNEXPLAINED_LOUDNESS, UNEXPLAINED_SHARE = 4.0, 0.25  # what a change may leave over: of the usual, and of itself


class Watch:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self._twin, self._reader = tracker, tracker.twin, RowReader(tracker.twin)

    def step(self, memory: Memory, rows: Readings, news: News, quiet: bool = False) -> int:
        """Take the next block from rows that no block holds yet. Returns how many it used: 0 if it needs more."""
        self.tracker.aim(memory)
        days = days_of(rows)
        waiting = [leak.started for leak in memory.leaks if is_waiting(self.tracker, memory, leak) and not quiet]
        if waiting:
            due, held = int(np.searchsorted(days, memory.now + (memory.now - max(waiting)) / 2 - MINUTE)), 0
        else:  # the last rows are held back, as they may be the start of a burst
            due, held = max(int(np.searchsorted(days, days[0] + 1 - MINUTE)), LEAST_ROWS) + LEAST_ROWS - 1, LEAST_ROWS
        rows, days = rows.take(slice(due + 1)), days[: due + 1]
        found = self.read(memory, rows)
        loudness = memory.loudness * memory.wariness
        change = first_change(self._twin, found, days, loudness, WORTH_ALARM * self.tracker.smallest_lps)
        failure = first_failure(memory, found)
        if failure is not None and (change is None or failure < change[1]):
            last, used, change = failure, failure + 1, None
        elif change:
            last, used = change[1], change[1] + 1
        elif due < len(days):
            last, used = due, due + 1 - held
        else:
            return 0
        memory.now = max(memory.now, float(days[last]))
        memory.utc_offset_s = None if rows.utc_offsets_s is None else int(rows.utc_offsets_s[last])
        if change:
            self._sudden(memory, rows.take(slice(used)), change[0], news)
        else:
            self._routine(memory, rows.take(slice(used)), news)
        if not quiet:
            announce(self.tracker, memory, news)
        return used

    def read(self, memory: Memory, rows: Readings) -> Rows:
        corrected = np.where(rows.values == 0, 0.0, rows.values - memory.corrections)
        return self._reader(replace(rows, values=corrected), set_aside(memory), memory.loudness)

    def _routine(self, memory: Memory, rows: Readings, news: News) -> None:
        health, found, covered = Health(self._twin, memory, news), self.read(memory, rows), _covered(days_of(rows))
        aside = set_aside(memory)
        health.review(found, covered)
        if (aside != set_aside(memory)).any():
            found = self.read(memory, rows)
        if covered > 6 * HOUR and (seen := found.used.sum(axis=1) > 1).any():
            usual = float(np.median(found.loudness[seen]))
            memory.loudness = max(1.0, memory.loudness * np.clip(usual / memory.loudness, 0.25, 4.0) ** 0.25)
            memory.wariness = max(1.0, memory.wariness / 1.5)
        fresh = [found]
        block = lambda: self._block(fresh.pop() if fresh else self.read(memory, rows), rows)  # noqa: E731
        for finding in self.tracker.take(memory, block, sudden=False):
            health.note(finding)
        self._passed(memory, rows, news)

    def _sudden(self, memory: Memory, rows: Readings, onset: int, news: News) -> None:
        health, before, rows = Health(self._twin, memory, news), rows.take(slice(onset)), rows.take(slice(onset, None))
        if onset:
            self.tracker.remember(memory, self._block(self.read(memory, before), before))
            self._passed(memory, before, news)
        leaks, excess = memory.copy().leaks, self._excess(memory, rows)
        findings = self.tracker.take(memory, lambda: self._block(self.read(memory, rows), rows), sudden=True)
        for _ in range(2):  # two things may have happened at once
            if not findings or self._excess(memory, rows) < max(UNEXPLAINED_LOUDNESS, UNEXPLAINED_SHARE * excess):
                break
            memory.blocks.pop()
            findings += self.tracker.take(memory, lambda: self._block(self.read(memory, rows), rows), sudden=True)
        else:
            memory.leaks, findings = leaks, []
            self.tracker.forget(memory)
            health.unexplained("The readings changed suddenly, in a way that no leak explains.")
        for finding in findings:
            health.note(finding)
        if not any(finding.cause == "pipe" for finding in findings):
            memory.wariness *= 1.5
        self._passed(memory, rows, news)

    def _excess(self, memory: Memory, rows: Readings) -> float:
        return float(np.median(self.read(memory, rows).loudness)) / memory.loudness - 1

    def _block(self, found: Rows, rows: Readings) -> Block:
        days = days_of(rows)
        return summarise(self._twin, found, float(days[0]), float(days[-1]), _covered(days))

    def _passed(self, memory: Memory, rows: Readings, news: News) -> None:
        memory.position = float(days_of(rows)[-1])
        news.leakage[memory.position] = written(memory.position, memory.utc_offset_s), total_leakage(memory)


def _covered(days: Floats) -> float:
    """The time that rows stand for, without the gaps between them."""
    return len(days) * float(np.median(np.diff(days))) if len(days) > 1 else 15 * MINUTE
