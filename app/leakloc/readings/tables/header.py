"""The top of a table: which row names the columns, which gives their units, and where the time is."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled
from leakloc.readings.tables.time_columns import find_time_columns, marks_start
from leakloc.readings.text.cells import Kind, is_comment, kind_of
from leakloc.readings.text.channels import is_other_unit
from leakloc.readings.text.date_order import Order, order_in_format
from leakloc.readings.text.dates import looks_like_time, parse_stamp, zone_in_title
from leakloc.readings.text.headings import cell_text, is_time_heading, split_unit
from leakloc.readings.text.time_parts import parts_named
from leakloc.readings.text.times import TimeReader
from leakloc.readings.units import SECONDS, is_absolute, litres_in, measures, standard_unit
from leakloc.readings.wording import listed, quoted

VALUES = (Kind.NUMBER, Kind.TIME)
_ROWS_TO_JUDGE = 20
_ON_CHANGE = re.compile(
    r"(?i)(?<![a-z])(?:last|on|time of)[ _-]?change|changed?[ _]?(?:at|time)\b|change of value|by exception"
)
_SWITCHED_OFF = re.compile(r"(?i)\b(?:no|off|false|disabled)\b|\d")  # a title with a date is the file's own last change


@dataclass(frozen=True)
class Header:
    cells: Row  # all empty if the table has no header
    start: int  # where the values begin in the sheet's head
    units: Row  # the row of units, if there is one
    time_columns: tuple[int, ...]  # none, one, or the parts of a time from the date down
    skipped: tuple[tuple[int, Any], ...]  # line and first cell of each other row between the names and the values
    titles: tuple[Row, ...] = ()  # the rows above the names
    other_times: tuple[int, ...] = ()  # columns that may as well be the time

    @property
    def named(self) -> bool:
        return bool(filled(self.cells))

    def name(self, column: int) -> str:
        return cell_text(self.cells[column]) or f"column {column + 1}"

    def unit_in_row(self, column: int) -> str | None:
        """Return what the row of units says, known unit or not."""
        return cell_text(cell_at(self.units, column)).strip("[]()- ") or None

    def unit_in_titles(self, column: int, kind: str) -> str | None:
        """Return the unit that "Pressures in bar", or a group's heading, gives a sensor in this column."""
        for row in reversed(self.titles):
            if len(filled(row)) == 2 and filled(row)[-1] == 1 and standard_unit(str(row[1])):
                row = [f"{row[0]} [{row[1]}]"]  # "Unit" and "bar" side by side
            spanning = next((row[c] for c in reversed(filled(row[: column + 1]))), "")
            name, unit = split_unit(re.sub(r": *", " ", cell_text(spanning)).rstrip("."))
            is_about_it = re.search(rf"(?i)\b(?:{kind}|reading|value)s?\b|^\W*units?\W*$", name)
            if unit and is_about_it and measures(unit, kind):
                return unit
        return None

    @property
    def times_are_starts(self) -> bool:
        return any(marks_start(self.cells[column]) for column in self.time_columns)

    @property
    def says_on_change(self) -> bool:
        """Say whether the time's heading or a title declares that values are logged only when they change."""
        titles = [text for text in map(row_text, self.titles) if not _SWITCHED_OFF.search(text)]
        return any(map(_ON_CHANGE.search, [*map(self.name, self.time_columns), *titles]))

    def time_warnings(self, source: str) -> list[str]:
        if not self.other_times:
            return []
        others = [self.name(column) for column in self.other_times]
        return [
            f"{source}: the time is read from {quoted(self.name(self.time_columns[0]))}, not from "
            f'{listed(map(quoted, others))}. If that is wrong, give --columns "time={self.other_times[0] + 1}".'
        ]

    def time_reader(self, sheet: Sheet, lines: Sequence[int], order: Order | None) -> TimeReader:
        """Return a reader for time cells that come from these lines."""
        names = [self.name(column) for column in self.time_columns]
        below = [self.unit_in_row(column) or "" for column in self.time_columns]
        heading, unit = " ".join([*names, *below]), None
        if len(names) == 1:
            unit = split_unit(names[0])[1] or standard_unit(names[0]) or standard_unit(below[0])
        titles = list(map(row_text, self.titles))
        return TimeReader(
            sheet.name,
            lambda index: sheet.place(lines[index]),
            order,
            heading,
            unit if unit in SECONDS else None,
            next((zone for zone in map(zone_in_title, titles) if zone is not None), None),
            next(filter(None, map(order_in_format, [heading, *titles])), None),
            tuple(parts_named(names)),
        )


def row_text(row: Row) -> str:
    return " ".join(cell_text(row[column])[:300] for column in filled(row[:20]))


