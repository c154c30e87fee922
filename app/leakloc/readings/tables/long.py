"""Historians' and loggers' tables, with a row per reading: time, tag, value, and perhaps channel, quality and unit."""

from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, compress, pairwise
from operator import itemgetter
from typing import Any

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.alignment import aligned
from leakloc.readings.formats.sheets import Row, Sheet
from leakloc.readings.problems import NoReadingsError
from leakloc.readings.records import Readings
from leakloc.readings.series import Log, Series, repeats_warning
from leakloc.readings.tables.body import Body, require_no_times
from leakloc.readings.tables.choices import Choices
from leakloc.readings.tables.labels import MISNAMED, Label, label_of
from leakloc.readings.tables.long_layout import Long, title_texts
from leakloc.readings.tables.parts import Part
from leakloc.readings.tables.quality import bad_marks
from leakloc.readings.tables.tags import Match, Tags, match_warnings, settle
from leakloc.readings.tables.volumes import flows_from_volumes
from leakloc.readings.tables.wide import undated_warning
from leakloc.readings.text.cells import Kind, NumberReader, kind_of, missing_warning
from leakloc.readings.text.channels import words_of
from leakloc.readings.text.headings import cell_text
from leakloc.readings.text.times import Timeline
from leakloc.readings.timezones import LocalTimes, conversion_warnings, converted_offsets, milliseconds
from leakloc.readings.wording import listed, quoted


class _Codes(dict[Any, int]):
    """Numbers each distinct cell in order of appearance, so that a row costs a few bytes."""

    def __missing__(self, cell: Any) -> int:
        self[cell] = len(self)
        return len(self) - 1


