"""From meters to a district's night flow: the least hourly mean of its net inflow between midnight and 06:00."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from leakloc.arrays import Flags, Floats, Ints

Meters = Mapping[str, int]  # by tag: 1 if a positive reading enters the district, and -1 if it leaves

NIGHT_ENDS = 6  # o'clock
LEAST_NIGHT_HOURS, LEAST_DAY_HOURS = 4, 20
FROZEN_HOURS = 12  # for which no inlet that feeds consumers keeps one value


@dataclass(frozen=True)
class Nights:
    """One entry for each day, in order, on the wall clock. NaN where too few of its hours are known."""

    day: Ints  # since 1970
    night_lps: Floats
    night_inflow_lps: Floats  # in that same hour, before outlets and metered users are taken off
    mean_lps: Floats
    swing_lps: Floats  # the standard deviation of its hours
    quietest_hour: Floats

    def take(self, rows: slice | Ints | Flags) -> Nights:
        return Nights(*(getattr(self, field.name)[rows] for field in fields(self)))

    def known(self) -> Nights:
        return self.take(np.isfinite(self.night_lps))


def hourly_means(wall_ms: Ints, values: Floats) -> dict[int, Floats]:
    """By day: 24 means, with NaN for an hour without a reading."""
    days, hours = np.divmod(wall_ms // 3_600_000, 24)
    distinct, row = np.unique(days, return_inverse=True)
    counts = np.bincount(row * 24 + hours, minlength=24 * len(distinct))
    means = np.bincount(row * 24 + hours, values, len(counts)) / np.where(counts, counts, np.nan)
    return dict(zip(distinct.tolist(), means.reshape(-1, 24), strict=True))


def nights_of(days: Ints, inward_lps: Floats) -> Nights:
    """`inward_lps` is (meters, days, 24), positive into the district."""
    known = np.isfinite(inward_lps)
    highest, lowest = np.fmax.reduce(inward_lps, axis=2), np.fmin.reduce(inward_lps, axis=2)
    frozen = ((highest == lowest) & (lowest > 0) & (known.sum(axis=2) >= FROZEN_HOURS))[..., None]
    inflow_lps = inward_lps.clip(min=0).sum(axis=0)
    # An inlet with a flow control may be steady, but not all of them. With no inflow at all, none was measured.
    measured = (inward_lps.clip(min=0) * ~frozen).sum(axis=0) > 0
    net_lps = np.ma.masked_array(inward_lps.sum(axis=0), ~measured)

    night, rows = net_lps[:, :NIGHT_ENDS], np.arange(len(days))
    has_night = (night.count(axis=1) >= LEAST_NIGHT_HOURS) & measured[:, NIGHT_ENDS:].any(axis=1)
    has_day, least = net_lps.count(axis=1) >= LEAST_DAY_HOURS, night.argmin(axis=1)
    of_night = night.data[rows, least], inflow_lps[rows, least]
    of_day = net_lps.mean(axis=1).data, net_lps.std(axis=1).data, net_lps.argmin(axis=1)
    return Nights(
        days,
        *(np.where(has_night, each, np.nan) for each in of_night),
        *(np.where(has_day, each, np.nan) for each in of_day),
    )
