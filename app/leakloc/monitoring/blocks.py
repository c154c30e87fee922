"""A bounded list of blocks, each of which sums up what the rows of about a day say of the causes."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference.settings.monitor import MEMORY_DAYS
from leakloc.monitoring.clock import GAP_DAYS

MOST_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Block:
    """The log-likelihood of the causes x is `information @ x - x @ precision @ x / 2`. Times are in days."""

    start: float
    end: float
    days: float  # covered by readings
    precision: Floats
    information: Floats

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def without(self, causes: Iterable[int]) -> Block:
        """As if these causes could have had any value. For a sensor's offset, that leaves the sensor out."""
        precision, information = self.precision, self.information
        for cause in causes:
            root = np.sqrt(max(precision[cause, cause], 0.0) + 1e-3)
            column = precision[cause] / root
            precision, information = (
                precision - np.outer(column, column),
                information - column * information[cause] / root,
            )
        return replace(self, precision=precision, information=information)


def compact(blocks: list[Block], changes: Collection[float]) -> list[Block]:
    """Forget the oldest blocks, and merge old and short ones, but none across a sudden change or a gap."""
    blocks = list(blocks)
    while sum(block.days for block in blocks[1:]) >= MEMORY_DAYS:
        del blocks[0]
    while len(blocks) > MOST_BLOCKS:
        costs = [
            (b.end - a.start) / (blocks[-1].end - b.end + 2)
            + 1e3 * (b.start - a.end > GAP_DAYS or any(a.middle < time <= b.middle for time in changes))
            for a, b in pairwise(blocks[:-1])
        ]
        at = int(np.argmin(costs))
        a, b = blocks[at : at + 2]
        merged = Block(a.start, b.end, a.days + b.days, a.precision + b.precision, a.information + b.information)
        blocks[at : at + 2] = [merged]
    return blocks
