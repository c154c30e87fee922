"""Find the header of a table with a column per sensor."""

import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled, is_blank
from leakloc.readings.tables.header import Header, column_kinds, count_values, header_at
from leakloc.readings.tables.tags import Match, Tags, settle
from leakloc.readings.tables.time_columns import find_time_columns
from leakloc.readings.text.cells import Kind, is_comment, kind_of
from leakloc.readings.text.channels import Channel, is_unit, words_of
from leakloc.readings.text.dates import parse_stamp
from leakloc.readings.text.headings import cell_text, heading_words, is_time_heading

_MOST_HEADER_ROWS = 6


@dataclass(frozen=True)
class Clock:
    """A time column, or a date and a time of day, with the columns that it is for."""

    time_columns: tuple[int, ...]
    columns: range


@dataclass(frozen=True)
class Wide:
    """A column per tag."""

    header: Header
    matches: list[Match | None]
    clocks: tuple[Clock, ...] = ()  # where each logger has its own
    row: int = 0  # of the header in the sheet's head

    @property
    def sensors(self) -> set[int]:
        return {match.sensor for match in self.matches if match}

    @property
    def has_times(self) -> bool:
        return bool(self.header.time_columns or self.clocks)


class _Names(NamedTuple):
    last_row: int  # of those that the names take up
    cells: Row
    matches: list[Match | None]


def find_wide(sheet: Sheet, tags: Tags) -> Wide | None:
    best = _best_header_row(sheet, tags)
    if best is None:
        return None
    index, names, matches = best
    names, matches = _off_time_columns(names, matches, sheet.head[index + 1 :])
    matches = settle(matches)
    if not any(matches):
        return None
    header = header_at(sheet, index, {column for column, match in enumerate(matches) if match}, names)
    return Wide(header, matches, _clocks(header, matches, sheet.head[header.start :]), index)


def _best_header_row(sheet: Sheet, tags: Tags) -> _Names | None:
    best: _Names | None = None
    best_score: tuple[int, ...] = ()
    values_began = False
    for index, row in enumerate(sheet.head):
        matches = _match_names(row, tags)
        if matches is None:
            values_began = values_began or count_values(row[:8]) == len(filled(row[:8]))
            continue
        has_time, spelled = _has_time_heading(row, matches), _has_spelled_tag(row, matches)
        stacked = _with_channels_below(sheet, index, tags)
        if not (has_time or spelled or stacked):
            is_first, values_began = not values_began, values_began or count_values(row) == len(filled(row))
            if not (is_first and _numbers_are_tags(row, matches, len(tags.names), index + 1 < len(sheet.head))):
                continue
        names = stacked or _Names(index, row, matches)
        found = len({match.sensor for match in names.matches if match})
        score = (found, has_time, _has_sure_match(names.matches), not is_comment(row[0]), -len(filled(row)))
        if found and score > best_score:
            best, best_score = names, score
        if best and found == len(tags.names) and has_time:
            break
    return best


def _has_time_heading(row: Row, matches: list[Match | None]) -> bool:
    return any(is_time_heading(cell) for cell, match in zip(row, matches, strict=True) if not match)


def _has_spelled_tag(row: Row, matches: list[Match | None]) -> bool:
    return any(kind_of(cell) is not Kind.NUMBER for cell, match in zip(row, matches, strict=True) if match)


def _has_sure_match(matches: list[Match | None]) -> bool:
    return any(match and not match.doubt for match in matches)


def _match_names(row: Row, tags: Tags) -> list[Match | None] | None:
    """Match each cell of a row, unless it holds a time or a fraction that is no tag, as only values do."""
    matches = []
    for cell in row:
        match = None if is_blank(cell) else tags.match(cell)
        if match is None:
            kind = kind_of(cell)
            is_dotted_id = kind is Kind.NUMBER and any("." in tag for tag in tags.names[:50])
            if kind is Kind.TIME or (kind is Kind.NUMBER and not is_whole(cell) and not is_dotted_id):
                return None
        matches.append(match)
    return matches


def is_whole(cell: Any) -> bool:
    return bool(re.fullmatch(r"\d+(?:\.0+)?", cell_text(cell)))


def _numbers_are_tags(row: Row, matches: list[Match | None], sensor_count: int, has_rows_below: bool) -> bool:
    """Say whether a row of numbers, some of them tags, is a header rather than readings."""
    sensors = [match.sensor for match in matches if match]
    cells = [cell_text(row[column]) for column in filled(row)]
    if len(cells) == 1:
        return sensor_count == 1 and has_rows_below
    if len(cells) == len(set(sensors)) == sensor_count > 3:
        return True
    counts_from_0 = len(sensors) < sensor_count and cells == [str(n) for n in range(sensor_count)]  # as pandas writes
    if len(set(cells)) < len(cells) or not has_rows_below or counts_from_0:
        return False
    return 2 * len(sensors) > len(cells) or len(sensors) == sensor_count


def _with_channels_below(sheet: Sheet, index: int, tags: Tags) -> _Names | None:
    """Read a header of several rows: each logger above its channels or their units, which it may span."""
    row = sheet.head[index]
    if len(filled(row)) < 2 or is_comment(row[0]):
        return None
    last, channels, units = _channel_and_unit_rows(sheet, index)
    spans = units is not None and len({cell_text(cell) for cell in row[1:]} - {""}) < len(filled(units[1:]))
    if not (channels or spans) or _is_key_and_value(row, channels or units or row):
        return None
    names, matches = _joined_names(row, channels or [], units or [], tags)
    return _Names(last, names, matches) if any(matches) else None


