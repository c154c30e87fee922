"""The top of a table: which row names the columns, which gives their units, and where the time is."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled, is_blank
from leakloc.readings.text.cells import Kind, is_comment, kind_of
from leakloc.readings.text.channels import is_other_unit
from leakloc.readings.text.date_order import Order, order_in_format
from leakloc.readings.text.dates import Stamp, looks_like_time, parse_stamp, zone_in_title
from leakloc.readings.text.headings import cell_text, heading_words, is_time_heading, split_unit
from leakloc.readings.text.times import TimeReader
from leakloc.readings.units import SECONDS, is_absolute, litres_in, measures, standard_unit

VALUES = (Kind.NUMBER, Kind.TIME)
_ROWS_TO_JUDGE = 20


@dataclass(frozen=True)
class Header:
    cells: Row  # all empty if the table has no header
    start: int  # where the values begin in the sheet's head
    units: Row  # the row of units, if there is one
    time_columns: tuple[int, ...]  # none, one, or a date and a time of day
    skipped: tuple[tuple[int, Any], ...]  # line and first cell of each other row between the names and the values
    titles: tuple[Row, ...] = ()  # the rows above the names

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

    def time_reader(self, sheet: Sheet, lines: Sequence[int], order: Order | None) -> TimeReader:
        """Return a reader for time cells that come from these lines."""
        heading, unit = "", None
        if self.time_columns:
            name, below = self.name(self.time_columns[-1]), self.unit_in_row(self.time_columns[-1]) or ""
            heading, unit = f"{name} {below}", split_unit(name)[1] or standard_unit(name) or standard_unit(below)
            unit = unit if unit in SECONDS and len(self.time_columns) == 1 else None
        zones = (zone_in_title(row_text(row)) for row in self.titles)
        zone = next((zone for zone in zones if zone is not None), None)
        about = [f"{self.name(column)} {self.unit_in_row(column)}" for column in self.time_columns]
        stated = next(filter(None, map(order_in_format, [*about, *map(row_text, self.titles)])), None)
        return TimeReader(sheet.name, lambda index: sheet.place(lines[index]), order, heading, unit, zone, stated)


def row_text(row: Row) -> str:
    return " ".join(cell_text(row[column])[:300] for column in filled(row[:20]))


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


def header_at(sheet: Sheet, index: int, not_times: Collection[int] = (), names: Row | None = None) -> Header:
    """Return the header whose names are in `head[index]`, with the rows of units and descriptions under them.

    `names` replace that row's, where they are made of two rows.
    """
    cells, start = names or sheet.head[index], index + 1
    time_columns = find_time_columns(cells, sheet.head[start:], not_times)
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
    return Header(cells, start, units, time_columns, tuple(skipped), tuple(sheet.head[:index]))


def _is_description(row: Row, label: Any) -> bool:
    """`label` is what stands in the time column, such as "Elevation", if the times begin further down."""
    if label is not None and kind_of(label) is Kind.TEXT and not looks_like_time(label):
        return True
    return not count_values(row) and any(kind_of(cell) is Kind.TEXT for cell in row)


def no_header(sheet: Sheet, start: int) -> Header:
    rows = [row for row in sheet.head[start:] if not is_comment(row[0])]
    cells = [""] * max(filled(row)[-1] + 1 for row in rows)
    return Header(cells, start, [], find_time_columns(cells, rows, ()), (), tuple(sheet.head[:start]))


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


def find_time_columns(cells: Row, rows: Sequence[Row], excluded: Collection[int]) -> tuple[int, ...]:
    """Find the time by what the columns hold, and by their names where they hold plain numbers."""
    rows = [row for row in rows[:_ROWS_TO_JUDGE] if not is_comment(row[0])]
    others = [column for column in range(len(cells)) if column not in excluded]
    named = [column for column in others if is_time_heading(cells[column])]
    stamps = _stamps_by_column(rows, named, others)
    dates = _date_columns(stamps, named)
    clocks = [column for column in stamps if column not in dates]
    hours = [column for column in others[:8] if heading_words(cells[column]) in ("hour", "hours")]
    if dates and (clocks or hours) and not any(stamp.seconds for stamp in stamps[dates[0]]):
        return dates[0], (clocks or hours)[0]
    with_clock = [column for column in dates if any(stamp.seconds for stamp in stamps[column])]
    # "T" and "ts" are weak names: a temperature, perhaps.
    named.sort(key=lambda column: len(heading_words(cells[column])) <= 2)
    return tuple([*with_clock, *dates, *clocks, *named][:1])


def _stamps_by_column(rows: Sequence[Row], named: list[int], others: list[int]) -> dict[int, list[Stamp]]:
    """Return the times in each column that holds them, of those named as times and those at the table's edges."""
    stamps: dict[int, list[Stamp]] = {}
    for column in dict.fromkeys([*named, *others[:8], *others[-8:]]):
        found = [stamp for row in rows if (stamp := parse_stamp(cell_at(row, column)))]
        written = sum(not is_blank(cell_at(row, column)) for row in rows)
        if found and (column in named or 2 * len(found) >= written or parse_stamp(cell_at(rows[-1], column))):
            stamps[column] = found
    return stamps


def _date_columns(stamps: dict[int, list[Stamp]], named: list[int]) -> list[int]:
    """Return the columns with dates, first the likeliest to be the row's own."""
    # Excel keeps a time of day as a date in 1899 or 1900.
    dates = [column for column, found in stamps.items() if found[0].date and found[0].date[0] > 1904]
    # The start of an export's period stands in every row, and is not the row's time.
    return sorted(dates, key=lambda column: (column not in named, len(set(stamps[column])) == 1))
