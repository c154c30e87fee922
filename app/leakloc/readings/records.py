"""What the readers take and give."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from leakloc.arrays import Flags, Floats, Ints

Times: TypeAlias = NDArray[np.datetime64]


@dataclass(frozen=True)
class Upload:
    """A file's content without a path. The name appears in messages only."""

    name: str
    data: bytes = field(repr=False)


File: TypeAlias = str | os.PathLike[str] | Upload


@dataclass(frozen=True)
class Sensor:
    """One instrument. `unit` is that of its readings; `sigma` is its noise in m or L/s, or None if not given.

    `elevation_m` is the height of a pressure instrument itself, or None if it stands at its node's.
    """

    tag: str
    kind: str  # "pressure", "head", "flow" or "level"
    element: str  # a link's ID for a flow, otherwise a node's
    unit: str
    sigma: float | None = None
    elevation_m: float | None = None


@dataclass(frozen=True, eq=False)
class Readings:
    """Snapshots of a model's sensors."""

    values: Floats  # (rows, sensors) in m and L/s, NaN where missing
    times: Times | None = None  # datetime64[ms], the wall clock as written
    utc_offsets_s: Ints | None = None
    warnings: tuple[str, ...] = ()
    source: str = "readings"

    def instants(self) -> Times | None:
        """Return the times in UTC where they have offsets, and as written otherwise."""
        if self.times is None or self.utc_offsets_s is None:
            return self.times
        return self.times - self.utc_offsets_s.astype("timedelta64[s]")

    def take(self, rows: slice | Ints | Flags) -> Readings:
        """Return the given rows alone."""
        return replace(
            self,
            values=self.values[rows],
            times=None if self.times is None else self.times[rows],
            utc_offsets_s=None if self.utc_offsets_s is None else self.utc_offsets_s[rows],
        )

    def in_time_order(self) -> Readings:
        """Return the rows sorted by true instant, those of one instant averaged. Rows without times stay put."""
        instants = self.instants()
        if instants is None or (instants[1:] > instants[:-1]).all():
            return self
        distinct, first, group = np.unique(instants, return_index=True, return_inverse=True)
        if len(distinct) == len(instants):
            return self.take(first)
        note = f"{self.source}: rows with the same time were averaged ({len(instants) - len(distinct)} repeats)."
        values = average_groups(self.values, group, len(distinct))
        return replace(self.take(first), values=values, warnings=(*self.warnings, note))

    def format_time(self, row: int) -> str | None:
        """Return a row's time as YYYY-MM-DDTHH:MM:SS, with its offset if it has one; None without times."""
        if self.times is None:
            return None
        text = str(self.times[row].astype("datetime64[s]"))
        if self.utc_offsets_s is None:
            return text
        offset = int(self.utc_offsets_s[row])
        return f"{text}{'-' if offset < 0 else '+'}{abs(offset) // 3600:02d}:{abs(offset) % 3600 // 60:02d}"


@dataclass(frozen=True, eq=False)
class Table:
    """The numeric columns of any table, unconverted. The time column is not among them."""

    columns: tuple[str, ...]  # names without their units
    units: tuple[str | None, ...]
    values: Floats  # (rows, columns), NaN where missing
    times: Times | None = None
    seconds: Floats | None = None  # numbers as written, in seconds; dates and clocks counted from the first row
    warnings: tuple[str, ...] = ()
    source: str = "table"


def average_groups(values: Floats, group: Ints, groups: int) -> Floats:
    """Return the mean of the rows in each group, leaving out NaN."""
    means = np.empty((groups, values.shape[1]))
    for index, column in enumerate(values.T):
        known = ~np.isnan(column)
        counts = np.bincount(group[known], minlength=groups)
        means[:, index] = np.bincount(group[known], column[known], groups) / np.where(counts, counts, np.nan)
    return means
