"""Readings sensor by sensor. As rows, loggers with clocks of their own make a large, mostly empty table."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.records import Readings
from leakloc.readings.timezones import milliseconds
from leakloc.readings.wording import counted


class Series(NamedTuple):
    """One sensor's readings, in order of time, with no repeated time and no NaN."""

    instants_ms: Ints
    values: Floats

    @classmethod
    def of(cls, instants_ms: Ints, values: Floats) -> tuple[Series, int]:
        """Sort readings and average those of one instant. Return the number of such repeats too."""
        known = ~np.isnan(values)
        instants_ms, values = instants_ms[known], values[known]
        if (np.diff(instants_ms) > 0).all():
            return cls(instants_ms, values), 0
        distinct, group, counts = np.unique(instants_ms, return_inverse=True, return_counts=True)
        return cls(distinct, np.bincount(group, values) / counts), len(values) - len(distinct)


@dataclass(frozen=True, eq=False)
class Log:
    """The series of a model's sensors. Instants are in UTC where there are offsets, and as written otherwise."""

    series: dict[int, Series]  # by sensor; none is empty
    sensor_count: int
    instants_ms: Ints  # every distinct time, in order, even if its readings are all missing
    utc_offsets_s: Ints | None  # at each of those
    offsets_written: bool
    warnings: tuple[str, ...]
    source: str
    lapses: dict[int, Ints] = field(default_factory=dict)  # by sensor: when it was said to have no reading

    @classmethod
    def of(cls, readings: Readings) -> Log:
        times = readings.instants()
        if times is None:
            raise ReadingsError(f"{readings.source}: the readings have no times. Add a time column.")
        instants = milliseconds(times)
        found = {sensor: Series.of(instants, column) for sensor, column in enumerate(readings.values.T)}
        distinct, first = np.unique(instants, return_index=True)
        present = {sensor: series for sensor, (series, _) in found.items() if len(series.values)}
        return cls(
            present,
            readings.values.shape[1],
            distinct,
            None if readings.utc_offsets_s is None else readings.utc_offsets_s[first],
            readings.offsets_written,
            (*readings.warnings, *repeats_warning(readings.source, sum(count for _, count in found.values()))),
            readings.source,
            dict.fromkeys(present, instants[np.isnan(readings.values).all(axis=1)]),
        )

    def offsets_at(self, instants_ms: Ints) -> Ints | None:
        """Return the offset of the last time at or before each instant, or else of the first."""
        if self.utc_offsets_s is None:
            return None
        return self.utc_offsets_s[np.maximum(np.searchsorted(self.instants_ms, instants_ms, "right") - 1, 0)]

    def rows(self, ends_ms: Ints | None = None, max_rows: int | None = None) -> Readings:
        """Return a row per distinct time. With `ends_ms`, a row has the latest readings since the end before it."""
        ends_ms = self.instants_ms if ends_ms is None else ends_ms
        limits.check_shape(self.source, len(ends_ms), self.sensor_count, max_rows)
        values = np.full((len(ends_ms), self.sensor_count), np.nan)
        for sensor, series in self.series.items():
            values[np.searchsorted(ends_ms, series.instants_ms), sensor] = series.values
        return self.as_readings(ends_ms, values)

    def as_readings(self, instants_ms: Ints, values: Floats, known_ms: Ints | None = None) -> Readings:
        offsets = self.offsets_at(instants_ms)
        shift = 0 if offsets is None else 1000 * offsets
        times = (instants_ms + shift).astype("datetime64[ms]")
        known_at = None if known_ms is None else (known_ms + shift).astype("datetime64[ms]")
        return Readings(values, times, offsets, self.warnings, self.source, known_at, self.offsets_written)


def are_replaced(instants_ms: Ints, values: Floats) -> Flags:
    """Which of one sensor's readings a later one of the same instant corrects."""
    replaced = ~np.isnan(values)
    from_last = np.flatnonzero(replaced)[::-1]
    replaced[from_last[np.unique(instants_ms[from_last], return_index=True)[1]]] = False
    return replaced


def corrected(readings: Readings) -> Readings:
    """Without the readings that later rows correct."""
    if (times := readings.instants()) is None or len(np.unique(times)) == len(times):
        return readings
    replaced = np.column_stack([are_replaced(milliseconds(times), column) for column in readings.values.T])
    values = np.where(replaced, np.nan, readings.values)
    emptied = replaced.any(axis=1) & np.isnan(values).all(axis=1)
    return replace(readings, values=values).take(np.flatnonzero(~emptied))


def repeats_warning(source: str, repeats: int) -> list[str]:
    note = f"{source}: readings of one tag at one time were averaged ({counted(repeats, 'repeat')})."
    return [note] if repeats else []