def _channel_and_unit_rows(sheet: Sheet, index: int) -> tuple[int, Row | None, Row | None]:
    """Look below a row. Return the index of the last row of names, the row of channels, and that of units."""
    last, channels, units = index, None, None
    for number, below in enumerate(sheet.head[index + 1 : index + _MOST_HEADER_ROWS], index + 1):
        sample = [cell_text(below[column]) for column in filled(below[:50])]
        if any(kind_of(cell) is Kind.TIME for cell in sample) or kind_of(sample[0] if sample else "") is Kind.NUMBER:
            break
        if 2 * sum(is_unit(cell.strip("[]()")) for cell in sample) > len(sample):
            units = units or below
        elif channels is None and 2 * sum(Channel.of(cell).is_described for cell in sample) > len(sample):
            last, channels = number, below
    return last, channels, units


def _joined_names(row: Row, channels: Row, units: Row, tags: Tags) -> tuple[Row, list[Match | None]]:
    names: Row = []
    matches: list[Match | None] = []
    site = ""
    for column in range(max(len(row), len(channels), len(units))):
        above, channel, unit = (cell_text(cell_at(part, column)) for part in (row, channels, units))
        site = above or (site if channel or unit else "")
        if is_time_heading(channel) or is_time_heading(site):
            names.append(channel if is_time_heading(channel) else above)
            matches.append(None)
            continue
        channel = f"{channel} ({unit.strip('[]()')})".strip() if is_unit(unit.strip("[]()")) else channel
        names.append(f"{site} {channel}".strip())
        matches.append(tags.match_channel(site, channel) if site else None)
    return names, matches


def _is_key_and_value(row: Row, below: Row) -> bool:
    """Say whether a row is like "Site, PT1" above "Time, Channel, Value"."""
    return filled(row) == [0, 1] and (is_time_heading(below[0]) or len(filled(below)) == 2)


def named_in_titles(header: Header, tags: Tags) -> Wide | None:
    """Return the layout of a table whose title lines, such as "Channel 1, PT1", give its columns their tags."""
    headings = [words_of(cell_text(cell)) for cell in header.cells[:50]]
    matches: list[Match | None] = [None] * len(header.cells)
    for title in header.titles:
        key, _, name = ":".join(cell_text(title[column]) for column in filled(title[:3])).partition(":")
        words = words_of(key)
        columns = [c for c, heading in enumerate(headings) if words and heading[: len(words)] == words]
        if len(columns) == 1 and columns[0] not in header.time_columns and kind_of(name) is Kind.TEXT:
            matches[columns[0]] = tags.match_channel(name, cell_text(header.cells[columns[0]]))
    return Wide(header, settle(matches)) if sum(map(bool, matches)) > 1 else None


def _holds_times(rows: list[Row], column: int) -> bool:
    kinds = column_kinds(rows[:8], column)
    return Kind.TIME in kinds and Kind.NUMBER not in kinds


def _off_time_columns(names: Row, matches: list[Match | None], rows: list[Row]) -> tuple[Row, list[Match | None]]:
    """Move a tag that stands above its logger's times to the unnamed column of values beside them."""
    if sum(map(bool, matches)) < 2:
        return names, matches
    names, matches = list(names), list(matches)
    for column in [column for column, match in enumerate(matches) if match and _holds_times(rows, column)]:
        if column + 1 == len(names):
            names, matches = [*names, ""], [*matches, None]
        if is_blank(names[column + 1]):
            names[column : column + 2], matches[column + 1] = ["", names[column]], matches[column]
        matches[column] = None
    return names, matches


def _clocks(header: Header, matches: list[Match | None], rows: list[Row]) -> tuple[Clock, ...]:
    """Split the table at each logger's time column. That stands before its values, unless the first does not."""

    def is_dated(column: int) -> bool:
        stamps = [stamp for row in rows[:8] if (stamp := parse_stamp(cell_at(row, column)))]
        is_named = is_time_heading(heading_words(header.cells[column]).rpartition(" ")[2])  # "PT1 Time"
        is_numbered = is_named and column_kinds(rows, column)[:1] == [Kind.NUMBER]
        return is_numbered or any(stamp.date and stamp.date[0] > 1904 for stamp in stamps)

    dated = [column for column, match in enumerate(matches) if not match and is_dated(column)]
    if len(dated) < 2:
        return ()
    times_follow = any(matches[: dated[0]])
    edges = [0, *(column + 1 for column in dated)] if times_follow else [*dated, len(matches)]
    spans = [range(start, stop) for start, stop in pairwise(edges) if any(matches[start:stop])]
    # One logger's columns may be among those of others that the model lacks, whose times are not its own.
    if len(spans) == 1 and header.time_columns and not _is_other_loggers(header, spans[0], dated):
        return ()
    return tuple(_clock_of(span, header, matches, rows, dated) for span in spans)


def _clock_of(span: range, header: Header, matches: list[Match | None], rows: list[Row], dated: list[int]) -> Clock:
    part = slice(span.start, span.stop)
    taken = {column - span.start for column in span if matches[column]}
    found = find_time_columns(header.cells[part], [row[part] or [""] for row in rows[:20]], taken).columns
    found = found or tuple(column - span.start for column in dated if column in span)
    return Clock(tuple(span.start + column for column in found), span)


def _is_other_loggers(header: Header, span: range, dated: list[int]) -> bool:
    """Say whether the header's time column is apart from this span, with columns of values between them."""
    first = header.time_columns[0]
    return first not in span and any(c not in dated and c not in header.time_columns for c in range(first, span.start))
