"""Inside the monitor, a time is a number of days since 1970: in UTC if the readings have offsets."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference.model.clock import DAY_MS
from leakloc.readings import Readings, Sensor, choose_step, on_grid

MINUTE, HOUR = 1 / 1440, 1 / 24
NEVER = 1e9
GAP_DAYS = 1.0  # without readings, after which the network may have drifted unseen
SEARCHED_DAYS = 3 * HOUR  # fewer rows than one spell of them are no reason to look for slow changes
CADENCE_DAYS = 2.0  # of the first readings, from which the rows' times are chosen
STEP_RANGE_S, USUAL_STEP_S = (300.0, 3600.0), 900.0  # faster rows add work and little evidence


class Cadence(NamedTuple):
    """The times of the monitor's rows. They never change, so a row is the same however its readings arrived."""

    step_s: float
    phase_ms: int

    @classmethod
    def of(cls, readings: Readings, sensors: tuple[Sensor, ...]) -> Cadence:
        """The loggers' own interval, at the clock that most of them keep."""
        days = days_of(readings)
        first = readings.take(days < days.min() + CADENCE_DAYS)
        step_s = float(np.clip(choose_step(first, sensors) or USUAL_STEP_S, *STEP_RANGE_S))
        phases, which = np.unique(np.rint(days_of(first) * DAY_MS) % (1000 * step_s), return_inverse=True)
        return cls(step_s, int(phases[np.bincount(which, np.isfinite(first.values).sum(axis=1)).argmax()]))

    def rows(self, readings: Readings) -> Readings:
        assert readings.times is not None
        phase = np.timedelta64(self.phase_ms, "ms")
        rows = on_grid(replace(readings, times=readings.times - phase), self.step_s)
        assert rows.times is not None and rows.known_at is not None
        return replace(rows, times=rows.times + phase, known_at=rows.known_at + phase)


def days_of(readings: Readings) -> Floats:
    instants = readings.instants()
    assert instants is not None
    return instants.astype("datetime64[ms]").astype(np.int64) / DAY_MS


def known_days(rows: Readings) -> Floats:
    """The time of the latest reading that each row used."""
    return days_of(rows if rows.known_at is None else replace(rows, times=rows.known_at))


def covered(days: Floats) -> float:
    """The time that rows stand for, without the gaps between them."""
    return len(days) * float(np.median(np.diff(days))) if len(days) > 1 else 15 * MINUTE


def ages(days: Floats) -> Floats:
    """The time since the first row, in which a gap counts as a day at most."""
    return np.minimum(np.diff(days, prepend=days[:1]), GAP_DAYS).cumsum()


def written(day: float, utc_offset_s: int | None, with_offset: bool = True) -> str:
    wall_clock = np.array([round(day * DAY_MS) + 1000 * (utc_offset_s or 0)]).astype("datetime64[ms]")
    offsets = None if utc_offset_s is None else np.array([utc_offset_s])
    return str(Readings(np.empty((1, 0)), wall_clock, offsets, offsets_written=with_offset).format_time(0))


def day_of(text: str) -> float:
    """Of a time that `written` gave. One without an offset may be out by its time zone's."""
    time = datetime.fromisoformat(text)
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp() / 86400
