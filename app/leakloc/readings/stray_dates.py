"""Dates far from all the others, as a logger writes after its clock was reset."""

from dataclasses import replace

import numpy as np

from leakloc.arrays import Ints
from leakloc.readings.records import Readings
from leakloc.readings.series import Log, Series
from leakloc.readings.timezones import milliseconds
from leakloc.readings.wording import counted, listed

_DAY_MS = 86_400_000
_FAR_MS, _YEAR_MS = 30 * _DAY_MS, 365 * _DAY_MS
_MOST_TIMES, _MOST_SHARE = 3, 0.1  # of a slip; more are a period of their own
_CLOCK_STARTS_MS = milliseconds(np.array(["1900", "1904", "1970", "1980", "1990", "2000", "2001"], "datetime64[Y]"))


def without_stray_dates(data: Readings | Log) -> Readings | Log:
    """Leave out the readings at such dates, and name them in a warning."""
    times = data.instants_ms.astype("datetime64[ms]") if isinstance(data, Log) else data.instants()
    if times is None or not len(times) or np.ptp(instants := milliseconds(times)) <= _FAR_MS:
        return data
    strays = _strays(np.unique(instants))
    if not strays:
        return data
    stray_ms = np.concatenate(strays)
    kept = ~np.isin(instants, stray_ms)
    rows = data.as_readings(instants, np.empty((len(instants), 0))) if isinstance(data, Log) else data
    dates = listed(
        f"{rows.format_time(int((instants == period[0]).argmax()))}"
        + (f" and the next {counted(len(period) - 1, 'time')}" if len(period) > 1 else "")
        for period in strays
    )
    note = (
        f"{data.source}: left out, as they are far from all the other dates: the readings of {dates}. A logger's "
        "clock may have been reset. Correct those dates to have them read."
    )
    data = data.take(kept) if isinstance(data, Readings) else _without(data, stray_ms)
    return replace(data, warnings=(*data.warnings, note))


def _strays(instants_ms: Ints) -> list[Ints]:
    """Return the stray periods among these distinct, sorted times."""
    periods = np.split(instants_ms, np.flatnonzero(np.diff(instants_ms) > _FAR_MS) + 1)
    resets = [_follows_a_reset(period, instants_ms[-1]) for period in periods]
    others = [period for period, is_reset in zip(periods, resets, strict=True) if not is_reset]
    main = max(others, key=len)
    # A few dates beside a long series are slips. Among cases that are all far apart, none is.
    slips = [p for p in others if len(p) <= _MOST_TIMES and max(main[0] - p[-1], p[0] - main[-1]) > np.ptp(main)]
    are_few = sum(map(len, slips)) <= _MOST_SHARE * len(main)
    return [period for period, is_reset in zip(periods, resets, strict=True) if is_reset] + slips * are_few


def _follows_a_reset(period_ms: Ints, latest_ms: int) -> bool:
    return bool(abs(_CLOCK_STARTS_MS - period_ms[0]).min() <= 2 * _DAY_MS and latest_ms - period_ms[-1] > _YEAR_MS)


def _without(log: Log, stray_ms: Ints) -> Log:
    series = {}
    for sensor, (instants, values) in log.series.items():
        if (own := ~np.isin(instants, stray_ms)).any():
            series[sensor] = Series(instants[own], values[own])
    kept = ~np.isin(log.instants_ms, stray_ms)
    offsets = None if log.utc_offsets_s is None else log.utc_offsets_s[kept]
    return replace(log, series=series, instants_ms=log.instants_ms[kept], utc_offsets_s=offsets)
