"""Alignment in time: from loggers with clocks of their own to rows in which all values hold at one instant.

Demand changes quickly in the morning, so values from different instants in one row would look like a leak.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import InputError
from leakloc.readings import limits
from leakloc.readings.records import Readings, Sensor
from leakloc.readings.series import Log, Series
from leakloc.readings.timezones import milliseconds
from leakloc.readings.wording import counted, duration, listed

_MINUTE_MS = 60_000
_MOMENT_MS = _MINUTE_MS  # within which demand does not change
_USUAL_STEP_MS = 15 * _MINUTE_MS  # of loggers in the field
LONGEST_BRIDGE_MS = 65 * _MINUTE_MS  # an hourly logger that is a little late; beyond it, a line misses the day's shape
_SLACK = 1.5  # an interval may be this much longer than usual; a lost reading doubles it
_STEPS_MS = 1000 * np.array(
    [
        1,
        2,
        5,
        10,
        15,
        20,
        30,
        *(60 * n for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440)),
    ]
)


def aligned(readings: Readings | Log, sensors: Sequence[Sensor], max_rows: int | None = None) -> Readings:
    """Return rows in which the sensors were read together, and say in the warnings what that took.

    Rows that are whole already, have no times, or are independent cases come back as they are.
    """
    if isinstance(readings, Readings) and not may_need_alignment(readings):
        return readings
    log = Log.of(readings) if isinstance(readings, Readings) else readings
    rhythms = _rhythms(log)
    step_ms = _step_ms(rhythms, sensors)
    ends_ms, span_ms = _scans(log, rhythms)
    if step_ms is not None and (_intervals_differ(rhythms, step_ms) or _clocks_differ(log, ends_ms, step_ms)):
        rows = _on_grid(log, step_ms, _phase_ms(log, step_ms), max_rows)
        return replace(rows, warnings=(*rows.warnings, *_grid_warnings(log, rows, step_ms, sensors)))
    if isinstance(readings, Readings) and len(ends_ms) == len(readings.values):
        return readings
    rows = log.rows(ends_ms, max_rows)
    note = f"{log.source}: readings up to {duration(span_ms / 1000)} apart are taken as one snapshot."
    return replace(rows, warnings=(*rows.warnings, note)) if span_ms else rows


def choose_step(readings: Readings, sensors: Sequence[Sensor]) -> float | None:
    """Return the seconds between rows that suit these loggers, or None if no sensor was read twice."""
    step_ms = _step_ms(_rhythms(Log.of(readings)), sensors)
    return None if step_ms is None else step_ms / 1000


def on_grid(readings: Readings, step_s: float) -> Readings:
    """Return a row at each multiple of `step_s` since 1970 at which a sensor has a value. Rows may come in any order.

    A row depends only on the readings from `reach_s(step_s)` before its time to its `known_at`, however they were
    grouped. Readings that arrive later can add to it only if they are less than `reach_s(step_s)` after its time.
    """
    if not 0.001 <= step_s <= 86400:
        raise InputError(f"The step is {step_s} s. Give one between a millisecond and a day.")
    return _on_grid(Log.of(readings), round(1000 * step_s), 0, None)


def reach_s(step_s: float) -> float:
    """Return how far from a row of `on_grid` a reading can be, and still have an effect on it."""
    return (2 * LONGEST_BRIDGE_MS + moment_ms(1000 * step_s)) / 1000


def steady_clock(log: Log, sensors: Sequence[Sensor]) -> tuple[set[int], int, int]:
    """Return the sensors that are read at a set interval, and the step and phase in ms at which to read the others."""
    steady = {sensor: rhythm for sensor, rhythm in _rhythms(log).items() if rhythm.is_steady}
    frequent = {sensor: rhythm for sensor, rhythm in steady.items() if rhythm.interval_ms <= LONGEST_BRIDGE_MS}
    if step_ms := _step_ms(frequent, sensors):
        return set(steady), step_ms, _phase_ms(replace(log, series={s: log.series[s] for s in frequent}), step_ms)
    polled_ms = int(np.gcd.reduce(np.diff(log.instants_ms)))  # changes are often found by polling
    if 5 * _MINUTE_MS <= polled_ms <= LONGEST_BRIDGE_MS:
        return set(steady), polled_ms, int(log.instants_ms[0] % polled_ms)
    return set(steady), _USUAL_STEP_MS, 0


def moment_ms(interval_ms: float) -> float:
    return min(_MOMENT_MS, interval_ms / 4)


def may_need_alignment(readings: Readings) -> bool:
    instants = readings.instants()
    if instants is None or len(instants) < 2:
        return False
    present = ~np.isnan(readings.values)
    present = present[:, present.any(axis=0)]
    if present.all():
        return False
    steps = np.diff(milliseconds(instants))
    if (steps > 0).all() or (steps < 0).all():
        return True
    # Repeated or unsorted times mark independent cases, unless the rows are loggers' series, one under another.
    own = np.concatenate([np.sign(np.diff(milliseconds(instants[rows]))) for rows in present.T])
    return bool(present.mean() <= 0.5 and len(own) > present.shape[1] and abs(own.mean()) > 0.8)


class _Rhythm(NamedTuple):
    interval_ms: float
    is_steady: bool


def _rhythms(log: Log) -> dict[int, _Rhythm]:
    """Return how often each sensor is read. For one that logs on change, that is the interval it seldom exceeds."""
    rhythms = {}
    for sensor, series in log.series.items():
        if len(gaps := np.diff(series.instants_ms)):
            usual = float(np.quantile(gaps, 0.5, method="lower"))
            on_time = np.mean(abs(gaps - usual) <= usual / 10)
            interval = usual if on_time >= 0.5 else float(np.quantile(gaps, 0.9, method="lower"))
            rhythms[sensor] = _Rhythm(interval, bool(on_time >= 0.8 and len(gaps) >= 3))
    return rhythms


def _step_ms(rhythms: dict[int, _Rhythm], sensors: Sequence[Sensor]) -> int | None:
    """Take the middle logger's interval. Lengthen it so that rows have the ordinary loggers and a flow meter."""
    if not rhythms:
        return None
    steady = {sensor: rhythm.interval_ms for sensor, rhythm in rhythms.items() if rhythm.is_steady}
    intervals = sorted(rhythm.interval_ms for rhythm in rhythms.values())
    # Loggers that are too slow to interpolate must not thin out the readings of the others.
    intervals = [ms for ms in intervals if ms <= LONGEST_BRIDGE_MS] or intervals
    wanted = [intervals[(len(intervals) - 1) // 2], *(ms for ms in steady.values() if ms <= 1.1 * _USUAL_STEP_MS)]
    flow = min((ms for sensor, ms in steady.items() if sensors[sensor].kind == "flow"), default=0.0)
    step = max(*wanted, flow if flow <= LONGEST_BRIDGE_MS else 0.0)
    return round(step) if step < _STEPS_MS[0] else int(_STEPS_MS[abs(np.log(_STEPS_MS / step)).argmin()])


def _scans(log: Log, rhythms: dict[int, _Rhythm]) -> tuple[Ints, int]:
    """Group the times at which loggers were polled a moment apart. Return each group's last, and the longest span."""
    instants = log.instants_ms
    # Loggers that were each read once cannot be interpolated, but still make one snapshot.
    moment = moment_ms(min(rhythm.interval_ms for rhythm in rhythms.values())) if rhythms else _USUAL_STEP_MS
    starts = np.append(True, np.diff(instants) > moment)
    ends = instants[np.roll(starts, -1)]
    span = int((ends - instants[starts]).max())
    return (ends, span) if span <= moment else (instants, 0)


def _intervals_differ(rhythms: dict[int, _Rhythm], step_ms: int) -> bool:
    steady = [rhythm.interval_ms for rhythm in rhythms.values() if rhythm.is_steady]
    return bool(steady) and _SLACK * min(steady) <= 1.1 * min(step_ms, max(steady))


def _clocks_differ(log: Log, ends_ms: Ints, step_ms: int) -> bool:
    """Say whether rows less than a step apart often hold different sensors."""
    held, shared = np.zeros(len(ends_ms), dtype=int), np.zeros(len(ends_ms), dtype=int)
    for series in log.series.values():
        rows = np.searchsorted(ends_ms, series.instants_ms)
        held[rows] += 1
        shared[rows[1:][np.diff(rows) == 1]] += 1
    either = held[:-1] + held[1:] - shared[1:]
    is_split = (np.diff(ends_ms) < 0.9 * step_ms) & (2 * shared[1:] <= either) & (held[:-1] > 0) & (held[1:] > 0)
    return bool(is_split.sum() > len(ends_ms) / 100)


def _phase_ms(log: Log, step_ms: int) -> int:
    """Return where within the step the rows stand: at the logger's clock that leaves the least to interpolate."""
    samples = [series.instants_ms[:: 1 + len(series.values) // 50] for series in list(log.series.values())[:200]]
    # A fast logger is near any row, so each logger counts by its nearest readings.
    candidates = np.unique([0, *(sample[len(sample) // 2] % step_ms for sample in samples)])
    cost = np.zeros(len(candidates))
    for sample in samples:
        distances = abs((sample[:, None] - candidates + step_ms // 2) % step_ms - step_ms // 2)
        cost += np.quantile(distances, 0.1, axis=0)
    return int(candidates[cost.argmin()])


def _on_grid(log: Log, step_ms: int, phase_ms: int, max_rows: int | None) -> Readings:
    # Only the rows beside a reading can have a value, so a stray date years away costs nothing.
    before = np.unique((log.instants_ms - phase_ms) // step_ms)
    grid = np.union1d(before, before + 1) * step_ms + phase_ms
    limits.check_shape(log.source, len(before), log.sensor_count)
    values, known = np.full((len(grid), log.sensor_count), np.nan), grid.copy()
    for sensor, series in log.series.items():
        values[:, sensor], latest = _values_at(series, grid, step_ms)
        np.maximum(known, latest, out=known)
    kept = ~np.isnan(values).all(axis=1)
    limits.check_shape(log.source, int(kept.sum()), log.sensor_count, max_rows)
    return log.as_readings(grid[kept], values[kept], known[kept])


def _values_at(series: Series, grid: Ints, step_ms: int) -> tuple[Floats, Ints]:
    """Return a sensor's value at each instant, or NaN, and the time of the latest reading that it used.

    A reading a moment away is taken as it is. Otherwise the value lies on the line between the readings on each
    side, if no reading is missing between them. A logger slower than the step gives only the rows nearest to it.
    """
    times = np.concatenate([[-np.inf, -np.inf], series.instants_ms, [np.inf]])
    values = np.concatenate([[np.nan, np.nan], series.values, [np.nan]])
    after = np.searchsorted(times, grid, "right")
    since, until = grid - times[after - 1], times[after] - grid
    gap, nearest = since + until, np.minimum(since, until)
    with np.errstate(invalid="ignore"):
        gap_before = times[after - 1] - times[after - 2]
        line = values[after - 1] + (values[after] - values[after - 1]) * since / gap
    is_slow = (gap <= _SLACK * gap_before) & (gap_before <= LONGEST_BRIDGE_MS) & (2 * nearest <= step_ms)
    is_bridged = ((gap <= _SLACK * step_ms) | is_slow) & (gap <= LONGEST_BRIDGE_MS)
    is_near = nearest <= moment_ms(step_ms)
    used = np.where(is_near & (since <= until), after - 1, after)
    found = np.where(is_near, values[used], np.where(is_bridged, line, np.nan))
    return found, np.where(is_near | is_bridged, times[used], grid).astype(np.int64)


def _grid_warnings(log: Log, rows: Readings, step_ms: int, sensors: Sequence[Sensor]) -> list[str]:
    warnings = [
        f"{log.source}: the loggers' times differ, so their readings were aligned to "
        f"{counted(len(rows.values), 'row')}, {duration(step_ms / 1000)} apart. Values between two readings are "
        "interpolated; gaps are left empty."
    ]
    if lost := [sensors[sensor].tag for sensor in log.series if np.isnan(rows.values[:, sensor]).all()]:
        warnings.append(f"{log.source}: left out, as their readings are too far apart to align: {listed(lost)}.")
    return warnings
