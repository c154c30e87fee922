"""Inside the monitor, a time is a number of days since 1970: in UTC if the readings have offsets."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.readings import Readings

MINUTE, HOUR, DAY_MS = 1 / 1440, 1 / 24, 86_400_000


def days_of(readings: Readings) -> Floats:
    instants = readings.instants()
    assert instants is not None
    return instants.astype("datetime64[ms]").astype(np.int64) / DAY_MS


def covered(days: Floats) -> float:
    """The time that rows stand for, without the gaps between them."""
    return len(days) * float(np.median(np.diff(days))) if len(days) > 1 else 15 * MINUTE


def written(day: float, utc_offset_s: int | None) -> str:
    wall_clock = np.array([round(day * DAY_MS) + 1000 * (utc_offset_s or 0)]).astype("datetime64[ms]")
    offsets = None if utc_offset_s is None else np.array([utc_offset_s])
    return str(Readings(np.empty((1, 0)), wall_clock, offsets).format_time(0))
