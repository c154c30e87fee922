"""The monitor's memory: a bounded list of blocks, each of which sums up what some rows say of the unknowns."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.clock import covered
from leakloc.monitoring.rows import Rows
from leakloc.monitoring.twin import KNOT_RUNGS, KNOTS, Twin

MOST_BLOCKS = 22
MEMORY_DAYS = 45.0  # of readings, gaps not counted; a leak must grow noticeably within this time
OUTLIER = 5.0  # times the block's median misfit


@dataclass(frozen=True, eq=False)
class Block:
    """The log-likelihood of the unknowns x is `pull @ x - x @ gram @ x / 2`. Times are in days."""

    start: float
    end: float
    days: float  # covered by readings
    gram: Floats
    pull: Floats

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def without(self, unknown: int) -> Block:
        """As if this unknown could have had any value. For a sensor's offset, that leaves the sensor out."""
        root = np.sqrt(max(self.gram[unknown, unknown], 0.0) + 1e-3)
        column = self.gram[unknown] / root
        pull = self.pull - column * self.pull[unknown] / root
        return replace(self, gram=self.gram - np.outer(column, column), pull=pull)


def summarise(twin: Twin, found: Rows, weight: float = 1.0) -> Block:
    """Pool the rows by regime and knot. Single outliers, and rows that only repeat the one before, are left out."""
    loudness = found.loudness
    kept = (loudness <= OUTLIER * np.median(loudness) + 1) & ~found.repeated
    pools: dict[int, list[tuple[Floats, Floats, Floats]]] = {}
    for rows, lens in found.groups(twin, np.flatnonzero(kept)):
        pool = int(found.regime[rows[0]]) * KNOTS + round(found.position[rows[0]] / KNOT_RUNGS)
        pull = found.residual[rows].sum(axis=0) @ lens.precision
        pools.setdefault(pool, []).append((found.position[rows], lens.precision * len(rows), pull))
    gram, pull = np.zeros((twin.unknowns.size,) * 2), np.zeros(twin.unknowns.size)
    for pool, parts in pools.items():
        positions, precisions, pulls = zip(*parts, strict=True)
        design = twin.design(found.regimes[pool // KNOTS], float(np.concatenate(positions).mean()))
        gram += design.T @ (sum(precisions) @ design)
        pull += sum(pulls) @ design
    gram = (np.triu(gram) + np.triu(gram, 1).T) * weight
    days = covered(found.days) * float(np.mean(kept & found.used.any(axis=1)))
    vector = twin.vector_at(found.days[kept if kept.any() else ~kept].mean())
    return Block(float(found.days[0]), float(found.days[-1]), days, gram, weight * pull + gram @ vector)


def compact(blocks: list[Block], changes: Collection[float]) -> list[Block]:
    """Forget the oldest blocks, and merge old and short ones, but none across the time of a sudden change."""
    blocks = list(blocks)
    while sum(block.days for block in blocks[1:]) >= MEMORY_DAYS:
        del blocks[0]
    while len(blocks) > MOST_BLOCKS:
        now = blocks[-1].end
        costs = [
            (b.end - a.start) / (now - b.end + 2) + 1e3 * any(a.middle < time <= b.middle for time in changes)
            for a, b in pairwise(blocks[:-1])
        ]
        at = int(np.argmin(costs))
        a, b = blocks[at : at + 2]
        blocks[at : at + 2] = [Block(a.start, b.end, a.days + b.days, a.gram + b.gram, a.pull + b.pull)]
    return blocks