class _Entries:
    """The table's readings as parallel arrays: an index into `labels`, one into `time_codes`, and a value."""

    def __init__(self, sheet: Sheet, layout: Long, choices: Choices) -> None:
        header, tags, max_rows = layout.header, choices.tags, choices.max_rows
        # Other tags and repeats may lengthen the table, but not without end.
        most = limits.MAX_VALUES if max_rows is None else min(limits.MAX_VALUES, 10 * max_rows * len(tags.names))
        too_long = limits.too_large(sheet.name, f"it has more than {most:,} readings")
        if (sheet.row_count or 0) - header.start > most:
            raise too_long
        self.body = Body(sheet, header, [*header.time_columns, *layout.values], tags.match, self._titles_another_logger)
        self.labels: list[Label] = []
        self.time_codes, self._row_codes = _Codes(), _Codes()
        self.first_lines = array("q")  # of each distinct time
        self._tags, self._layout = tags, layout
        self._labels_per_row = 1 if layout.times_across else len(layout.values)
        self._is_wanted = bytearray()  # by label
        codes, times, values, across = array("i"), array("i"), array("d"), len(layout.values)
        self.numbers = NumberReader(
            lambda cell: sheet.place(lines[kept[cell] // across]), lambda cell: self._unit(labels[kept[cell]])
        )
        if layout.times_across:
            self.time_codes.update({header.cells[column]: code for code, column in enumerate(layout.values)})
            self.first_lines.extend([sheet.lines[header.start - 1]] * across)
            if len(self.time_codes) < across:
                raise ReadingsError(f"{sheet.name}: two columns have the same time. Remove one.")
        for lines, rows in self.body.blocks():
            labels = self._code_labels(rows)
            limits.check_shape(sheet.name, 1, len(self.labels))
            wanted = np.frombuffer(self._is_wanted, dtype=bool)[labels]
            kept = np.flatnonzero(wanted)
            cells = map(itemgetter(*layout.values), rows)
            cells_kept = compress(chain.from_iterable(cells) if across > 1 else cells, wanted.tolist())
            values.frombytes(self.numbers.read(list(cells_kept)).tobytes())
            codes.frombytes(labels[kept].astype(np.intc).tobytes())
            if layout.times_across:
                times.frombytes((kept % across).astype(np.intc).tobytes())
            elif header.time_columns:
                times.extend(self._code_times(lines, rows, (kept // across).tolist()))
            # Times a few seconds apart may yet merge into one snapshot, so `max_rows` is checked later.
            limits.check_shape(sheet.name, len(self.time_codes), 1)
            if len(values) > most:
                raise too_long
        self.codes, self.times = np.frombuffer(codes, dtype=np.intc), np.frombuffer(times, dtype=np.intc)
        self.values = np.frombuffer(values)

    def _code_labels(self, rows: list[Row]) -> Ints:
        """Return the label of each value in these rows."""
        layout, per_row = self._layout, self._labels_per_row
        columns = [
            c for c in (layout.tag, layout.unit, layout.quality, *layout.channels, *layout.details) if c is not None
        ]
        keys = map(itemgetter(*columns), rows) if columns else [()] * len(rows)
        codes = list(map(self._row_codes.__getitem__, keys))
        described = len(self.labels) // per_row
        if len(self._row_codes) > described:
            new: dict[int, list[Row]] = {}
            for row, code in zip(rows, codes, strict=True):
                if code >= described:
                    new.setdefault(code, []).append(row)
            for alike in new.values():
                for column in layout.values[:per_row]:
                    number = next((row[column] for row in alike if kind_of(row[column]) is Kind.NUMBER), "")
                    self.labels.append(label_of(alike[0], column, number, layout, self._tags))
                    self._is_wanted.append(self.labels[-1].match is not None)
        return (np.array(codes)[:, None] * per_row + np.arange(len(layout.values)) % per_row).ravel()

    def _code_times(self, lines: list[int], rows: list[Row], kept: list[int]) -> list[int]:
        cells = map(itemgetter(*self._layout.header.time_columns), map(rows.__getitem__, kept))
        codes = list(map(self.time_codes.__getitem__, cells))
        if len(self.time_codes) > len(self.first_lines):
            distinct, first = np.unique(codes, return_index=True)
            self.first_lines.extend(lines[kept[index]] for index in first[distinct >= len(self.first_lines)])
        return codes

    def _unit(self, code: int) -> str | None:
        label = self.labels[code]
        return self._tags.unit(label.match.sensor, label.unit) if label.match else None

    def _titles_another_logger(self, row: Row) -> bool:
        """Say whether a note under one logger's rows is like the title line that named it, but not the same."""
        layout = self._layout
        if layout.tag is not None:
            return False
        words = words_of(" ".join(map(str, row[:20])))
        for title in layout.header.titles:
            own = words_of(" ".join(map(str, title[:20])))
            names_logger = any(layout.logger.startswith(text) for text in title_texts(title))
            if names_logger and own[:1] == words[:1] and own != words:
                return True
        matches = (self._tags.match_logger(text, "") for text in title_texts(row))
        return any(match and match.sensor not in layout.sensors for match in matches)


def read_long(sheet: Sheet, layout: Long, choices: Choices) -> Part:
    tags = choices.tags
    if not layout.values:
        raise NoReadingsError(f"{sheet.name}: there is no column of numbers. Name it with --columns value=HEADING.")
    entries = _Entries(sheet, layout, choices)
    matches = _best_matches(entries)
    names = [label.name for label in entries.labels]
    if not any(matches):
        raise tags.no_match(sheet.name, list(dict.fromkeys(names)), "tag" if layout.tag is not None else "channel")
    warnings = [*_match_warnings(sheet, tags, names, matches), *entries.body.warnings()]
    timeline = _read_times(sheet, layout, entries, choices.dayfirst)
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
    log = _log(sheet, entries, by_sensor, timeline, counters, choices)
    log = replace(log, warnings=(*warnings, *timeline.warnings, *log.warnings))
    if timeline.times is None:
        rows = aligned(log, tags.sensors, choices.max_rows)
        undated = Readings(rows.values, None, None, (*rows.warnings, *undated_warning(sheet, True)), sheet.name)
        return Part(undated, ranks)
    return Part(log, ranks, timeline.dayfirst)


def _best_matches(entries: _Entries) -> list[Match | None]:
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


def _entries_by_sensor(entries: _Entries, matches: list[Match | None]) -> Iterator[tuple[int, Ints]]:
    """Yield each sensor with the indexes of its entries, in the order of the file."""
    sensors = np.array([match.sensor if match else -1 for match in matches], dtype=np.intc)[entries.codes]
    order = np.argsort(sensors, kind="stable").astype(np.intc)
    for indexes in np.split(order, np.flatnonzero(np.diff(sensors[order])) + 1):
        if sensors[indexes[0]] >= 0:
            yield int(sensors[indexes[0]]), indexes


def _refuse_two_channels(
    sheet: Sheet, layout: Long, entries: _Entries, indexes: Ints, timeline: Timeline | None, tag: str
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
            in_columns = len({label.column for label in rivals}) > 1
            words, others = (words or () for words, _ in list(channels)[:2])
            channel = " ".join(word for word in words if word not in others) or "NAME"
            mend = f"value={layout.header.name(rivals[0].column)}" if in_columns else f"channel={channel}"
            raise ReadingsError(
                f"{sheet.name}: it is not clear which {'column' if in_columns else 'channel'} holds {tag}: "
                f"{listed(quoted(label.name) for label in rivals)}. Name it for all sensors with --columns "
                f'"{mend}", or for this one with --columns "{tag}={rivals[0].name}".'
            )
    if timeline is None or len({label.details for label in labels.values()}) < 2:
        return
    order = np.argsort(seconds, kind="stable")
    differs = (np.diff(seconds[order]) == 0) & (np.diff(entries.values[indexes][order]) != 0)
    clashes = np.flatnonzero(differs & (np.diff(codes[order]) != 0))
    if len(clashes) > len(indexes) / 10:
        one, other = (labels[code].details for code in codes[order][clashes[0] : clashes[0] + 2].tolist())
        for column, ours, theirs in zip(layout.details, one, other, strict=True):
            if ours != theirs:
                raise ReadingsError(
                    f"{sheet.name}: {tag} has two readings at one time, marked {quoted(ours)} and {quoted(theirs)}. "
                    f"If they are two channels, name their column and the one to read, as in --columns "
                    f'"channel={cell_text(layout.header.cells[column]) or column + 1},{tag}={ours}".'
                )


def _convert(
    sheet: Sheet, entries: _Entries, matches: list[Match | None], by_sensor: dict[int, Ints], tags: Tags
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


def _read_times(sheet: Sheet, layout: Long, entries: _Entries, dayfirst: bool | None) -> Timeline | None:
    cells = list(entries.time_codes)
    if not cells:
        return None
    reader = layout.header.time_reader(sheet, entries.first_lines, dayfirst)
    timeline = reader.read(cells)
    if not timeline.known.any():
        require_no_times(cells, reader)
        return None
    if not timeline.known.all():
        first = int(timeline.known.argmin())
        raise reader.unreadable(first, cells[first])
    return timeline


def _rows_by_repetition(sheet: Sheet, entries: _Entries, by_sensor: dict[int, Ints], choices: Choices) -> Floats:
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
    entries: _Entries,
    by_sensor: dict[int, Ints],
    timeline: Timeline,
    counters: dict[int, bool],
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
    is_used = np.zeros((2, len(wall_ms)), dtype=bool)  # each time's first pass and its second
    for sensor, indexes in by_sensor.items():
        times = entries.times[indexes]
        values: Floats = entries.values[indexes]
        offsets = local.offsets(times)
        is_used[(offsets != local.first_s[times]).astype(int), times] = True
        instants = wall_ms[times] - 1000 * offsets
        if sensor in counters:
            values, note = flows_from_volumes(instants, values, counters[sensor], sheet.name, tags.names[sensor])
            warnings.append(note)
        found, count = Series.of(instants, values)
        repeats += count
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
    )
