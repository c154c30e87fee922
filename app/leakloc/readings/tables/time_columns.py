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
    parts = _parts(cells, first, others[:_COLUMNS_FOR_PARTS])
    fraction = (parts["millisecond"],) if "millisecond" in parts else ()
    times = _with_their_clocks(rows, dates, clocks, parts)
    if not times and parts.keys() >= {"year", "month", "day"}:
        times = [(parts["year"], parts["month"], parts["day"], *_clock_columns(clocks, parts))]
    times = times or [(column,) for column in dates]
    if times:
        best, rivals = _likeliest(cells, rows, times, stamps)
        return TimeColumns((*best, *fraction), rivals)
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


def _with_their_clocks(
    rows: Sequence[Row], dates: list[int], clocks: list[int], parts: dict[str, int]
) -> list[tuple[int, ...]]:
    """Return the columns of each date that has a time of day, in its own cells or beside them."""
    days = sorted(c for c in dates if not any((at := parse_stamp(cell_at(row, c))) and at.seconds for row in rows))
    # With as many times of day as days, each has its own.
    own = {day: [clock] for day, clock in zip(days, sorted(clocks), strict=True)} if len(days) == len(clocks) else {}
    beside = {day: _clock_columns(own.get(day, clocks), parts) for day in days}
    return [(column, *beside.get(column, ())) for column in dates if column not in days or beside[column]]


def _likeliest(
    cells: Row, rows: Sequence[Row], times: list[tuple[int, ...]], stamps: dict[int, list[Stamp]]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the readings' time, and the first column of each other that its heading and cells do not rule out."""
    if len(times) == 1:
        return times[0], ()
    written = {time: [tuple(cell_at(row, column) for column in time) for row in rows] for time in times}
    headings = {time: " ".join(cell_text(cells[column]) for column in time) for time in times}
    # A tag's readings each have a time of their own. An upload, or the start of an export, is shared by many.
    labels = [tuple(cell for cell in row[:20] if kind_of(cell) is Kind.TEXT) for row in rows]
    counts = {time: len(set(zip(labels, written[time], strict=True))) for time in times}

    def objections(time: tuple[int, ...]) -> tuple[bool, ...]:
        is_utc = any(stamps[column][0].zone in (0, "Z", "UTC") for column in time if column in stamps)
        return (
            bool(_OF_HANDLING.search(_plain(headings[time]))),
            counts[time] < _MOST_TIMES * max(counts.values()),
            len(set(written[time])) == 1,
            marks_start(headings[time]),  # a mean or a volume is known only at its interval's end
            is_utc or zone_in_heading(headings[time]) == 0,  # demand follows the wall clock
        )

    def rank(time: tuple[int, ...]) -> tuple[bool, ...]:
        words = _plain(headings[time])
        is_named = is_time_heading(cells[time[0]])
        return *objections(time), not _OF_READING.search(words), not is_named, not _END.search(words)

    best = min(times, key=rank)
    differing = [time for time in times if written[time] != written[best] and len(set(written[time])) > 1]
    return best, tuple(time[0] for time in differing if objections(time) == objections(best))


def _parts(cells: Row, rows: Sequence[Row], columns: list[int]) -> dict[str, int]:
    """Return the columns that are named as parts of a time, and hold such numbers but for notes and a total."""
    found: dict[str, int] = {}
    for column, part in zip(columns, parts_named([cells[column] for column in columns]), strict=True):
        written = [cell for row in rows if part and not is_blank(cell := cell_at(row, column))]
        unfit = [cell for cell in written if part_value(cell, part) is None]
        if 2 * len(unfit) < len(written) and list(map(kind_of, unfit)).count(Kind.NUMBER) <= 1:
            found.setdefault(part, column)
    return found


def _clock_columns(clocks: list[int], parts: dict[str, int]) -> tuple[int, ...]:
    """Return the column with the time of day, or those with its parts."""
    if clocks:
        return (clocks[0],)
    # Without an hour, "Min" is a minimum; without a minute, "Seconds" are those since the start.
    return tuple(parts[part] for part in takewhile(parts.__contains__, ("hour", "minute", "second")))
