"""Tell how a sheet lays out its readings."""

import re
from dataclasses import dataclass
from typing import Any

from leakloc.errors import ReadingsError
from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled, is_blank
from leakloc.readings.tables.header import (
    Header,
    column_kinds,
    count_values,
    first_row_of_values,
    header_at,
    holds_numbers,
    no_header,
    row_of_names,
)
from leakloc.readings.tables.quality import QUALITY_HEADINGS
from leakloc.readings.tables.tags import Match, Tags, settle
from leakloc.readings.text.cells import Kind, is_comment, kind_of
from leakloc.readings.text.headings import cell_text, find_heading, heading_words, is_time_heading
from leakloc.readings.units import standard_unit
from leakloc.readings.wording import listed, quoted

TAG_HEADINGS = (
    "tag", "tagname", "tagid", "tags", "sensor", "sensorid", "sensorname", "sensortag", "point", "pointname", "pointid",
    "signal", "channel", "logger", "name", "id", "node", "nodeid", "junction", "junctionid", "variable",
)  # fmt: skip
_VALUE_HEADINGS = (
    "value",
    "val",
    "reading",
    "measurement",
    "wert",
    "valeur",
    "valor",
    "valore",
    "pressure",
    "pressures",
)
UNIT_HEADINGS = ("unit", "units", "uom", "engunits", "unitofmeasure", "einheit")


@dataclass(frozen=True)
class Wide:
    """A column per tag."""

    header: Header
    matches: list[Match | None]


@dataclass(frozen=True)
class Long:
    """A row per reading, or a row per tag with a column per time."""

    header: Header
    tag: int
    values: list[int]
    quality: int | None
    unit: int | None
    times_across: bool = False


@dataclass(frozen=True)
class Bare:
    """Numbers in the sensors' order, along rows or down one column."""

    header: Header
    columns: list[int]


Layout = Wide | Long | Bare


def find_layout(sheet: Sheet, tags: Tags) -> Layout:
    """Study the sheet's first rows. Tags may be numbers, so values must not be taken for them, nor they for values."""
    wide = _find_wide(sheet, tags)
    long = _find_long_by_headings(sheet, tags)
    if long and (not wide or any(tags.match(cell_at(row, long.tag)) for row in sheet.head[long.header.start :])):
        return long
    column = _column_of_tags(sheet, tags, beside=wide)
    if wide and column is None:
        return wide
    start = first_row_of_values(sheet)
    names = None if start is None else row_of_names(sheet, start)
    if start is None:
        rows = [row for row in sheet.head if not is_comment(row[0])] or sheet.head
        found = max(rows, key=lambda row: len(filled(row)))
        raise ReadingsError(
            f"{sheet.name}: found no readings, only text such as {listed(quoted(found[c]) for c in filled(found))}. "
            "Give a column per tag and a row per snapshot."
        )
    header = no_header(sheet, start) if names is None else header_at(sheet, names)
    rows = sheet.head[header.start :]
    numeric = [c for c in range(len(header.cells)) if c not in header.time_columns and _may_hold_numbers(rows, c)]
    if column is not None and not (names is None and len(numeric) == len(tags.names) > 2 and column in numeric):
        return _long_by_content(sheet, header, column, numeric)
    if len(numeric) == 1 and not header.time_columns and len(filled(sheet.head[start])) == 1:
        return Bare(header, numeric)
    if names is not None:
        raise tags.no_match(sheet.name, [header.cells[c] for c in filled(header.cells)], "column")
    if any(Kind.TEXT in column_kinds(rows[:1], c) for c in range(len(header.cells))):
        raise tags.no_match(sheet.name, [cell for row in rows for cell in row if kind_of(cell) is Kind.TEXT], "tag")
    if len(rows) > 1 and _are_ids(rows[0]) and not all(_is_whole(rows[1][c]) for c in filled(rows[1])):
        raise tags.no_match(sheet.name, [cell_text(cell) for cell in rows[0]], "column")
    first = min(filled(row)[0] for row in rows)
    first = first if sheet.noun == "row" else 0  # in a workbook, the table may stand anywhere
    return Bare(header, [c for c in range(first, len(header.cells)) if c not in header.time_columns])


def _may_hold_numbers(rows: list[Row], column: int) -> bool:
    return holds_numbers(rows, column) or set(column_kinds(rows, column)) == {Kind.MISSING}


def _is_whole(cell: Any) -> bool:
    return bool(re.fullmatch(r"\d+(?:\.0+)?", cell_text(cell)))


def _are_ids(row: Row) -> bool:
    """Several whole numbers, all different, are names rather than readings."""
    cells = [cell_text(row[column]) for column in filled(row)]
    return len(set(cells)) == len(cells) > 3 and all(map(_is_whole, cells))


