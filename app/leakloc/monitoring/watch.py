"""Cut the stream into blocks. Where a block ends depends only on the rows up to there, so chunking cannot matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.alarm import News
from leakloc.monitoring.announce import WORTH_RISING, announce, is_waiting, total_leakage
from leakloc.monitoring.blocks import summarise
from leakloc.monitoring.clock import HOUR, MINUTE, covered, days_of, written
from leakloc.monitoring.health import FAULTY_ROWS, Health, first_failure, set_aside
from leakloc.monitoring.leaks import NEVER
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.rows import RowReader, Rows
from leakloc.monitoring.sudden import Explainer
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.trigger import LEAST_ROWS, Trigger
from leakloc.readings import Readings

SENSELESS = 16.0  # times the usual misfit, through a whole block
MOST_WARINESS = 8.0
FUSS_KEPT = 0.95  # from one day to the next, so that a weekly habit is remembered


class Watch:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker, self._twin, self._reader = tracker, tracker.twin, RowReader(tracker.twin)

    def step(self, memory: Memory, rows: Readings, news: News, quiet: bool = False) -> int:
        """Take the next block from rows that no block holds yet. Returns how many it used: 0 if it needs more."""
        self.tracker.aim(memory)
        days, baffled = days_of(rows), memory.baffled < NEVER
        due, held = self._block_end(memory, days, quiet)
        rows, days = rows.take(slice(due + 1)), days[: due + 1]
        found = self.read(memory, rows)
        trigger, least_lps = Trigger(self._twin, found), WORTH_RISING * self.tracker.smallest_lps
        change = None if baffled else trigger.first_change(memory.loudness * memory.wariness, memory.fuss, least_lps)
        failure = None if baffled else first_failure(memory, found)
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

    def _block_end(self, memory: Memory, days: Floats, quiet: bool) -> tuple[int, int]:
        """The row that ends the block if nothing happens before, and how many rows up to it are held back."""
        if memory.baffled < NEVER:
            length = 1.0 if days[0] - memory.baffled > 1 else 2 * HOUR
            return max(int(np.searchsorted(days, days[0] + length - MINUTE)), FAULTY_ROWS), 0
        if not quiet and (waiting := [leak.started for leak in memory.leaks if is_waiting(self.tracker, memory, leak)]):
            return int(np.searchsorted(days, memory.now + (memory.now - max(waiting)) / 2 - MINUTE)), 0
        # The last rows may be the start of a burst.
        return max(int(np.searchsorted(days, days[0] + 1 - MINUTE)), LEAST_ROWS) + LEAST_ROWS - 1, LEAST_ROWS

    def read(self, memory: Memory, rows: Readings, doubting: bool = True) -> Rows:
        corrected = np.where(rows.values == 0, 0.0, rows.values - memory.corrections)
        return self._reader(replace(rows, values=corrected), set_aside(memory), memory.loudness if doubting else np.inf)

    def _routine(self, memory: Memory, rows: Readings, found: Rows, news: News) -> None:
        health, days = Health(self._twin, memory, news), covered(found.days)
        aside = set_aside(memory)
        health.review(found, days)
        if (aside != set_aside(memory)).any():
            found = self.read(memory, rows)
        if np.median(found.loudness) > SENSELESS * memory.loudness and len(found.days) >= LEAST_ROWS:
            self._baffle(memory, health)
            self._passed(memory, rows, news)
            return
        if days > 6 * HOUR and (seen := found.used.sum(axis=1) > 1).any():
            usual = float(np.median(found.loudness[seen]))
            memory.loudness = max(1.0, memory.loudness * np.clip(usual / memory.loudness, 0.25, 4.0) ** 0.25)
            memory.wariness = max(1.0, memory.wariness / 1.5)
        fresh = [found]
        block = lambda: summarise(self._twin, fresh.pop() if fresh else self.read(memory, rows))  # noqa: E731
        for finding in self.tracker.take(memory, block, sudden=False):
            health.note(finding)
        self._passed(memory, rows, news)

    def _sudden(self, memory: Memory, rows: Readings, onset: int, news: News) -> None:
        health, before, rows = Health(self._twin, memory, news), rows.take(slice(onset)), rows.take(slice(onset, None))
        if onset and covered(days_of(before)) > 6 * HOUR:  # or frequent changes would leave no time for slow ones
            self._routine(memory, before, self.read(memory, before), news)
        elif onset:
            self.tracker.remember(memory, summarise(self._twin, self.read(memory, before)))
            self._passed(memory, before, news)
        found = Explainer(self.tracker, memory, lambda trial: self.read(trial, rows)).best()
        # A valve that seems to close again just after it opened is neither: it is throttled.
        if found is None or (found.valve is not None and memory.now - memory.switched < 1):
            self._baffle(memory, health)
        elif not found.findings and found.valve is None and covered(days_of(rows)) > 6 * HOUR:
            self.tracker.aim(memory)
            self._routine(memory, rows, self.read(memory, rows), news)
        else:
            memory.blocks, memory.leaks, memory.outlook = found.memory.blocks, found.memory.leaks, found.memory.outlook
            if found.valve is not None:
                health.switched(found.valve, closed := found.valve in memory.outlook.closed)
                memory.switched = -NEVER if closed else memory.now
            elif not any(finding.cause == "pipe" for finding in found.findings):
                memory.wariness = min(1.5 * memory.wariness, MOST_WARINESS)
            for finding in found.findings:
                health.note(finding)
        self._passed(memory, rows, news)

    def _baffle(self, memory: Memory, health: Health) -> None:
        if memory.now - memory.cleared < 1:  # the same trouble, which the night had hidden
            memory.baffled = memory.now - 1
            return
        memory.baffled = memory.now
        health.unexplained(
            "The readings have changed in a way that no leak explains. Check the sensors, valves and pumps. "
            "No leak can be found until they make sense again, or for two days, when they become the new normal."
        )

    def _wait_for_sense(self, memory: Memory, rows: Readings, found: Rows, news: News) -> None:
        """Rows that make no sense are kept out of the memory, until they do again or have become the normal."""
        if np.median(found.loudness) < 2 * memory.loudness:
            memory.baffled, memory.cleared = NEVER, memory.now
        elif found.days[0] - memory.baffled > 1:
            for _ in range(3):
                memory.blocks = [summarise(self._twin, self.read(memory, rows, doubting=False))]
                self.tracker.start_afresh(memory)
            memory.loudness = max(float(np.quantile(self.read(memory, rows, doubting=False).loudness, 0.75)), 1.0)
            memory.baffled = NEVER
        self._passed(memory, rows, news)

    def _passed(self, memory: Memory, rows: Readings, news: News) -> None:
        memory.position = float(days_of(rows)[-1])
        news.leakage[memory.position] = written(memory.position, memory.utc_offset_s), total_leakage(memory)
