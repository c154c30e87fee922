"""When rows were read, in the terms that the noise model uses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference import settings
from leakloc.readings.records import Times

DAY_MS = 86_400_000
SPELLS_PER_DAY = 24 // settings.SPELL_HOURS


@dataclass(frozen=True)
class Clock:
    """`days` counts from 1970 on the wall clock, as demand follows that. Rows without times are spaced evenly."""

    days: Floats
    timed: bool

    @classmethod
    def of(cls, times: Times | None, rows: int) -> Clock:
        if times is None:
            return cls((np.arange(rows) + 0.5) / (settings.UNTIMED_SPELL_ROWS * SPELLS_PER_DAY), False)
        return cls(times.astype("datetime64[ms]").astype(np.int64) / DAY_MS, True)

    def take(self, rows: slice | Ints | Flags) -> Clock:
        return Clock(self.days[rows], self.timed)

    @property
    def hour(self) -> Floats:
        return self.days % 1 * 24

    @property
    def day(self) -> Ints:
        return np.floor(self.days).astype(int)

    @property
    def weekend(self) -> Flags:
        return ((self.day + 3) % 7 >= 5) & self.timed  # 1970 began on a Thursday

    @property
    def spell(self) -> Ints:
        return np.floor(self.days * SPELLS_PER_DAY + 1e-9).astype(int)
