"""Logs that have a reading only when its value changes. Each holds until the next."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from leakloc.arrays import Ints
from leakloc.readings import limits
from leakloc.readings.alignment import LONGEST_BRIDGE_MS, may_need_alignment, moment_ms, steady_clock
from leakloc.readings.records import Readings, Sensor
from leakloc.readings.series import Log, Series
from leakloc.readings.wording import duration, listed

_LONGEST_HOLD_MS = 86_400_000  # pressure and flow change within a day, so a longer silence is a dead logger
# Of a clock's readings, about one change in seven is under a quarter of the usual one. Thirty in a row are no chance.
_DEADBAND, _FEWEST_CHANGES = 0.25, 30
_SPARSE = 3  # times fewer readings than another sensor has


def with_held_values(data: Readings | Log, sensors: Sequence[Sensor], declared: Collection[int]) -> Readings | Log:
    """Give sensors that are logged on change a reading at each step. `declared` are those whose table says so."""
    if isinstance(data, Readings) and (data.times is None or not (declared or _has_many_blanks(data))):
        return data
    log = Log.of(data) if isinstance(data, Readings) else data
    steady, step_ms, phase_ms = steady_clock(log, sensors)
    uneven = log.series.keys() - steady
    shown = uneven if _shows_a_deadband([log.series[sensor] for sensor in uneven]) else set()
    end_ms = int(log.instants_ms[-1])
    held = {
        sensor: _held(log.series[sensor], log.lapses.get(sensor), _grid(log, sensor, step_ms, phase_ms), step_ms)
        for sensor in sorted(log.series.keys() & {*declared, *shown})
        if np.diff(log.series[sensor].instants_ms, append=end_ms).max() > 1.5 * step_ms
    }
    if not held:
        return replace(data, warnings=(*data.warnings, *_sparse_warning(log, uneven - {*declared}, sensors)))
    note = (
        f"{log.source}: {listed(sensors[sensor].tag for sensor in held)}: logged only on change, so each value is held "
        f"until the next, for a day at most, and read every {duration(step_ms / 1000)}. Smaller changes are not seen."
    )
    series = log.series | {sensor: found for sensor, found in held.items() if len(found.values)}
    instants = np.unique(np.concatenate([own.instants_ms for own in series.values()]))
    offsets, warnings = log.offsets_at(instants), (*log.warnings, note)
    return replace(log, series=series, instants_ms=instants, utc_offsets_s=offsets, warnings=warnings)


def _has_many_blanks(readings: Readings) -> bool:
    """Say whether a table with a column per sensor has uneven series, rather than whole rows or independent cases."""
    shares = np.isnan(readings.values).mean(axis=0)
    return bool(((shares > 0.2) & (shares < 1)).any()) and may_need_alignment(readings)


def _shows_a_deadband(uneven: list[Series]) -> bool:
    """Say whether no value of these series is close to the one before it."""
    count = 0
    for instants, values in (series for series in uneven if len(series.values) > 2):
        gaps, changes = np.diff(instants), abs(np.diff(values))
        is_longest = gaps >= 0.99 * gaps.max()
        if 1 < is_longest.sum() < len(gaps):  # many such logs also repeat a value after a set time
            changes = changes[~is_longest]
        if changes.min() <= _DEADBAND * np.median(changes):
            return False
        count += len(changes) - 1
    return count >= _FEWEST_CHANGES


def _grid(log: Log, sensor: int, step_ms: int, phase_ms: int) -> Ints:
    """Return the steps that a sensor's readings reach, so that a long silence costs nothing."""
    instants, moment = log.series[sensor].instants_ms, round(moment_ms(step_ms))
    ends = np.minimum(np.append(instants[1:] - moment - 1, log.instants_ms[-1]), instants + _LONGEST_HOLD_MS)
    first = -((phase_ms + moment - instants) // step_ms)
    counts = np.maximum((ends - phase_ms) // step_ms - first + 1, 0)
    limits.check_shape(log.source, int(counts.sum()), log.sensor_count)
    return (np.repeat(first - counts.cumsum() + counts, counts) + np.arange(counts.sum())) * step_ms + phase_ms


def _held(series: Series, lapses_ms: Ints | None, grid: Ints, step_ms: int) -> Series:
    """Return the latest value at each step, unless the log has since said that there is none."""
    # A change that is polled a moment after the step belongs to it, and keeps its own time.
    latest = np.searchsorted(series.instants_ms, grid + round(moment_ms(step_ms)), "right") - 1
    since, instants = series.instants_ms[latest], np.maximum(grid, series.instants_ms[latest])
    lapses = np.sort([] if lapses_ms is None else lapses_ms)
    holds = np.searchsorted(lapses, since, "right") == np.searchsorted(lapses, instants, "right")
    return Series(instants[holds], series.values[latest][holds])


def _sparse_warning(log: Log, uneven: Collection[int], sensors: Sequence[Sensor]) -> list[str]:
    """Too few readings cannot show whether they are changes or all that there is."""
    most = max((len(series.values) for series in log.series.values()), default=0)
    few = min(most / _SPARSE, np.ptp(log.instants_ms) / LONGEST_BRIDGE_MS)
    tags = [sensors[sensor].tag for sensor in sorted(uneven) if len(log.series[sensor].values) < few]
    note = (
        f"{log.source}: {listed(tags)}: few readings, and the times between them are left empty. If they are logged "
        "only on change, head the time column 'last changed' to have each value held until the next."
    )
    return [note] if tags else []
