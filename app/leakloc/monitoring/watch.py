"""Cut the stream into blocks. Where a block ends depends only on the rows up to there, so chunking cannot matter."""

from __future__ import annotations

import numpy as np

from leakloc.inference.model.clock import Clock
from leakloc.inference.onset import LEAST_ROWS
from leakloc.inference.settings.monitor import FALSE_STARTS_KEPT, NO_FIT, WORTH_RISING
from leakloc.monitoring.announce import announce, is_waiting, total_leakage, transient_days
from leakloc.monitoring.clock import GAP_DAYS, HOUR, MINUTE, NEVER, SEARCHED_DAYS, covered, days_of, known_days
from leakloc.monitoring.faults import FAULTY_ROWS, Faults, failed
from leakloc.monitoring.memory import Memory
from leakloc.monitoring.rows import Checked, unseen_days
from leakloc.monitoring.sudden import Explainer
from leakloc.monitoring.tracker import Tracker
from leakloc.monitoring.trigger import Trigger
from leakloc.readings import Readings
from leakloc.results.alarm import News

MOST_CAUTION = 8.0
NIGHT_ENDS = 6 * HOUR  # by the wall clock: the day's search comes as soon as the night's flow is known
UNEXPLAINED = (
    "The readings have changed in a way that no leak explains. Check the sensors, valves and pumps. "
    "No leak can be found until they make sense again, or for two days, when they become the new normal."
)


