"""Choose loggers one at a time, then swap them, to shrink the expected miss."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.placement.confusion import Confusion
from leakloc.placement.evidence import Evidence
from leakloc.progress import Progress

FINALISTS = 4  # sites that look best on some rivals, and are then weighed on all
MOST_SWAPS = 40  # tried in all: one logger among very many hardly matters
WORTH_SWAPPING = 0.998  # of the miss


@dataclass(frozen=True)
class SiteChooser:
    """The first `counted` of the `installed` sensors are in the prior already, and only take out shared noise."""

    evidence: Evidence
    confusion: Confusion
    installed: list[int]
    counted: int

    def miss_m(self, chosen: Sequence[int]) -> float:
        return self.confusion.miss_m(self.evidence.whitened([*self.installed, *chosen])[:, self.counted :])

    def choose(self, sites: Sequence[int], count: int, progress: Progress) -> list[int]:
        """The most useful first."""
        chosen = self._one_at_a_time(sites, count, progress, "Choosing sites")
        miss_m, unchanged = self.miss_m(chosen), 1  # the last one chosen is the best beside the others
        for swap in range(MOST_SWAPS):
            if unchanged >= count:
                break
            progress("Trying swaps", swap, MOST_SWAPS)
            oldest = chosen.pop(0)
            best, lower_m = self._best_addition(chosen, sites)
            if lower_m < WORTH_SWAPPING * miss_m:
                chosen, miss_m, unchanged = [*chosen, best], lower_m, 1
            else:
                chosen, unchanged = [*chosen, oldest], unchanged + 1
        return self._one_at_a_time(chosen, count, progress, "Putting them in order")

    def _one_at_a_time(self, sites: Sequence[int], count: int, progress: Progress, stage: str) -> list[int]:
        chosen: list[int] = []
        for done in range(count):
            progress(stage, done, count)
            chosen.append(self._best_addition(chosen, sites)[0])
        return chosen

    def _best_addition(self, chosen: list[int], sites: Sequence[int]) -> tuple[int, float]:
        sensors, free = [*self.installed, *chosen], [site for site in sites if site not in chosen]
        whitened, added = self.evidence.whitened(sensors)[:, self.counted :], self.evidence.added_by(free, sensors)
        finalists = np.argsort(self.confusion.rough_misses_m(whitened, added), kind="stable")[:FINALISTS].tolist()
        miss_m, best = min((self.confusion.miss_m(np.column_stack([whitened, added[:, at]])), at) for at in finalists)
        return free[best], miss_m

    def least_needed(self, loggers: Sequence[int], chosen: Sequence[int]) -> list[int]:
        """As many of these installed loggers as were chosen, whose loss would matter least."""
        kept, spare = [*self.installed, *chosen], []

        def miss_without(logger: int) -> float:
            return self.confusion.miss_m(self.evidence.whitened([other for other in kept if other != logger]))

        for _ in range(min(len(chosen), len(loggers))):
            spare.append(min((logger for logger in loggers if logger in kept), key=miss_without))
            kept.remove(spare[-1])
        return spare
