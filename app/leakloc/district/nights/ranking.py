"""Which district first: its night flow now against the best that it has held, and what that costs."""

from __future__ import annotations

import calendar
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leakloc.district.nights.net_flow import NIGHT_ENDS, Nights
from leakloc.district.nights.rises import LASTING, SEASON, WEEK
from leakloc.surveying.night_flow import M3_DAY_PER_LPS

TREND_NIGHTS = 21  # at least
MONTH_DAYS = 30


class NightLevels(NamedTuple):
    now_lps: float
    best_lps: float | None  # the least median of a week's nights
    best_day: int | None  # the middle of that week
    trend_lps_month: float | None  # over the last season


def levels_of(nights: Nights) -> NightLevels | None:
    nights = nights.known()
    if not len(flows := nights.night_lps):
        return None
    last, before = flows[-LASTING:], flows[-LASTING - WEEK : -LASTING]
    has_stepped = len(before) > 0 and (last.min() > before.max() or last.max() < before.min())
    now_lps = float(np.median(last if has_stepped else flows[-WEEK:]))
    if len(flows) < WEEK:
        return NightLevels(now_lps, None, None, None)
    weeks = np.median(sliding_window_view(flows, WEEK), axis=1)
    return NightLevels(now_lps, float(weeks.min()), int(nights.day[weeks.argmin() + WEEK // 2]), _trend(nights))


def _trend(nights: Nights) -> float | None:
    """The Theil-Sen slope, which a burst of a few days does not move."""
    from scipy.stats import theilslopes

    recent = nights.take(nights.day > nights.day[-1] - SEASON)
    return (
        float(theilslopes(recent.night_lps, recent.day).slope * MONTH_DAYS) if len(recent.day) >= TREND_NIGHTS else None
    )


def saving_lps(nights: Nights, repaired: float, changes: Sequence[float]) -> float | None:
    """The fall in night flow at a repair, between the `changes` before and after it. All are days on the wall clock."""
    nights = nights.known()
    first = max((day for day in changes if day < repaired - 1), default=-np.inf)
    last = min((day for day in changes if day > repaired + 1), default=np.inf)
    ends = nights.day + NIGHT_ENDS / 24
    before = nights.night_lps[(nights.day >= max(first, repaired - 2 * WEEK)) & (ends <= repaired)][-LASTING:]
    after = nights.night_lps[(nights.day >= repaired) & (ends <= min(last, repaired + 2 * WEEK))][:WEEK]
    return float(np.median(before) - np.median(after)) if len(before) and len(after) >= LASTING else None


class Month(NamedTuple):
    month: str
    days_measured: int
    measured_m3: float
    estimated_m3: float | None  # for all its days, if half of them were measured
    night_flow_lps: float | None  # the median


def months_of(nights: Nights) -> Iterator[Month]:
    months = nights.day.astype("datetime64[D]").astype("datetime64[M]")
    for month in np.unique(months):
        own, start = nights.take(months == month), month.item()
        volumes_m3, flows = own.mean_lps[np.isfinite(own.mean_lps)] * M3_DAY_PER_LPS, own.known().night_lps
        days = calendar.monthrange(start.year, start.month)[1]
        whole_m3 = round(float(volumes_m3.mean()) * days) if 2 * len(volumes_m3) >= days else None
        night_lps = round(float(np.median(flows)), 2) if len(flows) else None
        yield Month(str(month), len(volumes_m3), round(float(volumes_m3.sum())), whole_m3, night_lps)
