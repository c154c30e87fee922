"""Join what several sheets and files hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Ints
from leakloc.errors import ReadingsError
from leakloc.readings.records import Readings, Sensor
from leakloc.readings.series import Log, Series
from leakloc.readings.text.date_order import Order, Written
from leakloc.readings.text.times import Timeline
from leakloc.readings.wording import counted, listed, offset_text

_NEAR = 200  # readings on each side, which show the usual interval
_SAME_VALUE = 1e-3  # relative; two exports of one reading may be rounded differently

JOINED = "by their times."  # the end of a routine note


@dataclass(frozen=True, eq=False)
class Part:
    """The readings of one table."""

    data: Readings | Log
    ranks: dict[int, int]  # of the channel that each sensor was read from; empty if the table has no tags
    order: Order | None = None  # where its dates prove it
    short_dates: frozenset[Written] = frozenset()  # as in `Timeline`
    on_change: bool = False  # where the table says that it is logged so
    file: int = 0  # which file it is from

    @classmethod
    def of(cls, data: Readings | Log, ranks: dict[int, int], timeline: Timeline | None) -> "Part":
        return cls(data, ranks) if timeline is None else cls(data, ranks, timeline.order, timeline.short_dates)

    @property
    def has_times(self) -> bool:
        return isinstance(self.data, Log) or self.data.times is not None


def joined(parts: Sequence[Part], sensors: Sequence[Sensor], source: str) -> Readings | Log:
    """Return all the parts' readings. Without times, only tables of equal length and other sensors can be joined."""
    if len(parts) == 1:
        return parts[0].data
    timed = [part for part in parts if part.has_times]
    first, *others = timed or parts
    left_out = [part for part in parts if not part.has_times] if timed else []
    whole = first.data
    for part in others:
        if more := _side_by_side(whole, part.data):
            whole = more
        elif timed:
            whole = _in_time(timed, sensors, source)
            break
        else:
            left_out.append(part)
    if len(parts) - len(left_out) > 1:
        whole = replace(whole, source=source)
    return replace(whole, warnings=(*whole.warnings, *(not_joined(part.data.source, source) for part in left_out)))


def not_joined(name: str, source: str) -> str:
    return f"{name}: not read, as it has no times by which to join it to the rest of {source}."


def _side_by_side(one: Readings | Log, other: Readings | Log) -> Readings | None:
    """Join tables of different sensors whose rows are the same."""
    if isinstance(one, Log) or isinstance(other, Log) or one.values.shape != other.values.shape:
        return None
    for ours, theirs in ((one.times, other.times), (one.utc_offsets_s, other.utc_offsets_s)):
        if ours is not theirs and (ours is None or theirs is None or not np.array_equal(ours, theirs)):
            return None
    missing = np.isnan(one.values)
    if (~missing.all(axis=0) & ~np.isnan(other.values).all(axis=0)).any():
        return None
    return replace(one, values=np.where(missing, other.values, one.values), warnings=one.warnings + other.warnings)


def _in_time(parts: Sequence[Part], sensors: Sequence[Sensor], source: str) -> Log:
    logs = _on_one_clock([part.data if isinstance(part.data, Log) else Log.of(part.data) for part in parts])
    warnings = [warning for log in logs for warning in log.warnings]
    series: dict[int, Series] = {}
    passed_over: dict[str, list[str]] = {}
    used: dict[int, Log] = {}
    for sensor in sorted({sensor for log in logs for sensor in log.series}):
        having = [index for index, log in enumerate(logs) if sensor in log.series]
        best, *others = sorted(having, key=lambda index: -parts[index].ranks.get(sensor, 0))
        series[sensor], used[best] = logs[best].series[sensor], logs[best]
        for index in others:
            if (longer := _extended(series[sensor], logs[index].series[sensor])) is not None:
                series[sensor], used[index] = longer, logs[index]
                continue
            is_as_good = parts[index].ranks.get(sensor) == parts[best].ranks.get(sensor)
            if is_as_good and parts[index].file != parts[best].file:
                raise ReadingsError(
                    f"{logs[index].source}: its readings of {sensors[sensor].tag} differ from those that another file "
                    f"has for the same period, such as {logs[best].source}. They may be two channels. Leave one file "
                    "out, or name the channel to read with --columns channel=NAME."
                )
            passed_over.setdefault(logs[index].source, []).append(sensors[sensor].tag)
    for name, tags in passed_over.items():
        warnings.append(f"{name}: not read for {listed(tags)}, as another table has other readings of the same period.")
    if len(names := dict.fromkeys(used[index].source for index in sorted(used))) > 1:
        warnings.append(f"{source}: joined {counted(len(names), 'table')} {JOINED}")
    instants = np.unique(np.concatenate([log.instants_ms for log in used.values()]))
    offsets_written = any(log.offsets_written for log in logs)
    lapses = {s: np.concatenate([log.lapses.get(s, instants[:0]) for log in logs if s in log.series]) for s in series}
    offsets = _offsets(logs, instants)
    return Log(series, len(sensors), instants, offsets, offsets_written, tuple(warnings), source, lapses)


