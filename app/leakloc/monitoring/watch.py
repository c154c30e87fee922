"""Cut the stream into blocks. Where a block ends depends only on the rows up to there, so chunking cannot matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.alarm import News
from leakloc.monitoring.announce import WORTH_RISING, announce, is_waiting, total_leakage
from leakloc.monitoring.blocks import Block, summarise
from leakloc.monitoring.clock import HOUR, MINUTE, days_of, written
from leakloc.monitoring.health import FAULTY_ROWS, Health, first_failure, set_aside
from leakloc.monitoring.leaks import NEVER
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.rows import RowReader, Rows
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.trigger import LEAST_ROWS, Trigger
from leakloc.readings import Readings

UNEXPLAINED_LOUDNESS, UNEXPLAINED_SHARE = 4.0, 0.25  # what a change may leave over: of the usual, and of itself
MOST_AT_ONCE = 2
FUSS_KEPT = 0.95  # from one day to the next, so that a weekly habit is remembered


class Watch:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self._twin, self._reader = tracker, tracker.twin, RowReader(tracker.twin)

    def step(self, memory: Memory, rows: Readings, news: News, quiet: bool = False) -> int:
        """Take the next block from rows that no block holds yet. Returns how many it used: 0 if it needs more."""
        self.tracker.aim(memory)
        days = days_of(rows)
        waiting = [leak.started for leak in memory.leaks if is_waiting(self.tracker, memory, leak) and not quiet]
        if baffled := memory.baffled < NEVER:
            due, held = max(int(np.searchsorted(days, days[0] + HOUR)), FAULTY_ROWS), 0
        elif waiting:
            due, held = int(np.searchsorted(days, memory.now + (memory.now - max(waiting)) / 2 - MINUTE)), 0
        else:  # the last rows are held back, as they may be the start of a burst
            due, held = max(int(np.searchsorted(days, days[0] + 1 - MINUTE)), LEAST_ROWS) + LEAST_ROWS - 1, LEAST_ROWS
        rows, days = rows.take(slice(due + 1)), days[: due + 1]
        found = self.read(memory, rows)
        trigger, least_lps = Trigger(self._twin, found), WORTH_RISING * self.tracker.smallest_lps
        change = None if baffled else trigger.first_change(memory.loudness * memory.wariness, memory.fuss, least_lps)
        failure = first_failure(memory, found)
        if failure is not None and (change is None or failure < change[1]):
            last, used, change = failure, failure + 1, None
        elif change:
            last, used = change[1], change[1] + 1
        elif due < len(days):
            last, used = due, due + 1 - held
        else:
            return 0
        if held and last == due and not change and failure is None:
            memory.fuss = np.maximum(FUSS_KEPT * memory.fuss, trigger.fuss(used))
        memory.now = max(memory.now, float(days[last]))
        memory.utc_offset_s = None if rows.utc_offsets_s is None else int(rows.utc_offsets_s[last])
        if change:
            self._sudden(memory, rows.take(slice(used)), change[0], news)
        else:
            rows = rows.take(slice(used))
            # Read again where later rows were read too: their number changes the last digits of a matrix product.
            found = found.take(slice(used)) if last == due else self.read(memory, rows)
            (self._wait_for_sense if baffled else self._routine)(memory, rows, found, news)
        if not quiet:
            announce(self.tracker, memory, news)
        return used

    def read(self, memory: Memory, rows: Readings) -> Rows:
        corrected = np.where(rows.values == 0, 0.0, rows.values - memory.corrections)
        return self._reader(replace(rows, values=corrected), set_aside(memory), memory.loudness)

    def _routine(self, memory: Memory, rows: Readings, found: Rows, news: News) -> None:
        health, covered = Health(self._twin, memory, news), _covered(found.days)
        aside = set_aside(memory)
        health.review(found, covered)
        if (aside != set_aside(memory)).any():
            found = self.read(memory, rows)
        if np.median(found.loudness) > UNEXPLAINED_LOUDNESS**2 * memory.loudness and len(found.days) >= LEAST_ROWS:
            self._baffle(memory, health)
            self._passed(memory, rows, news)
            return
        if covered > 6 * HOUR and (seen := found.used.sum(axis=1) > 1).any():
            usual = float(np.median(found.loudness[seen]))
            memory.loudness = max(1.0, memory.loudness * np.clip(usual / memory.loudness, 0.25, 4.0) ** 0.25)
            memory.wariness = max(1.0, memory.wariness / 1.5)
        fresh = [found]
        block = lambda: self._block(fresh.pop() if fresh else self.read(memory, rows))  # noqa: E731
        for finding in self.tracker.take(memory, block, sudden=False):
            health.note(finding)
        self._passed(memory, rows, news)

    def _sudden(self, memory: Memory, rows: Readings, onset: int, news: News) -> None:
        health, before, rows = Health(self._twin, memory, news), rows.take(slice(onset)), rows.take(slice(onset, None))
        if onset:
            self.tracker.remember(memory, self._block(self.read(memory, before)))
            self._passed(memory, before, news)
        earlier, findings = memory.copy(), []
        bearable = max(UNEXPLAINED_LOUDNESS, UNEXPLAINED_SHARE * self._excess(memory, rows))
        for attempt in range(MOST_AT_ONCE):
            del memory.blocks[len(memory.blocks) - bool(attempt) :]
            findings += (more := self.tracker.take(memory, lambda: self._block(self.read(memory, rows)), sudden=True))
            if (explained := self._excess(memory, rows) < bearable) or not more:
                break
        if not explained:
            memory.blocks, memory.leaks, memory.outlook = earlier.blocks, earlier.leaks, earlier.outlook
            self._baffle(memory, health)
        for finding in findings if explained else ():
            health.note(finding)
        if not any(finding.cause == "pipe" for finding in findings):
            memory.wariness *= 1.5
        self._passed(memory, rows, news)

    def _baffle(self, memory: Memory, health: Health) -> None:
        memory.baffled = memory.now
        health.unexplained(
            "The readings have changed in a way that no leak explains. Check the sensors, valves and pumps. "
            "If they stay so for a day, they are taken as the new normal."
        )

    def _wait_for_sense(self, memory: Memory, rows: Readings, found: Rows, news: News) -> None:
        """Rows that make no sense are kept out of the memory, until they do again or have become the normal."""
        health = Health(self._twin, memory, news)
        health.review(found, _covered(found.days))
        if self._excess(memory, rows) < UNEXPLAINED_LOUDNESS:
            memory.baffled = NEVER
        elif memory.now - memory.baffled > 1:
            memory.baffled, memory.blocks = NEVER, [self._block(found)]
            self.tracker.start_afresh(memory)
            memory.loudness *= max(self._excess(memory, rows) + 1, 1.0)
        self._passed(memory, rows, news)

    def _excess(self, memory: Memory, rows: Readings) -> float:
        return float(np.median(self.read(memory, rows).loudness)) / memory.loudness - 1

    def _block(self, found: Rows) -> Block:
        days = found.days
        return summarise(self._twin, found, float(days[0]), float(days[-1]), _covered(days))

    def _passed(self, memory: Memory, rows: Readings, news: News) -> None:
        memory.position = float(days_of(rows)[-1])
        news.leakage[memory.position] = written(memory.position, memory.utc_offset_s), total_leakage(memory)


def _covered(days: Floats) -> float:
    """The time that rows stand for, without the gaps between them."""
    return len(days) * float(np.median(np.diff(days))) if len(days) > 1 else 15 * MINUTE
