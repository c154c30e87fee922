"""A time that is spread over several columns: a date and a time of day, or year, month, day, hour and so on."""

import datetime as dt
import re
from typing import Any

from leakloc.readings.text.dates import Stamp, full_year, month_number, parse_stamp
from leakloc.readings.text.headings import cell_text, heading_words

_HEADINGS = {
    "year": "year yr yyyy yy jahr année annee año ano anno jaar",
    "month": "month mon mo monat mois mes mês mese maand",
    "day": "day dd da dy tag jour día dia giorno dag",
    "hour": "hour hours hr hh stunde heure hora ora uur",
    "minute": "minute minutes min mn mi minuto minuut",
    "second": "second seconds sec ss sekunde seconde segundo secondo",
    "millisecond": "ms msec millis millisec millisecond milliseconds millitm",
}
_PARTS = {heading: part for part, headings in _HEADINGS.items() for heading in headings.split()}
_HIGHEST = {"year": 2999, "month": 12, "day": 31, "hour": 24, "minute": 59, "second": 59, "millisecond": 999}
_SECONDS = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 0.001}
_EXCEL_DAY_ONE = (dt.datetime(1900, 1, 1), dt.datetime(1904, 1, 2))  # how a cell that shows 24:00 is read


def parts_named(headings: list[Any]) -> list[str]:
    """Return the part of a time that each heading names, or "". "MM" is the minute after an hour, else the month."""
    parts: list[str] = []
    for words in map(heading_words, headings):
        parts.append(("minute" if "hour" in parts else "month") if words == "mm" else _PARTS.get(words, ""))
    return parts


def part_value(cell: Any, part: str) -> int | None:
    """Return the number in a cell, if it can be this part of a time."""
    text = cell_text(cell)
    if whole := re.fullmatch(r"(\d{1,4})(?:[.,]0+)?", text):
        return int(whole[1]) if int(whole[1]) <= _HIGHEST[part] else None
    return month_number(text) if part == "month" else None


def joined_stamp(cells: tuple[Any, ...], parts: tuple[str, ...], among_clocks: bool) -> Stamp | None:
    """Return the time of one row. Its date comes first, in one cell or as year, month and day."""
    parts = parts or ("",) * len(cells)
    used = 3 if parts[:3] == ("year", "month", "day") else 1
    stamp = _date_of(cells[:3]) if used == 3 else parse_stamp(cells[0])
    if stamp is None or stamp.date is None:
        return None
    for index, (cell, part) in enumerate(zip(cells[used:], parts[used:], strict=True)):
        part = part if part in _SECONDS else "hour"
        if (number := part_value(cell, part)) is not None:
            before = stamp.seconds if index or part != "hour" else 0
            stamp = stamp._replace(seconds=(before or 0) + number * _SECONDS[part])
        elif clock := Stamp(None, 86400) if among_clocks and cell in _EXCEL_DAY_ONE else parse_stamp(cell):
            stamp = stamp._replace(seconds=clock.seconds, zone=clock.zone)
        elif part != "millisecond" or cell_text(cell):
            return None
    return stamp


def _date_of(cells: tuple[Any, ...]) -> Stamp | None:
    year, month, day = map(part_value, cells, ("year", "month", "day"))
    return None if year is None or month is None or day is None else Stamp((full_year(year), month, day), None)