class Watch:
    def __init__(self, tracker: Tracker, memory: Memory, news: News, quiet: bool = False) -> None:
        """It changes `memory` and `news`. If `quiet`, leaks are followed and not announced."""
        self._tracker, self._checker, self._memory, self._news = tracker, tracker.checker, memory, news
        self._faults, self._quiet = Faults(tracker, memory, news), quiet

    def step(self, rows: Readings) -> int:
        """Take the next block from rows that no block holds yet. Returns how many it used: 0 if it needs more."""
        memory, days = self._memory, days_of(rows)
        due, held = self._block_end(rows)
        if len(gaps := np.flatnonzero(np.diff(days[: due + 1]) > GAP_DAYS)):
            due, held = int(gaps[0]) + 1, 1
        seen = min(due + 1 - bool(len(gaps)), len(days))
        found = self._checker.check(memory, rows.take(slice(seen)))
        trigger, change, failure = Trigger(self._checker, found), None, NEVER
        if memory.unexplained_since == NEVER:
            least_lps = WORTH_RISING * self._tracker.smallest_lps
            if np.isfinite(unseen_days(memory, float(days[0]))):
                change = trigger.first_change(memory.row_noise * memory.caution, memory.false_starts, least_lps)
            failure = np.flatnonzero(failed(memory, found).any(axis=1)).min(initial=int(NEVER))
        if failure < (change[1] if change else NEVER):
            last, used, change = int(failure), int(failure) + 1, None
        elif change:
            last, used = change[1], change[1] + 1
        elif due < len(days):
            last, used = due, due + 1 - held
            if held:
                memory.false_starts = np.maximum(FALSE_STARTS_KEPT * memory.false_starts, trigger.most_evidence(used))
        else:
            return 0
        memory.now = max(memory.now, float(known_days(rows.take(slice(last + 1))).max()))
        memory.utc_offset_s = None if rows.utc_offsets_s is None else int(rows.utc_offsets_s[last])
        memory.offset_written, rows = rows.offsets_written, rows.take(slice(used))
        if change:
            self._sudden(rows.take(slice(change[0])), rows.take(slice(change[0], None)))
        elif memory.unexplained_since < NEVER:
            self._wait_for_fit(rows)
        else:
            self._routine(rows)
        self._passed(rows)
        if not self._quiet:
            announce(self._tracker, memory, self._news)
        return used

    def _block_end(self, rows: Readings) -> tuple[int, int]:
        """The row that ends the block if nothing happens before, and how many rows up to it are held back."""
        memory, days = self._memory, days_of(rows)
        if memory.unexplained_since < NEVER:
            length = 1.0 if days[0] - memory.unexplained_since > 1 else 2 * HOUR
            return max(int(np.searchsorted(days, days[0] + length - MINUTE)), FAULTY_ROWS), 0
        waiting = [track for track in memory.tracks if is_waiting(self._tracker, memory, track)]
        if waiting and not self._quiet:
            again = memory.now + min((memory.now - max(track.started for track in waiting)) / 2, 6 * HOUR) - MINUTE
            soonest = min(track.started + transient_days(self._tracker, track) for track in waiting)
            return int(np.searchsorted(days, max(again, soonest))), 0
        # The last rows may be the start of a burst.
        until_morning = (NIGHT_ENDS - HOUR - Clock.of(rows.times, len(days)).days[0]) % 1 + HOUR
        length = 0.5 if np.isinf(unseen_days(memory, float(days[0]))) else until_morning
        return max(int(np.searchsorted(days, days[0] + length - MINUTE)), LEAST_ROWS) + LEAST_ROWS - 1, LEAST_ROWS

    def _routine(self, rows: Readings) -> None:
        memory, checker = self._memory, self._checker
        found, aside = checker.check(memory, rows), memory.set_aside()
        self._faults.review(rows, found)
        if (aside != memory.set_aside()).any():
            found = checker.check(memory, rows)
        if np.median(found.misfit) > NO_FIT * memory.row_noise and len(found.days) >= LEAST_ROWS and memory.blocks:
            self._give_up()
            return
        if covered(found.days) > SEARCHED_DAYS and (seen := found.rows.present.sum(axis=1) > 1).any():
            ratio = np.clip(np.median(found.misfit[seen]) / memory.row_noise, 0.25, 4.0)
            memory.row_noise, memory.caution = max(1.0, memory.row_noise * ratio**0.25), max(1.0, memory.caution / 1.5)
        unread: list[Checked] = [found]
        make_block = lambda: checker.summarise(memory, unread.pop() if unread else checker.check(memory, rows))  # noqa: E731
        searching = covered(found.days) > SEARCHED_DAYS
        self._faults.note(self._tracker.take(memory, make_block, sudden=False, searching=searching))

    def _sudden(self, before: Readings, rows: Readings) -> None:
        memory, tracker = self._memory, self._tracker
        if len(before.values):
            if covered(days_of(before)) > SEARCHED_DAYS:  # or frequent changes would leave no time for slow ones
                self._routine(before)
            else:
                tracker.remember(memory, self._checker.summarise(memory, self._checker.check(memory, before)))
            self._passed(before)
        found = Explainer(tracker, memory, rows).best()
        # A valve that seems to close again just after it opened is neither: it is throttled.
        if found is None or (found.valve is not None and memory.now - memory.opened_at < 1):
            self._give_up()
        elif found.valve is not None:
            memory.shut = found.memory.shut
            if shut := found.valve in memory.shut:
                tracker.forget_latest(memory)
            self._faults.switched(found.valve, shut)
            memory.opened_at = -NEVER if shut else memory.now
        elif wild := [finding for finding in found.findings if self._faults.is_wild(finding)]:
            self._faults.set_aside(wild[0].index, rows)  # its earlier readings stay good for when it is repaired
        elif not found.findings and covered(days_of(rows)) > SEARCHED_DAYS:
            self._routine(rows)
        else:
            memory.blocks, memory.tracks = found.memory.blocks, found.memory.tracks
            memory.expected, memory.leaks_lps = found.memory.expected, found.memory.leaks_lps
            # For a day after a burst, its signature's error passes for further changes.
            if all(step < memory.now - 1 for track in memory.tracks for step in track.steps):
                memory.caution = min(1.5 * memory.caution, MOST_CAUTION)
            self._faults.note(found.findings)

    def _give_up(self) -> None:
        memory = self._memory
        again = memory.now - memory.explained_at < 1  # the same trouble, which the night had hidden
        if not again and memory.unexplained_since == NEVER:
            self._faults.unexplained(UNEXPLAINED)
        memory.unexplained_since = memory.now - again
        self._tracker.forget_latest(memory)

    def _wait_for_fit(self, rows: Readings) -> None:
        """Rows that nothing explains are kept out of the memory, until they fit again or have become the normal."""
        memory, checker = self._memory, self._checker
        if np.median(checker.check(memory, rows).misfit) < 2 * memory.row_noise:
            memory.unexplained_since, memory.explained_at = NEVER, memory.now
        elif days_of(rows)[0] - memory.unexplained_since > 1:
            memory.tracks = [track for track in memory.tracks if track.alarm]
            for _ in range(2):  # the leaks with alarms stay, and all else is learned from these rows
                memory.blocks = [checker.summarise(memory, checker.check(memory, rows, doubting=False))]
                self._tracker.expect(memory, self._tracker.fit(memory))
            memory.row_noise = max(float(np.quantile(checker.check(memory, rows, doubting=False).misfit, 0.75)), 1.0)
            memory.unexplained_since = NEVER

    def _passed(self, rows: Readings) -> None:
        memory = self._memory
        memory.position = float(days_of(rows)[-1])
        self._news.leakage[memory.position] = memory.written(memory.position), total_leakage(memory)