def has_value(row: Row) -> bool:
    return any(map(VALUES.__contains__, map(kind_of, row)))


def count_values(row: Row) -> int:
    return sum(kind_of(cell) in VALUES for cell in row)


def first_row_of_values(sheet: Sheet) -> int | None:
    """Return where the numbers begin, below any titles and details."""
    columns: list[int] = []
    for row in sheet.head:
        if len(row[:200]) > len(columns) and not is_comment(row[0]):
            columns = max(columns, [c for c, cell in enumerate(row[:200]) if kind_of(cell) in VALUES], key=len)
    for index, row in enumerate(sheet.head):
        kinds = [] if is_comment(row[0]) else [kind_of(row[column]) for column in columns if column < len(row)]
        is_reading = any(kind in VALUES or kind is Kind.MISSING for kind in kinds)
        if is_reading and Kind.TEXT not in kinds and 2 * len(kinds) > len(columns):
            return index
    return None


def row_of_names(sheet: Sheet, before: int) -> int | None:
    """Return the row above the values that is most like a header: full, with a time's name, and low."""
    width = len(filled(sheet.head[before]))
    scores = {
        index: (not is_comment(row[0]), any(map(is_time_heading, row)), len(filled(row)), index)
        for index, row in enumerate(sheet.head[:before])
        if 2 * len(filled(row)) >= width
        and (len(filled(row)) > 1 or width == 1)
        and not (index and _is_units_row(row))
        and not count_values(row) * 2 >= len(filled(row))
    }
    return max(scores, key=scores.__getitem__, default=None)


def header_at(sheet: Sheet, index: int, not_times: Collection[int] = (), names: Row | None = None) -> Header:
    """Return the header whose names are in `head[index]`, with the rows of units and descriptions under them.

    `names` replace that row's, where they are made of two rows.
    """
    cells, start = names or sheet.head[index], index + 1
    time_columns, rivals = find_time_columns(cells, sheet.head[start:], not_times)
    times = [cell_at(row, time_columns[0]) for row in sheet.head] if time_columns else []
    first_time = next((row for row in range(start, len(times)) if parse_stamp(times[row])), 0)
    units = sheet.head[index - 1] if index and _is_units_row(sheet.head[index - 1], aligned_with=cells) else []
    skipped = []
    for row in sheet.head[start:]:
        is_rule = re.fullmatch(r"[-=:| ]*--[-=:| ]*", "|".join(map(str, row[:20])))
        if is_comment(row[0]) or is_rule:
            pass
        elif _is_units_row(row):
            units = row
        elif _is_description(row, times[start] if start < first_time else None):
            skipped.append((sheet.lines[start], row[filled(row)[0]]))
        else:
            break
        start += 1
    return Header(cells, start, units, time_columns, tuple(skipped), tuple(sheet.head[:index]), rivals)


def _is_description(row: Row, label: Any) -> bool:
    """`label` is what stands in the time column, such as "Elevation", if the times begin further down."""
    if label is not None and kind_of(label) is Kind.TEXT and not looks_like_time(label):
        return True
    return not count_values(row) and any(kind_of(cell) is Kind.TEXT for cell in row)


def no_header(sheet: Sheet, start: int) -> Header:
    rows = [row for row in sheet.head[start:] if not is_comment(row[0])]
    cells = [""] * max(filled(row)[-1] + 1 for row in rows)
    time_columns, rivals = find_time_columns(cells, rows, ())
    return Header(cells, start, [], time_columns, (), tuple(sheet.head[:start]), rivals)


def column_kinds(rows: Sequence[Row], column: int) -> list[Kind]:
    return [kind_of(cell_at(row, column)) for row in rows[:_ROWS_TO_JUDGE] if not is_comment(row[0])]


def holds_numbers(rows: Sequence[Row], column: int) -> bool:
    kinds = column_kinds(rows, column)
    return Kind.NUMBER in kinds and kinds.count(Kind.NUMBER) >= kinds.count(Kind.TEXT) + kinds.count(Kind.TIME)


def may_hold_numbers(rows: Sequence[Row], column: int) -> bool:
    return holds_numbers(rows, column) or set(column_kinds(rows, column)) == {Kind.MISSING}


def _is_units_row(row: Row, aligned_with: Row | None = None) -> bool:
    if aligned_with is not None and not set(filled(aligned_with)[1:]) <= set(filled(row)):
        return False
    cells = [str(cell) for cell in row[:200] if str(cell).strip("[]()- ")]
    known = sum(
        bool(standard_unit(cell) or is_absolute(cell) or litres_in(cell) or is_other_unit(cell)) for cell in cells
    )
    # Up to two other cells may describe the time.
    return known > 0 and 2 * known >= len(cells) - 2 and not count_values(row[:200])
