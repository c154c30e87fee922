"""How many cases a report can afford. Costs are estimated and never timed, so every machine makes the same plan."""

from __future__ import annotations

from dataclasses import dataclass

from leakloc.hydraulics.epanet.sweeps import solve_seconds
from leakloc.locating.site import Site

BUDGET_S = 20.0
FEWEST_LEAKS, MOST_LEAKS, MOST_PER_PIPE = 80, 1200, 12
LEAKS_PER_OPERATION = 25  # each demand level costs a linearisation
MOST_THRESHOLD_ROWS = 200

# What one leak costs with its share of leak-free readings, in warm solves.
PLAIN_COST, REFINING_COST, COST_PER_REGIME = 40, 80, 30


@dataclass(frozen=True)
class Plan:
    leaks: int
    thorough: bool  # else all readings are taken in one known state, and answers are not re-simulated

    @classmethod
    def of(cls, site: Site) -> Plan:
        solves = PLAIN_COST + REFINING_COST * site.exact
        solves += COST_PER_REGIME * len(site.regimes) * site.time_matters
        affordable = int(BUDGET_S / (solves * solve_seconds(site.network, len(site.sensors))))
        return cls(min(max(affordable, FEWEST_LEAKS), MOST_LEAKS), affordable >= FEWEST_LEAKS)

    @property
    def operations(self) -> int:
        return max(self.leaks // LEAKS_PER_OPERATION, 3) if self.thorough else 1

    @property
    def threshold_rows(self) -> int:
        return min(self.leaks // 2, MOST_THRESHOLD_ROWS)
