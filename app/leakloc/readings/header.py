"""The top of a table: which row names the columns, which gives their units, and where the time is."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from leakloc.readings.cells import Kind, is_comment, kind_of
from leakloc.readings.dates import Stamp, parse_stamp
from leakloc.readings.headings import cell_text, heading_words, is_time_heading, split_unit
from leakloc.readings.sheets import Row, Sheet, cell_at, filled
from leakloc.readings.times import TimeReader
from leakloc.readings.units import standard_unit

VALUES = (Kind.NUMBER, Kind.TIME)
_ROWS_TO_JUDGE = 20


@dataclass(frozen=True)
class Header:
    cells: Row  # all empty if the table has no header
    start: int  # where the values begin in the sheet's head
    units: Row  # the row of units, if there is one
    time_columns: tuple[int, ...]  # none, one, or a date and a time of day
    skipped: tuple[tuple[int, Any], ...]  # line and first cell of each other row between the names and the values

    @property
    def named(self) -> bool:
        return bool(filled(self.cells))

    def name(self, column: int) -> str:
        return cell_text(self.cells[column]) or f"column {column + 1}"

    def unit_below(self, column: int) -> str | None:
        """Return what the row of units says, known unit or not."""
        return cell_text(cell_at(self.units, column)).strip("[]()- ") or None

    def time_reader(self, sheet: Sheet, lines: Sequence[int], dayfirst: bool | None) -> TimeReader:
        """Return a reader for time cells that come from these lines."""
        heading, unit = "", None
        if self.time_columns:
            name, below = self.name(self.time_columns[-1]), self.unit_below(self.time_columns[-1]) or ""
            heading, unit = f"{name} {below}", split_unit(name)[1] or standard_unit(name) or standard_unit(below)
        return TimeReader(sheet.name, lambda index: sheet.place(lines[index]), dayfirst, heading, unit)


def count_values(row: Row) -> int:
    return sum(kind_of(cell) in VALUES for cell in row)


def first_row_of_values(sheet: Sheet) -> int | None:
    """Return where the numbers begin, below any titles and details."""
    rows = [[] if is_comment(row[0]) else [kind_of(cell) for cell in row[:200]] for row in sheet.head]
    columns = max(([column for column, kind in enumerate(row) if kind in VALUES] for row in rows), key=len)
    for index, row in enumerate(rows):
        kinds = [row[column] for column in columns if column < len(row)]
        has_value = any(kind in VALUES or kind is Kind.MISSING for kind in kinds)
        if has_value and Kind.TEXT not in kinds and 2 * len(kinds) > len(columns):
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


def header_at(sheet: Sheet, index: int, not_times: Collection[int] = ()) -> Header:
    """Return the header whose names are in `head[index]`."""
    cells, start = sheet.head[index], index + 1
    units = sheet.head[index - 1] if index and _is_units_row(sheet.head[index - 1], aligned_with=cells) else []
    skipped = []
    while start < len(sheet.head):
        row = sheet.head[start]
        if not is_comment(row[0]):
            if _is_units_row(row):
                units = row
            elif re.fullmatch(r"[-=:| ]*", "".join(map(str, row))) and "--" in str(row[filled(row)[0]]):
                pass  # a rule under the names
            elif any(kind_of(cell) in (*VALUES, Kind.MISSING) for cell in row):
                break
            else:
                skipped.append((sheet.lines[start], row[filled(row)[0]]))
        start += 1
    return Header(cells, start, units, _time_columns(cells, sheet.head[start:], not_times), tuple(skipped))


def no_header(sheet: Sheet, start: int) -> Header:
    rows = [row for row in sheet.head[start:] if not is_comment(row[0])]
    cells = [""] * max(filled(row)[-1] + 1 for row in rows)
    return Header(cells, start, [], _time_columns(cells, rows, ()), ())


def column_kinds(rows: Sequence[Row], column: int) -> list[Kind]:
    return [kind_of(cell_at(row, column)) for row in rows[:_ROWS_TO_JUDGE] if not is_comment(row[0])]


def holds_numbers(rows: Sequence[Row], column: int) -> bool:
    kinds = column_kinds(rows, column)
    return Kind.NUMBER in kinds and kinds.count(Kind.NUMBER) >= kinds.count(Kind.TEXT) + kinds.count(Kind.TIME)


def _is_units_row(row: Row, aligned_with: Row | None = None) -> bool:
    cells = [row[column] for column in filled(row)]
    if aligned_with is not None and len(cells) < len(filled(aligned_with)) - 1:
        return False
    known = sum(isinstance(cell, str) and standard_unit(cell) is not None for cell in cells[:200])
    return known > 0 and 2 * known >= len(cells[:200]) - 2 and not count_values(cells[:200])


def _time_columns(cells: Row, rows: Sequence[Row], excluded: Collection[int]) -> tuple[int, ...]:
    """Find the time by what the columns hold, and by their names where they hold plain numbers."""
    rows = [row for row in rows[:_ROWS_TO_JUDGE] if not is_comment(row[0])]
    others = [column for column in range(len(cells)) if column not in excluded]
    named = [column for column in others if is_time_heading(cells[column])]
    stamps: dict[int, list[Stamp]] = {}
    for column in dict.fromkeys([*named, *others[:8], *others[-8:]]):
        found = [stamp for row in rows if (stamp := parse_stamp(cell_at(row, column)))]
        if found and (column in named or 2 * len(found) >= len(rows)):
            stamps[column] = found
    # Excel keeps a time of day as a date in 1899 or 1900.
    dates = [column for column, found in stamps.items() if found[0].date and found[0].date[0] > 1904]
    clocks = [column for column in stamps if column not in dates]
    if dates and clocks and not any(stamp.seconds for stamp in stamps[dates[0]]):
        return dates[0], clocks[0]
    with_clock = [column for column in dates if any(stamp.seconds for stamp in stamps[column])]
    # "T" and "ts" are weak names: a temperature, perhaps.
    named.sort(key=lambda column: len(heading_words(cells[column])) <= 2)
    return tuple([*with_clock, *dates, *clocks, *named][:1])