def _extended(series: Series, more: Series) -> Series | None:
    """Add readings of another period, or of a gap. Return None if they disagree about a period that both cover."""
    times = series.instants_ms
    after = np.searchsorted(times, more.instants_ms).clip(max=len(times) - 1)
    is_repeat = times[after] == more.instants_ms
    differs = is_repeat & ~np.isclose(series.values[after], more.values, rtol=_SAME_VALUE, atol=_SAME_VALUE)
    near = times[max(after[0] - _NEAR, 0) : after[-1] + _NEAR]  # not all, as thousands of files may be added in turn
    usual_gap = np.median(np.diff(near)) if len(near) > 1 else 0
    is_between = ~is_repeat & (after > 0) & (more.instants_ms < times[-1])
    is_between &= times[after] - times[after - 1] <= 1.5 * usual_gap
    agreeing, disagreeing = int((is_repeat & ~differs).sum()), int(differs.sum())
    # One export may end on an unfinished mean, where the next begins.
    allowed = max(agreeing / 10, 1 if min(len(times), len(more.values)) > 2 else 0)
    if disagreeing + (0 if agreeing > disagreeing else is_between.sum()) > allowed:
        return None
    new_times, new_values = more.instants_ms[~is_repeat], more.values[~is_repeat]
    places = np.searchsorted(times, new_times)
    at = places[0] if len(places) and places[0] == places[-1] else places  # one block is inserted much faster
    return Series(np.insert(times, at, new_times), np.insert(series.values, at, new_values))


def _on_one_clock(logs: list[Log]) -> list[Log]:
    """Where only some tables have offsets, take the others to be on the same wall clock."""
    zoned = [log for log in logs if log.utc_offsets_s is not None]
    if len(zoned) in (0, len(logs)):
        return logs
    local = next((log for log in zoned if np.any(log.utc_offsets_s)), None)
    result = []
    for log in logs:
        if log.utc_offsets_s is None:
            if local is None or local.utc_offsets_s is None:
                raise ReadingsError(
                    f"{log.source}: its times have no zone, but those of {zoned[0].source} are in UTC. "
                    "Say which zone the network is in, with --timezone."
                )
            log = _with_offset(log, int(local.utc_offsets_s[0]), local.source)
        result.append(log)
    return result


def _with_offset(log: Log, offset_s: int, like: str) -> Log:
    note = f"{log.source}: its times have no zone, and are taken as {offset_text(offset_s)}, like those of {like}."
    return replace(
        log,
        series={sensor: Series(times - 1000 * offset_s, values) for sensor, (times, values) in log.series.items()},
        instants_ms=log.instants_ms - 1000 * offset_s,
        lapses={sensor: times - 1000 * offset_s for sensor, times in log.lapses.items()},
        utc_offsets_s=np.full(len(log.instants_ms), offset_s),
        warnings=(*log.warnings, note),
    )


def _offsets(logs: Sequence[Log], instants_ms: Ints) -> Ints | None:
    """Return the offsets of the tables in local time, which say more of the network's day than UTC does."""
    zoned = [(log, log.utc_offsets_s) for log in logs if log.utc_offsets_s is not None]
    if not zoned:
        return None
    # In a zone whose winter offset is zero, a table in UTC cannot be told from one in local time unless they overlap.
    local = [log for log, offsets in zoned if offsets.any()]
    start = min((log.instants_ms[0] for log in local), default=np.inf)
    end = max((log.instants_ms[-1] for log in local), default=-np.inf)
    kept = [item for item in zoned if item[1].any() or item[0].instants_ms[-1] < start or item[0].instants_ms[0] > end]
    distinct, first = np.unique(np.concatenate([log.instants_ms for log, _ in kept]), return_index=True)
    offsets = np.concatenate([offsets for _, offsets in kept])[first]
    return offsets[np.maximum(np.searchsorted(distinct, instants_ms, "right") - 1, 0)]
