"""Any table of numbers, such as a pressure trace."""

from typing import Any

from leakloc.errors import ReadingsError
from leakloc.readings.formats.files import open_sheets
from leakloc.readings.formats.sheets import Sheet, is_blank
from leakloc.readings.records import Table
from leakloc.readings.tables.body import Column, read_grid
from leakloc.readings.tables.header import (
    column_kinds,
    count_values,
    first_row_of_values,
    header_at,
    holds_numbers,
    no_header,
    row_of_names,
)
from leakloc.readings.text.cells import Kind
from leakloc.readings.text.date_order import Order, order_of
from leakloc.readings.text.headings import split_brackets, split_unit
from leakloc.readings.units import standard_unit
from leakloc.readings.wording import listed, quoted

_COLUMNS_PER_ROW = 40


def read_table(source: Any, *, dayfirst: bool | None = None, max_rows: int | None = None) -> Table:
    """Read the numeric columns and the time of a file or a DataFrame. Of a workbook, read the fullest sheet.

    `max_rows` lowers the limit on rows. In a table of more than 40 columns, a row counts as several.
    """
    with open_sheets(source) as sheets:
        sheet = max(sheets, key=lambda sheet: sum(map(count_values, sheet.head))) if sheets[1:] else sheets[0]
        others = [other.name for other in sheets if other is not sheet and first_row_of_values(other) is not None]
        warnings = [f"{name}: not read; the table is {sheet.name}." for name in others]
        return _read_sheet(sheet, order_of(dayfirst), max_rows, warnings)


def _read_sheet(sheet: Sheet, order: Order | None, max_rows: int | None, warnings: list[str]) -> Table:
    start = first_row_of_values(sheet)
    if start is None:
        raise ReadingsError(f"{sheet.name}: found no row of numbers. Export it again, with a column per quantity.")
    names = row_of_names(sheet, start)
    header = no_header(sheet, start) if names is None else header_at(sheet, names)
    rows = sheet.head[header.start :]
    columns: list[Column] = []
    ignored = []
    for index, cell in enumerate(header.cells):
        if index in header.time_columns or (header.named and is_blank(cell) and header.time_columns):
            continue
        is_empty = set(column_kinds(rows, index)) <= {Kind.BLANK, Kind.MISSING}
        if holds_numbers(rows, index) or (is_empty and not is_blank(cell)):
            name, unit = _name_and_unit(header.name(index).lstrip("# "), header.unit_in_row(index))
            columns.append(Column(index, name, unit, len(columns)))
        elif not is_empty:
            ignored.append(quoted(header.name(index)))
    if not columns:
        raise ReadingsError(f"{sheet.name}: there is no column of numbers beside the time. Export it again.")
    if ignored:
        warnings.append(f"{sheet.name}: ignored, as they hold no numbers: {listed(ignored)}.")
    if max_rows is not None:
        max_rows = min(max_rows, max_rows * _COLUMNS_PER_ROW // len(columns))
    grid = read_grid(sheet, header, columns, len(columns), order, max_rows)
    timeline, count = grid.timeline, len(grid.values)
    return Table(
        columns=tuple(column.name for column in columns),
        units=tuple(column.unit for column in columns),
        values=grid.values,
        times=None if timeline is None or timeline.times is None else timeline.times[:count],
        seconds=None if timeline is None else timeline.seconds[:count],
        warnings=(*warnings, *grid.warnings),
        source=sheet.name,
    )


def _name_and_unit(heading: str, below: str | None) -> tuple[str, str | None]:
    """A unit that is not known is passed on as written, so that it is refused rather than taken for metres."""
    name, unit = split_unit(heading)
    if unit is None and heading.endswith("]") and (parts := split_brackets(heading)):
        return parts[0], parts[1].strip("-") or None
    return name, unit or (below and (standard_unit(below) or below))
