"""What the readers take and give."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from leakloc.arrays import Flags, Floats, Ints
from leakloc.readings.wording import offset_text

Times: TypeAlias = NDArray[np.datetime64]


@dataclass(frozen=True)
class Upload:
    """A file's content without a path. The name appears in messages, and may hold a logger's tag."""

    name: str
    data: bytes = field(repr=False)


File: TypeAlias = str | os.PathLike[str] | Upload


@dataclass(frozen=True)
class Sensor:
    """One instrument. `unit` is that of its readings; `sigma` is its noise in m or L/s, or None if not given.

    `elevation_m` is the height of a pressure instrument itself, or None if it stands at its node's.
    `address` is its topic at a broker, or its name in a historian.
    """

    tag: str
    kind: str  # "pressure", "head", "flow" or "level"
    element: str  # a link's ID for a flow, otherwise a node's
    unit: str
    sigma: float | None = None
    elevation_m: float | None = None
    address: str | None = field(default=None, repr=False, compare=False)  # stored digests rest on the repr


@dataclass(frozen=True, eq=False)
class Readings:
    """Snapshots of a model's sensors.

    A row's values hold at its time. An interpolated value also uses a later reading: `known_at` is the time of the
    latest reading that each row used, on the row's own clock, and None where that is always the row's time.
    """

    values: Floats  # (rows, sensors) in m and L/s, NaN where missing
    times: Times | None = None  # datetime64[ms], the wall clock
    utc_offsets_s: Ints | None = None
    warnings: tuple[str, ...] = ()
    source: str = "readings"
    known_at: Times | None = None
    offsets_written: bool = True  # False where the offsets come from a time zone, and the source had none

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
            known_at=None if self.known_at is None else self.known_at[rows],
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
        merged = replace(self.take(first), values=values, warnings=(*self.warnings, note))
        if self.known_at is None or self.times is None or merged.times is None:
            return merged
        waits = np.zeros(len(distinct), dtype="timedelta64[ms]")
        np.maximum.at(waits, group, self.known_at - self.times)
        return replace(merged, known_at=merged.times + waits)

    def format_time(self, row: int) -> str | None:
        """Return a row's time as YYYY-MM-DDTHH:MM:SS, with its offset if it has one; None without times."""
        return self._format(self.times, row)

    def format_known_at(self, row: int) -> str | None:
        """Return the time of the latest reading that a row used, written like `format_time`."""
        return self._format(self.times if self.known_at is None else self.known_at, row)

    def _format(self, times: Times | None, row: int) -> str | None:
        if times is None:
            return None
        text = str(times[row].astype("datetime64[s]"))
        if self.utc_offsets_s is None or not self.offsets_written:
            return text
        return text + offset_text(int(self.utc_offsets_s[row]))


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
