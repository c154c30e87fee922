"""Which columns hold the time of the readings."""

import re
from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

from leakloc.readings.formats.sheets import Row, cell_at, is_blank
from leakloc.readings.text.cells import Kind, is_comment, kind_of
from leakloc.readings.text.dates import Stamp, parse_stamp, zone_in_heading
from leakloc.readings.text.headings import cell_text, heading_words, is_time_heading
from leakloc.readings.text.time_parts import part_value, parts_named

_ROWS_TO_JUDGE, _COLUMNS_FOR_PARTS = 20, 12
_MOST_TIMES = 0.75  # the share of the best column's different times below which a column is a batch's or a logger's
# What the words of a heading say of its times.
_OF_HANDLING = re.compile(
    r"\b(?:up ?load|down ?load|receiv|recep|arriv|transmi|sent\b|insert|ingest|import|export|creat|modif|updat|sync"
    r"|server|gateway|stor|process)"
)
_OF_READING = re.compile(r"\b(?:local|log|read|sampl|measur|observ|source|device|sensor|event)")
_START = re.compile(r"\b(?:start\w*|begin\w*|from|von|d[eé]but|in[ií][cz]io|desde)\b")
_END = re.compile(r"\b(?:end|ende|ending|stop|to|until|bis|fin|fine|fim|finish|hasta)\b")


class TimeColumns(NamedTuple):
    columns: tuple[int, ...]  # none, one, or the parts of a time from the date down
    rivals: tuple[int, ...] = ()  # other columns that may as well be the readings' time


def find_time_columns(cells: Row, rows: Sequence[Row], excluded: Collection[int]) -> TimeColumns:
    """Find the time by what the columns hold, and by their names where they hold plain numbers."""
    rows = [row for row in rows if not is_comment(row[0])]
    first = rows[:_ROWS_TO_JUDGE]
    others = [column for column in range(len(cells)) if column not in excluded]
    named = [column for column in others if is_time_heading(cells[column])]
    stamps = _stamps_by_column(first, named, others)
    # Excel keeps a time of day as a date in 1899 or 1900.
    dates = [column for column, found in stamps.items() if found[0].date and found[0].date[0] > 1904]
    clocks = sorted(stamps.keys() - dates, key=lambda column: (column not in named, column))
    dates, rivals = _likeliest_first(cells, rows, dates, stamps)
    parts = _parts(cells, first, others[:_COLUMNS_FOR_PARTS])
    fraction = (parts["millisecond"],) if "millisecond" in parts else ()
    with_clock = [column for column in dates if any(stamp.seconds for stamp in stamps[column])]
    if dates and dates[0] not in with_clock and (clock := _clock_columns(dates, clocks, parts)):
        return TimeColumns((dates[0], *clock, *fraction))
    if not with_clock and parts.keys() >= {"year", "month", "day"}:
        date = parts["year"], parts["month"], parts["day"]
        return TimeColumns((*date, *_clock_columns([], clocks, parts), *fraction))
    if dates:
        best = (with_clock or dates)[0]
        return TimeColumns((best, *fraction), tuple(c for c in rivals if c != best and c in with_clock))
    # "T" and "ts" are weak names: a temperature, perhaps.
    named.sort(key=lambda column: len(heading_words(cells[column])) <= 2)
    return TimeColumns(tuple([*clocks, *named][:1]))


def marks_start(heading: Any) -> bool:
    """Say whether a column's times are those at which intervals begin."""
    return bool(_START.search(_plain(heading)))


def _plain(heading: Any) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", cell_text(heading)[:300]).lower()


def _stamps_by_column(rows: Sequence[Row], named: list[int], others: list[int]) -> dict[int, list[Stamp]]:
    """Return the times in each column that holds them, of those named as times and those at the table's edges."""
    stamps: dict[int, list[Stamp]] = {}
    for column in dict.fromkeys([*named, *others[:8], *others[-8:]]):
        found = [stamp for row in rows if (stamp := parse_stamp(cell_at(row, column)))]
        written = sum(not is_blank(cell_at(row, column)) for row in rows)
        if found and (column in named or 2 * len(found) >= written or parse_stamp(cell_at(rows[-1], column))):
            stamps[column] = found
    return stamps


def _likeliest_first(
    cells: Row, rows: Sequence[Row], dates: list[int], stamps: dict[int, list[Stamp]]
) -> tuple[list[int], list[int]]:
    """Sort the columns of dates. Return too those that neither their headings nor their times rule out."""
    if len(dates) < 2:
        return dates, []
    # A tag's readings each have a time of their own. An upload, or the start of an export, is shared by many.
    labels = [tuple(cell for cell in row[:20] if kind_of(cell) is Kind.TEXT) for row in rows]
    counts = {c: len({(label, cell_at(row, c)) for label, row in zip(labels, rows, strict=True)}) for c in dates}

    def objections(column: int) -> tuple[bool, ...]:
        words = _plain(cells[column])
        return (
            bool(_OF_HANDLING.search(words)),
            counts[column] < _MOST_TIMES * max(counts.values()),
            marks_start(cells[column]),  # a mean or a volume is known only at its interval's end
            # Demand follows the wall clock.
            zone_in_heading(cell_text(cells[column])) == 0 or stamps[column][0].zone in (0, "Z", "UTC"),
        )

    def rank(column: int) -> tuple[bool, ...]:
        words = _plain(cells[column])
        says = bool(_OF_READING.search(words)), is_time_heading(cells[column]), bool(_END.search(words))
        return *objections(column)[:2], len(set(stamps[column])) == 1, *objections(column)[2:], *(not s for s in says)

    dates = sorted(dates, key=rank)
    differing = [c for c in dates if stamps[c] != stamps[dates[0]] and len(set(stamps[c])) > 1]
    return dates, [column for column in differing if objections(column) == objections(dates[0])]


def _parts(cells: Row, rows: Sequence[Row], columns: list[int]) -> dict[str, int]:
    """Return the columns that are named as parts of a time, and hold such numbers but for a note or a total."""
    found: dict[str, int] = {}
    for column, part in zip(columns, parts_named([cells[column] for column in columns]), strict=True):
        written = [cell for row in rows if part and not is_blank(cell := cell_at(row, column))]
        unfit = [cell for cell in written if part_value(cell, part) is None]
        if 2 * len(unfit) < len(written) and Kind.NUMBER not in map(kind_of, unfit):
            found.setdefault(part, column)
    return found


def _clock_columns(dates: list[int], clocks: list[int], parts: dict[str, int]) -> tuple[int, ...]:
    """Return the columns with the time of day of the first of `dates`."""
    if clocks:
        return (sorted(clocks)[sorted(dates).index(dates[0])] if len(clocks) == len(dates) else clocks[0],)
    # Without an hour, "Min" is a minimum; without a minute, "Seconds" are those since the start.
    return tuple(parts[part] for part in takewhile(parts.__contains__, ("hour", "minute", "second")))