def _find_wide(sheet: Sheet, tags: Tags) -> Wide | None:
    best: tuple[tuple[int, ...], int, list[Match | None]] | None = None
    values_began = False
    for index, row in enumerate(sheet.head):
        matches = _match_names(row, tags)
        if matches is None:
            values_began |= count_values(row[:8]) == len(filled(row[:8]))
            continue
        sensors = [match.sensor for match in matches if match]
        has_time = any(is_time_heading(cell) for cell, match in zip(row, matches, strict=True) if not match)
        spelled = any(kind_of(cell) is not Kind.NUMBER for cell, match in zip(row, matches, strict=True) if match)
        if not (has_time or spelled):
            is_first, values_began = not values_began, values_began or count_values(row) == len(filled(row))
            if not (is_first and _numbers_are_tags(row, sensors, len(tags.names), index + 1 < len(sheet.head))):
                continue
        score = (len(set(sensors)), has_time, not is_comment(row[0]), -len(filled(row)))
        if sensors and (best is None or score > best[0]):
            best = score, index, matches
        if best and len(set(sensors)) == len(tags.names) and has_time:
            break
    if best is None:
        return None
    _, index, matches = best
    matched = {column for column, match in enumerate(matches) if match}
    return Wide(header_at(sheet, index, matched), settle(matches))


def _match_names(row: Row, tags: Tags) -> list[Match | None] | None:
    """Match each cell of a row, unless it holds a time or a fraction that is no tag, as only values do."""
    matches = []
    for cell in row:
        match = None if is_blank(cell) else tags.match(cell)
        if match is None:
            kind = kind_of(cell)
            is_dotted_id = kind is Kind.NUMBER and any("." in tag for tag in tags.names[:50])
            if kind is Kind.TIME or (kind is Kind.NUMBER and not _is_whole(cell) and not is_dotted_id):
                return None
        matches.append(match)
    return matches


def _numbers_are_tags(row: Row, sensors: list[int], sensor_count: int, has_rows_below: bool) -> bool:
    """Say whether a row of numbers, some of them tags, is a header rather than readings."""
    cells = [cell_text(row[column]) for column in filled(row)]
    if len(cells) == 1:
        return sensor_count == 1 and has_rows_below
    if len(cells) == len(set(sensors)) == sensor_count > 3:
        return True
    counts_from_0 = len(sensors) < sensor_count and cells == [str(n) for n in range(sensor_count)]  # as pandas writes
    if len(set(cells)) < len(cells) or not has_rows_below or counts_from_0:
        return False
    return 2 * len(sensors) > len(cells) or len(sensors) == sensor_count


def _find_long_by_headings(sheet: Sheet, tags: Tags) -> Long | None:
    for index, row in enumerate(sheet.head):
        if len(row) > 50 or count_values(row):
            continue
        words = ["" if cell_text(cell) in tags.exact else heading_words(cell) for cell in row]
        tag, value = find_heading(words, TAG_HEADINGS), find_heading(words, _VALUE_HEADINGS)
        if tag is not None and value is not None:
            header = header_at(sheet, index)
            # Of "id", "name" and "sensor", the column that holds the tags is the one meant.
            columns = [tag, *(c for c, word in enumerate(words) if word.replace(" ", "") in TAG_HEADINGS)]
            below = sheet.head[header.start :]
            tag = next((c for c in columns if any(tags.match(cell_at(row, c)) for row in below)), tag)
            return Long(header, tag, [value], find_heading(words, QUALITY_HEADINGS), find_heading(words, UNIT_HEADINGS))
    return None


def _column_of_tags(sheet: Sheet, tags: Tags, beside: Wide | None) -> int | None:
    """Return the column down which the tags run, if that is a better reading than a row of them."""
    across = sum(match is not None for match in beside.matches) if beside else 0
    if across > 2:
        return None
    for column in range(min(8, max(map(len, sheet.head)))):
        cells = [cell_at(row, column) for row in sheet.head]
        found = [cell for cell in cells if not is_blank(cell) and tags.match(cell)]
        spelled = [cell for cell in found if kind_of(cell) is not Kind.NUMBER]
        if len(set(spelled)) > 1 or (spelled and not beside):
            return column
        numbers = [cell for cell in cells if kind_of(cell) is Kind.NUMBER]
        is_list = len(set(found)) > 2 and len(found) == len(numbers) and max(map(len, map(filled, sheet.head))) > 1
        if is_list and (not beside or (len(set(found)) == len(found) and count_values(beside.header.cells) == 2)):
            return column
    return None


def _long_by_content(sheet: Sheet, header: Header, tag: int, numeric: list[int]) -> Long:
    words = [heading_words(cell) for cell in header.cells]
    if "sigma" in words or "element" in words:
        raise ReadingsError(f"{sheet.name}: this looks like a sensors file. Give the file that holds the readings.")
    quality, unit = find_heading(words, QUALITY_HEADINGS), find_heading(words, UNIT_HEADINGS)
    values = [column for column in numeric if column not in (tag, quality)]
    if (named := find_heading(words, _VALUE_HEADINGS)) is not None:
        values = [named]
    for index, row in enumerate(sheet.head[: header.start + 1]):
        if values and all(kind_of(cell_at(row, column)) is Kind.TIME for column in values):
            return Long(Header(row, index + 1, [], (), ()), tag, values, quality, unit, times_across=True)
    if len(values) == 1:
        after = values[0] + 1
        if not header.named and after < len(words) and after != tag and after not in header.time_columns:
            is_unit = any(standard_unit(str(cell_at(row, after))) for row in sheet.head[header.start :])
            quality, unit = (None, after) if is_unit else (after, None)
        return Long(header, tag, values, quality, unit)
    raise ReadingsError(
        f"{sheet.name}: the tags run down column {tag + 1}, but it is not clear which column holds their readings. "
        "Name the columns time, tag and value, or give a column per tag."
    )
