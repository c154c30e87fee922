"""Historians' and loggers' tables, with a row per reading: time, tag, value, and perhaps channel, quality and unit."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.alignment import aligned
from leakloc.readings.formats.sheets import Sheet
from leakloc.readings.problems import NoReadingsError
from leakloc.readings.records import Readings
from leakloc.readings.series import Log, Series, are_replaced, repeats_warning
from leakloc.readings.tables.body import require_no_times
from leakloc.readings.tables.choices import Choices
from leakloc.readings.tables.entries import Entries
from leakloc.readings.tables.labels import MISNAMED, Label
from leakloc.readings.tables.long_layout import Long
from leakloc.readings.tables.parts import Part
from leakloc.readings.tables.quality import bad_marks
from leakloc.readings.tables.tags import Match, Tags, match_warnings, settle
from leakloc.readings.tables.volumes import flows_from_volumes
from leakloc.readings.tables.wide import undated_warning
from leakloc.readings.text.cells import missing_warning
from leakloc.readings.text.date_order import Order
from leakloc.readings.text.headings import cell_text
from leakloc.readings.text.times import Timeline
from leakloc.readings.timezones import LocalTimes, conversion_warnings, converted_offsets, milliseconds
from leakloc.readings.wording import listed, quoted


def read_long(sheet: Sheet, layout: Long, choices: Choices) -> Part:
    tags = choices.tags
    if not layout.values:
        raise NoReadingsError(f"{sheet.name}: there is no column of numbers. Name it with --columns value=HEADING.")
    entries = Entries(sheet, layout, choices)
    matches = _best_matches(entries)
    names = [label.name for label in entries.labels]
    if not any(matches):
        raise tags.no_match(sheet.name, list(dict.fromkeys(names)), "tag" if layout.tag is not None else "channel")
    warnings = [*_match_warnings(sheet, tags, names, matches), *entries.body.warnings()]
    timeline = _read_times(sheet, layout, entries, choices.order)
    by_sensor = dict(_entries_by_sensor(entries, matches))
    for sensor, indexes in by_sensor.items():
        _refuse_two_channels(sheet, layout, entries, indexes, timeline, tags.names[sensor])
    counters, notes = _convert(sheet, entries, matches, by_sensor, tags)
    warnings += notes
    ranks = {match.sensor: match.rank for match in matches if match}
    if counters and (timeline is None or timeline.times is None):
        tag = tags.names[next(iter(counters))]
        raise ReadingsError(f"{sheet.name}: {tag} is a volume, which gives no flow without dates and times. Add them.")
    if timeline is None:
        values = _rows_by_repetition(sheet, entries, by_sensor, choices)
        return Part(Readings(values, warnings=tuple(warnings), source=sheet.name), ranks)
    log = _log(sheet, entries, by_sensor, timeline, counters, layout.header.times_are_starts, choices)
    log = replace(log, warnings=(*warnings, *timeline.warnings, *log.warnings))
    if timeline.times is None:
        rows = aligned(log, tags.sensors, choices.max_rows)
        undated = Readings(rows.values, None, None, (*rows.warnings, *undated_warning(sheet, True)), sheet.name)
        return Part(undated, ranks)
    return Part.of(log, ranks, timeline)


def _best_matches(entries: Entries) -> list[Match | None]:
    """Return each label's match, if it is its sensor's best channel among those that have readings."""
    has_values = np.bincount(entries.codes[~np.isnan(entries.values)], minlength=len(entries.labels)) > 0
    names_flow = any(label.names_flow for label in entries.labels)
    matches = [
        None if m and m.rank == MISNAMED and names_flow else m for m in (label.match for label in entries.labels)
    ]
    read = {
        (match.sensor, label.name)
        for match, label, has in zip(matches, entries.labels, has_values, strict=True)
        if match and has
    }
    sensors = {sensor for sensor, _ in read}
    return settle([
        None if match and match.sensor in sensors and (match.sensor, label.name) not in read else match
        for match, label in zip(matches, entries.labels, strict=True)
    ])  # fmt: skip


def _match_warnings(sheet: Sheet, tags: Tags, names: list[str], matches: list[Match | None]) -> list[str]:
    by_name = dict(zip(names, matches, strict=True)) | {n: m for n, m in zip(names, matches, strict=True) if m}
    return match_warnings(sheet.name, tags, list(by_name), list(by_name.values()))


def _entries_by_sensor(entries: Entries, matches: list[Match | None]) -> Iterator[tuple[int, Ints]]:
    """Yield each sensor with the indexes of its entries, in the order of the file."""
    sensors = np.array([match.sensor if match else -1 for match in matches], dtype=np.intc)[entries.codes]
    order = np.argsort(sensors, kind="stable").astype(np.intc)
    for indexes in np.split(order, np.flatnonzero(np.diff(sensors[order])) + 1):
        if sensors[indexes[0]] >= 0:
            yield int(sensors[indexes[0]]), indexes


def _refuse_two_channels(
    sheet: Sheet, layout: Long, entries: Entries, indexes: Ints, timeline: Timeline | None, tag: str
) -> None:
    """Names that follow one another in time are one channel renamed. Those that overlap are two."""
    indexes = indexes[~np.isnan(entries.values[indexes])]
    codes = entries.codes[indexes]
    labels = {code: entries.labels[code] for code in np.unique(codes).tolist()}
    channels: dict[Any, list[int]] = {}
    for code, label in labels.items():
        channels.setdefault((label.match and label.match.channel.words, label.column), []).append(code)
    seconds = np.zeros(len(indexes)) if timeline is None else timeline.seconds[entries.times[indexes]]
    if len(channels) > 1:
        periods = sorted((own.min(), own.max()) for own in (seconds[np.isin(codes, c)] for c in channels.values()))
        if any(later[0] <= earlier[1] for earlier, later in pairwise(periods)):
            rivals = [labels[code] for code, *_ in channels.values()]
            raise _unclear_channel(sheet, layout, rivals, tag)
    if timeline is not None and len({label.details for label in labels.values()}) > 1:
        _refuse_clashing_details(sheet, layout, entries, indexes, seconds, tag)


def _unclear_channel(sheet: Sheet, layout: Long, rivals: list[Label], tag: str) -> ReadingsError:
    in_columns = len({label.column for label in rivals}) > 1
    words, others = (label.match.channel.words if label.match else () for label in rivals[:2])
    channel = " ".join(word for word in words if word not in others) or "NAME"
    fix = f"value={layout.header.name(rivals[0].column)}" if in_columns else f"channel={channel}"
    return ReadingsError(
        f"{sheet.name}: it is not clear which {'column' if in_columns else 'channel'} holds {tag}: "
        f"{listed(quoted(label.name) for label in rivals)}. Name it for all sensors with --columns "
        f'"{fix}", or for this one with --columns "{tag}={rivals[0].name}".'
    )


def _refuse_clashing_details(
    sheet: Sheet, layout: Long, entries: Entries, indexes: Ints, seconds: Floats, tag: str
) -> None:
    """Readings that often differ at one time, and in some other column too, may be of two channels."""
    codes = entries.codes[indexes]
    order = np.argsort(seconds, kind="stable")
    differs = (np.diff(seconds[order]) == 0) & (np.diff(entries.values[indexes][order]) != 0)
    clashes = np.flatnonzero(differs & (np.diff(codes[order]) != 0))
    if len(clashes) > len(indexes) / 10:
        one, other = (entries.labels[code].details for code in codes[order][clashes[0] : clashes[0] + 2].tolist())
        for column, ours, theirs in zip(layout.details, one, other, strict=True):
            if ours != theirs:
                raise ReadingsError(
                    f"{sheet.name}: {tag} has two readings at one time, marked {quoted(ours)} and {quoted(theirs)}. "
                    f"If they are two channels, name their column and the one to read, as in --columns "
                    f'"channel={cell_text(layout.header.cells[column]) or column + 1},{tag}={ours}".'
                )


def _convert(
    sheet: Sheet, entries: Entries, matches: list[Match | None], by_sensor: dict[int, Ints], tags: Tags
) -> tuple[dict[int, bool], list[str]]:
    """Turn the values into m, L/s or litres, and those of bad quality into NaN.

    Return the meters that give litres, each with whether it is named as a counter, and the warnings.
    """
    counts: Counter[str] = Counter()
    for label, match, count in zip(entries.labels, matches, np.bincount(entries.codes), strict=False):
        counts[label.quality] += int(count) if match else 0
    bad = bad_marks(+counts)
    factors, counters = np.full(len(matches), np.nan), {}
    for code, (label, match) in enumerate(zip(entries.labels, matches, strict=True)):
        if match and label.quality not in bad:
            litres = tags.volume_factor(match, label.unit, sheet.name)
            factors[code] = litres or tags.factor(match.sensor, label.unit, sheet.name)
            if litres:
                counters[match.sensor] = match.channel.says_counter
    gaps = [0] * len(tags.names)
    for sensor, indexes in by_sensor.items():
        entries.values[indexes] *= factors[entries.codes[indexes]]
        gaps[sensor] = int(np.isnan(entries.values[indexes]).sum())
    if sum(gaps) == sum(map(len, by_sensor.values())):
        raise NoReadingsError(f"{sheet.name}: every reading is missing or of bad quality. Check the export.")
    spellings = [*entries.numbers.missing, *(f"quality {quoted(word)}" for word in bad)]
    return counters, missing_warning(sheet.name, tags.names, gaps, spellings)


def _read_times(sheet: Sheet, layout: Long, entries: Entries, order: Order | None) -> Timeline | None:
    cells = list(entries.time_codes)
    if not cells:
        return None
    reader = layout.header.time_reader(sheet, entries.first_lines, order)
    timeline = reader.read(cells)
    if not timeline.known.any():
        require_no_times(cells, reader)
        return None
    if not timeline.known.all():
        first = int(timeline.known.argmin())
        raise reader.unreadable(first, cells[first])
    return timeline


def _rows_by_repetition(sheet: Sheet, entries: Entries, by_sensor: dict[int, Ints], choices: Choices) -> Floats:
    """Without times, the second reading of each tag belongs to the second snapshot."""
    names, rows = choices.tags.names, max(map(len, by_sensor.values()))
    if any(len(indexes) < rows for indexes in by_sensor.values()):
        repeated = listed(names[sensor] for sensor, indexes in by_sensor.items() if len(indexes) == rows)
        raise ReadingsError(
            f"{sheet.name}: some tags appear more often than others ({repeated}), and there are no times to tell the "
            "snapshots apart. Add a time column, or remove the repeats."
        )
    limits.check_shape(sheet.name, rows, len(names), choices.max_rows)
    values = np.full((rows, len(names)), np.nan)
    for sensor, indexes in by_sensor.items():
        values[:, sensor] = entries.values[indexes]
    return values


def _log(
    sheet: Sheet,
    entries: Entries,
    by_sensor: dict[int, Ints],
    timeline: Timeline,
    counters: dict[int, bool],
    starts: bool,
    choices: Choices,
) -> Log:
    """Place each sensor's readings in time. The hour that autumn repeats is told by each sensor's own order."""
    tags, written = choices.tags, timeline.utc_offsets_s
    timezone = None if timeline.times is None else choices.timezone
    wall_ms = (
        np.rint(1000 * timeline.seconds).astype(np.int64) if timeline.times is None else milliseconds(timeline.times)
    )
    if zone := timeline.region or (timezone if written is None else None):
        local = LocalTimes.of(wall_ms, zone)
    else:
        fixed = np.zeros_like(wall_ms) if written is None else written
        local = LocalTimes(wall_ms, fixed, fixed, np.zeros(len(wall_ms), dtype=bool))
    warnings = local.warnings(sheet.name, zone or "")
    series, repeats = {}, 0
    lapses: dict[int, Ints] = {}
    is_used = np.zeros((2, len(wall_ms)), dtype=bool)  # each time's first pass and its second
    for sensor, indexes in by_sensor.items():
        times = entries.times[indexes]
        values: Floats = entries.values[indexes]
        offsets = local.offsets(times)
        is_used[(offsets != local.first_s[times]).astype(int), times] = True
        instants = wall_ms[times] - 1000 * offsets
        if sensor in counters:
            values, note = flows_from_volumes(
                instants, values, counters[sensor], starts, sheet.name, tags.names[sensor]
            )
            warnings.append(note)
        stands = ~are_replaced(instants, values) if choices.is_stream else slice(None)
        found, count = Series.of(instants[stands], values[stands])
        repeats += count
        lapses[sensor] = instants[np.isnan(values)]
        if len(found.values):
            series[sensor] = found
    offsets = np.stack([local.first_s, local.second_s])
    instants, first = np.unique((wall_ms - 1000 * offsets)[is_used], return_index=True)
    offsets = offsets[is_used][first]
    if timezone and written is not None:
        own, offsets = offsets, converted_offsets(instants, offsets, timezone)
        warnings += conversion_warnings(sheet.name, own, offsets, timezone)
    warnings += repeats_warning(sheet.name, repeats)
    has_offsets = written is not None or timezone is not None
    offsets_written = written is not None or timezone is None
    return Log(
        series,
        len(tags.names),
        instants,
        offsets if has_offsets else None,
        offsets_written,
        tuple(warnings),
        sheet.name,
        lapses,
    )
