"""Historians' tables, with a row per reading: time, tag, value, and perhaps quality and unit."""

from array import array
from collections import Counter
from collections.abc import Sequence
from itertools import chain, compress
from operator import itemgetter
from typing import Any

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.sheets import Sheet, cell_at
from leakloc.readings.records import Readings
from leakloc.readings.tables.body import Body, require_no_times
from leakloc.readings.tables.layouts import Long
from leakloc.readings.tables.quality import bad_marks
from leakloc.readings.tables.tags import Match, Tags, match_warnings, settle
from leakloc.readings.tables.wide import undated_warning
from leakloc.readings.text.cells import NumberReader, missing_warning
from leakloc.readings.text.headings import cell_text, split_unit
from leakloc.readings.text.times import Timeline
from leakloc.readings.wording import counted, listed, quoted

_LONGEST_SCAN_S = 60.0
_STEP = 2**20


class _Codes(dict[Any, int]):
    """Numbers each distinct cell in order of appearance, so that a row costs a few bytes."""

    def __missing__(self, cell: Any) -> int:
        self[cell] = len(self)
        return len(self) - 1


class _Entries:
    """The table's readings as parallel arrays. A label is a tag with its unit and quality."""

    def __init__(self, sheet: Sheet, layout: Long, tags: Tags, max_rows: int | None) -> None:
        header = layout.header
        # Other tags and repeats may lengthen the table, but not without end.
        most = limits.MAX_VALUES if max_rows is None else min(limits.MAX_VALUES, 10 * max_rows * len(tags.names))
        too_long = limits.too_large(sheet.name, f"it has more than {most:,} readings")
        if (sheet.row_count or 0) - header.start > most:
            raise too_long
        self.body = Body(sheet, header, [*header.time_columns, *layout.values], tags.match)
        self.label_codes, self.time_codes = _Codes(), _Codes()
        self.matches: list[Match | None] = []
        self.first_lines = array("q")  # of each distinct time
        self._tags, self._layout = tags, layout
        self._label_columns = [c for c in (layout.tag, layout.unit, layout.quality) if c is not None]
        self.units: list[str | None] = []
        self.names: list[Any] = []
        self.qualities: list[str] = []
        labels, times, values, across = array("i"), array("i"), array("d"), len(layout.values)
        self.numbers = NumberReader(
            lambda cell: sheet.place(lines[cell // across]), lambda cell: self._unit(codes[cell // across])
        )
        if layout.times_across:
            self.time_codes.update({header.cells[column]: code for code, column in enumerate(layout.values)})
            self.first_lines.extend([sheet.lines[header.start - 1]] * across)
            if len(self.time_codes) < across:
                raise ReadingsError(f"{sheet.name}: two columns have the same time. Remove one.")
        for lines, rows in self.body.blocks():
            codes = list(map(self.label_codes.__getitem__, map(itemgetter(*self._label_columns, layout.tag), rows)))
            self._describe_new_labels(rows, codes)
            limits.check_shape(sheet.name, 1, len(self.matches))
            wanted = list(map(self.matches.__getitem__, codes))
            lines, rows = list(compress(lines, wanted)), list(compress(rows, wanted))
            codes = list(compress(codes, wanted))
            cells = map(itemgetter(*layout.values), rows)
            values.frombytes(self.numbers.read(list(chain.from_iterable(cells) if across > 1 else cells)).tobytes())
            labels.frombytes(np.repeat(np.array(codes, dtype=np.intc), across).tobytes())
            if layout.times_across:
                times.extend(list(range(across)) * len(rows))
            elif header.time_columns:
                times.extend(self._code_times(lines, rows))
            # Times a few seconds apart may yet merge into one snapshot, so `max_rows` is checked later.
            limits.check_shape(sheet.name, len(self.time_codes), 1)
            if len(values) > most:
                raise too_long
        self.labels, self.times = np.frombuffer(labels, dtype=np.intc), np.frombuffer(times, dtype=np.intc)
        self.values = np.frombuffer(values)

    def _describe_new_labels(self, rows: list[list[Any]], codes: list[int]) -> None:
        if len(self.label_codes) == len(self.matches):
            return
        layout = self._layout
        of_column = split_unit(layout.header.name(layout.values[0]))[1] or layout.header.unit_in_row(layout.values[0])
        for row, code in zip(rows, codes, strict=True):
            if code == len(self.matches):
                match = self._tags.match(row[layout.tag])
                self.matches.append(match)
                self.names.append(row[layout.tag])
                written = cell_text(cell_at(row, layout.unit)).strip("-")
                unit = _given(written) or (match and match.unit) or of_column
                if match and not unit:
                    unit = layout.header.unit_in_titles(layout.values[0], self._tags.sensors[match.sensor].kind)
                self.units.append(unit)
                self.qualities.append(_given(cell_text(cell_at(row, layout.quality))))

    def _code_times(self, lines: list[int], rows: list[list[Any]]) -> list[int]:
        codes = list(map(self.time_codes.__getitem__, map(itemgetter(*self._layout.header.time_columns), rows)))
        if len(self.time_codes) > len(self.first_lines):
            distinct, first = np.unique(codes, return_index=True)
            self.first_lines.extend(lines[row] for row in first[distinct >= len(self.first_lines)])
        return codes

    def _unit(self, label: int) -> str | None:
        match = self.matches[label]
        return self._tags.unit(match.sensor, self.units[label]) if match else None


def _given(text: str) -> str:
    return "" if text in ("null", "NaN") else text


def read_long(sheet: Sheet, layout: Long, tags: Tags, dayfirst: bool | None, max_rows: int | None) -> Readings:
    """Return a row per distinct time, in order of time."""
    entries = _Entries(sheet, layout, tags, max_rows)
    matches = settle(entries.matches)
    if not any(matches):
        raise tags.no_match(sheet.name, list(dict.fromkeys(entries.names)), "tag")
    warnings = match_warnings(sheet.name, tags, entries.names, matches)
    warnings += entries.body.warnings()

    good, bad_words = _judge_quality(entries)
    factors = [
        tags.factor(match.sensor, unit, sheet.name) if match and is_good else np.nan
        for match, unit, is_good in zip(matches, entries.units, good, strict=True)
    ]
    sensor_of = np.array([match.sensor if match else -1 for match in matches], dtype=np.intc)
    sensors, values, times = sensor_of[entries.labels], entries.values, entries.times
    for start in range(0, len(values), _STEP):
        values[start : start + _STEP] *= np.take(factors, entries.labels[start : start + _STEP])
    del entries.labels
    if not (wanted := sensors >= 0).all():
        sensors, values, times = sensors[wanted], values[wanted], times[wanted] if len(times) else times
    missing = np.isnan(values)
    if missing.all():
        raise ReadingsError(f"{sheet.name}: every reading is missing or of bad quality. Check the export.")
    gaps = np.bincount(sensors[missing], minlength=len(tags.names)).tolist()
    warnings += missing_warning(sheet.name, tags.names, gaps, [*entries.numbers.missing, *bad_words])

    timeline = _read_times(sheet, layout, entries, dayfirst)
    if timeline is None:
        rows = _rows_by_repetition(sheet, tags, sensors)
        shown = np.arange(rows.max() + 1)
    else:
        row_of, shown, merged = _snapshots(timeline.seconds, times, sensors)
        rows = row_of[times]
        warnings += timeline.warnings
        if merged:
            warnings.append(f"{sheet.name}: readings up to {merged:g} s apart are taken as one snapshot.")
    limits.check_shape(sheet.name, len(shown), len(tags.names), max_rows)
    table, repeats = _pivot(rows, sensors, values, (len(shown), len(tags.names)))
    if repeats:
        warnings.append(f"{sheet.name}: readings of one tag at one time were averaged ({counted(repeats, 'repeat')}).")
    if timeline is None or timeline.times is None:
        return Readings(table, None, None, (*warnings, *undated_warning(sheet, timeline is not None)), sheet.name)
    offsets = None if timeline.utc_offsets_s is None else timeline.utc_offsets_s[shown]
    return Readings(table, timeline.times[shown], offsets, tuple(warnings), sheet.name)


def _judge_quality(entries: _Entries) -> tuple[list[bool], list[str]]:
    """Return which labels are of good quality, and the words for the rest."""
    counts: Counter[str] = Counter()
    if any(entries.qualities):
        for start in range(0, len(entries.labels), _STEP):
            for label, count in zip(*np.unique(entries.labels[start : start + _STEP], return_counts=True), strict=True):
                counts[entries.qualities[label]] += count
    bad = bad_marks(counts)
    return [word not in bad for word in entries.qualities], [f"quality {quoted(word)}" for word in bad]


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


def _rows_by_repetition(sheet: Sheet, tags: Tags, sensors: Ints) -> Ints:
    """Without times, the second reading of each tag belongs to the second snapshot."""
    counts = np.bincount(sensors)
    if len(set(counts[counts > 0])) > 1:
        repeated = listed(tags.names[sensor] for sensor in np.flatnonzero(counts == counts.max()).tolist())
        raise ReadingsError(
            f"{sheet.name}: some tags appear more often than others ({repeated}), and there are no times to tell the "
            "snapshots apart. Add a time column, or remove the repeats."
        )
    rows = np.empty(len(sensors), dtype=np.intc)
    rows[np.argsort(sensors, kind="stable")] = np.arange(len(sensors)) % counts.max()
    return rows


def _snapshots(seconds: Floats, times: Ints, sensors: Ints) -> tuple[Ints, Ints, float]:
    """Group the distinct times into snapshots, as loggers are polled a moment apart.

    Return each time's snapshot, each snapshot's last time, and the longest span that was merged.
    """
    order = np.argsort(seconds, kind="stable")
    ordered = seconds[order]
    gaps = np.diff(ordered, prepend=-np.inf)
    starts: Flags = gaps > 0
    if ((gaps > 0) & (gaps <= _LONGEST_SCAN_S)).any():
        scan = min(_LONGEST_SCAN_S, _logging_interval(seconds, times, sensors) / 4)
        if _spans(ordered, gaps > scan).max() <= scan:
            starts = gaps > scan
    row_of = np.empty(len(seconds), dtype=np.intc)
    row_of[order] = np.cumsum(starts) - 1
    return row_of, order[np.roll(starts, -1)], float(_spans(ordered, starts).max())


def _spans(ordered: Floats, starts: Flags) -> Floats:
    return ordered[np.roll(starts, -1)] - ordered[starts]


def _logging_interval(seconds: Floats, times: Ints, sensors: Ints) -> float:
    """Return the usual time between two readings of the sensor that has the most."""
    busiest = np.bincount(sensors[:: 1 + len(sensors) // _STEP]).argmax()
    steps = np.diff(np.unique(seconds[times[sensors == busiest]]))
    return float(np.median(steps)) if len(steps) else np.inf


def _pivot(rows: Ints, sensors: Ints, values: Floats, shape: Sequence[int]) -> tuple[Floats, int]:
    """Return the mean of the readings in each cell, and how many were repeats."""
    sums, counts = np.zeros(shape), np.zeros(shape, dtype=np.float32)
    for start in range(0, len(values), _STEP):
        part = slice(start, start + _STEP)
        known = ~np.isnan(values[part])
        cells = (rows[part].astype(np.intp) * shape[1] + sensors[part])[known]
        np.add.at(sums.reshape(-1), cells, values[part][known])
        np.add.at(counts.reshape(-1), cells, np.float32(1))
    repeats = int(counts.sum(dtype=float)) - int(np.count_nonzero(counts))
    with np.errstate(invalid="ignore"):
        sums /= counts
    return sums, repeats
