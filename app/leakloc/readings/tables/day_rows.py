"""Reports with a row per day and a column per time of day, or the other way round."""

import datetime as dt
import re
from itertools import accumulate, pairwise
from typing import Any

from leakloc.readings.formats.sheets import NumberedRows, Row, Sheet, cell_at, filled, is_blank
from leakloc.readings.text.cells import Kind, kind_of
from leakloc.readings.text.channels import is_unit
from leakloc.readings.text.dates import Stamp, parse_stamp

_FEWEST_COLUMNS, _MOST_LABELS, _HEADER_ROWS, _ROWS_BELOW = 2, 14, 30, 3
_PERIOD = re.compile(r"\s*\d\d?:\d\d ?(?:-|\u2013|to) ?(\d\d?:\d\d)\s*")
_CLOCK_CHANGE_S = 3600  # a step back that is no longer than this is autumn's repeated hour


def unfolded(sheet: Sheet) -> Sheet:
    """Return such a table with a row per reading, and any other as it is."""
    for index, row in enumerate(sheet.head[:_HEADER_ROWS]):
        if across := _times_across(row, sheet.head[index + 1 : index + 1 + _ROWS_BELOW]):
            rows = _rows(sheet, index, across)
            return Sheet(sheet.name, rows, noun=sheet.noun, labels=sheet.labels, notes=sheet.notes)
    return sheet


def _stamp(cell: Any) -> Stamp | None:
    """Of a period such as "00:00-00:30", take the end. Excel keeps 24:00 as a date in 1900."""
    if kind_of(cell) is Kind.NUMBER:
        return None
    period = _PERIOD.fullmatch(cell) if isinstance(cell, str) else None
    stamp = parse_stamp(period[1] if period else cell)
    return stamp._replace(date=None) if stamp and stamp.date and stamp.date[0] <= 1904 else stamp


def _times_across(row: Row, below: list[Row]) -> dict[int, Any]:
    """Return by column the half of the time that a header gives, if the rows below have the other half."""
    if sum(map(bool, map(_stamp, row[:_MOST_LABELS]))) < _FEWEST_COLUMNS:
        return {}
    stamps = {column: stamp for column, cell in enumerate(row) if (stamp := _stamp(cell))}
    labels = {column: stamp for cells in below for column, cell in enumerate(cells) if (stamp := _stamp(cell))}
    if not labels or labels.keys() & stamps.keys():
        return {}
    if all(map(_is_day, stamps.values())) and not any(label.date for label in labels.values()):
        return {column: row[column] for column in stamps}
    are_clocks = not any(stamp.date for stamp in stamps.values())
    return _since_midnight(stamps) if are_clocks and any(map(_is_day, labels.values())) else {}


def _is_day(stamp: Stamp) -> bool:
    return bool(stamp.date and not stamp.seconds)


def _since_midnight(clocks: dict[int, Stamp]) -> dict[int, dt.timedelta]:
    """A report's day may run past midnight, as from 06:00 to 05:30, or from 00:30 to 00:00."""
    seconds = [stamp.seconds or 0 for stamp in clocks.values()]
    turns = [earlier - later > _CLOCK_CHANGE_S for earlier, later in pairwise(seconds)]
    days = accumulate(turns, initial=0) if sum(turns) == 1 else [0] * len(seconds)
    return {c: dt.timedelta(days=day, seconds=s) for c, day, s in zip(clocks, days, seconds, strict=True)}


def _rows(sheet: Sheet, index: int, across: dict[int, Any]) -> NumberedRows:
    header = sheet.head[index]
    # Unnamed columns after the last time can only be cells that a decimal comma has split.
    width = filled(header)[-1] + 1
    labels = [column for column in range(width) if column not in across]
    yield from zip(sheet.lines[:index], sheet.head[:index], strict=True)
    for line, row in sheet.rows(index):
        cells = [cell_at(row, column) for column in labels]
        if row == header:
            yield line, [*cells, "time", "value"]
        elif all(is_blank(cell_at(row, column)) for column in across):
            yield line, cells
        elif len(units := {cell_at(row, column) for column in across}) == 1 and is_unit(str(*units).strip("[]()")):
            yield line, [*cells, "", *units]
        else:
            yield from ((line, [*cells, time, cell_at(row, column), *row[width:]]) for column, time in across.items())
