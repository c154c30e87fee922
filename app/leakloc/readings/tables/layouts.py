"""Tell how a sheet lays out its readings."""

from dataclasses import dataclass, replace

from leakloc.errors import ReadingsError
from leakloc.readings.formats.sheets import Row, Sheet, cell_at, filled, is_blank
from leakloc.readings.tables.choices import Choices
from leakloc.readings.tables.header import (
    Header,
    column_kinds,
    count_values,
    first_row_of_values,
    has_value,
    header_at,
    holds_numbers,
    may_hold_numbers,
    no_header,
    row_of_names,
)
from leakloc.readings.tables.long_layout import (
    Long,
    column_with_tags,
    find_logger,
    find_long_by_headings,
    long_layout,
    with_chosen_time,
)
from leakloc.readings.tables.tags import Tags
from leakloc.readings.tables.wide_layout import Wide, find_wide, is_whole, named_in_titles
from leakloc.readings.text.cells import Kind, is_comment, kind_of
from leakloc.readings.text.headings import cell_text, is_time_heading
from leakloc.readings.wording import listed, quoted

_COLUMNS_FOR_TAGS = 30


@dataclass(frozen=True)
class Bare:
    """Numbers in the sensors' order, along rows or down one column."""

    header: Header
    columns: list[int]

    @property
    def sensors(self) -> set[int]:
        return set()

    @property
    def has_times(self) -> bool:
        return bool(self.header.time_columns)


Layout = Wide | Long | Bare


def find_layout(sheet: Sheet, choices: Choices) -> Layout:
    """Study the sheet's first rows. Tags may be numbers, so values must not be taken for them, nor they for values."""
    layout = _as_chosen(sheet, choices) if choices.columns.keys() & {"tag", "value"} else _guessed(sheet, choices)
    choices.require(sheet, layout.header.cells)
    _refuse_a_table_above(sheet, layout.header)
    if isinstance(layout, Wide) and "time" in choices.columns:
        return replace(layout, header=with_chosen_time(layout.header, choices), clocks=())
    return layout


def _refuse_a_table_above(sheet: Sheet, header: Header) -> None:
    kinds = ({kind_of(cell) for cell in row[:20]} - {Kind.BLANK} for row in header.titles)
    if sum(found == {Kind.TIME, Kind.NUMBER} for found in kinds) > 1:
        line = sheet.lines[len(header.titles)]
        raise ReadingsError(f"{sheet.place(line)}: another header starts here. Give each table its own file.")


def _as_chosen(sheet: Sheet, choices: Choices) -> Long:
    by_name = not all(name.isdecimal() for name in choices.columns.values())
    index = next((index for index, row in enumerate(sheet.head) if by_name and not choices.lacking(row)), None)
    header = _usual_header(sheet)[0] if index is None else header_at(sheet, index)
    choices.require(sheet, header.cells)
    header = with_chosen_time(header, choices)
    tag = choices.column("tag", header.cells)
    tag = column_with_tags(sheet, header, choices.tags) if tag is None else tag
    layout = find_logger(sheet, header, choices) if tag is None else long_layout(sheet, header, tag, choices)
    if layout is None:
        raise ReadingsError(
            f"{sheet.name}: no column, title line or name holds a sensor's tag. "
            "Name the column of tags too, with --columns tag=HEADING, or put the tag in the file's name."
        )
    return layout


def _usual_header(sheet: Sheet) -> tuple[Header, int | None]:
    """Return the header above the first numbers, and its row if it has names."""
    start = first_row_of_values(sheet)
    if start is None:
        rows = [row for row in sheet.head if not is_comment(row[0])] or sheet.head
        found = max(rows, key=lambda row: len(filled(row)))
        raise ReadingsError(
            f"{sheet.name}: found no readings, only text such as {listed(quoted(found[c]) for c in filled(found))}. "
            "Give a column per tag and a row per snapshot."
        )
    names = row_of_names(sheet, start)
    return no_header(sheet, start) if names is None else header_at(sheet, names), names


def _guessed(sheet: Sheet, choices: Choices) -> Layout:
    tags = choices.tags
    wide, long = find_wide(sheet, tags), find_long_by_headings(sheet, choices)
    if long and long.sensors:
        return long
    column = _column_of_tags(sheet, tags, beside=wide)
    if wide and column is None and not _may_be_a_title(sheet, wide):
        return wide
    header, names = (long.header, len(long.header.titles)) if long else _usual_header(sheet)
    header = with_chosen_time(header, choices)
    numeric = _numeric_columns(sheet, header)
    is_whole_row = names is None and len(numeric) == len(tags.names)
    if titled := named_in_titles(header, tags):
        return titled
    if column is not None and not (is_whole_row and len(numeric) > 2 and column in numeric):
        return long_layout(sheet, header, column, choices)
    if header.time_columns and not is_whole_row and (logger := find_logger(sheet, header, choices)):
        return logger
    if wide and _is_above_numbers(wide, sheet.head[header.start :]):
        return wide
    return long or _bare(sheet, header, numeric, tags)


def _numeric_columns(sheet: Sheet, header: Header) -> list[int]:
    rows = sheet.head[header.start :]
    return [c for c in range(len(header.cells)) if c not in header.time_columns and may_hold_numbers(rows, c)]


def _is_above_numbers(wide: Wide, rows: list[Row]) -> bool:
    return any(match and holds_numbers(rows, column) for column, match in enumerate(wide.matches))


def _may_be_a_title(sheet: Sheet, wide: Wide) -> bool:
    """Say whether the row with the one tag may be a line such as "Site, PT1" above the real header."""
    cells = wide.header.cells
    if len(wide.sensors) > 1 or is_blank(cells[0]) or any(map(is_time_heading, cells)):
        return False
    start = first_row_of_values(sheet)
    if start is None:
        return False
    names = row_of_names(sheet, start)
    is_above_header = names is not None and names > wide.row
    if names != wide.row and (wide.has_times or (is_above_header and len(filled(sheet.head[start])) > len(cells))):
        return True
    return not _is_above_numbers(wide, sheet.head[start:]) and count_values(sheet.head[start]) > 1


def _bare(sheet: Sheet, header: Header, numeric: list[int], tags: Tags) -> Bare:
    rows = sheet.head[header.start :]
    if len(numeric) == 1 and not header.time_columns and len(filled(rows[0])) == 1:
        return Bare(header, numeric)
    if header.named:
        raise tags.no_match(sheet.name, [header.cells[c] for c in filled(header.cells)], "column")
    if any(Kind.TEXT in column_kinds(rows[:1], c) for c in range(len(header.cells))):
        raise tags.no_match(sheet.name, [cell for row in rows for cell in row if kind_of(cell) is Kind.TEXT], "tag")
    if len(rows) > 1 and _are_ids(rows[0]) and not all(is_whole(rows[1][c]) for c in filled(rows[1])):
        raise tags.no_match(sheet.name, [cell_text(cell) for cell in rows[0]], "column")
    first = min(filled(row)[0] for row in rows)
    first = first if sheet.noun == "row" else 0  # in a workbook, the table may stand anywhere
    return Bare(header, [c for c in range(first, len(header.cells)) if c not in header.time_columns])


def _are_ids(row: Row) -> bool:
    """Several whole numbers, all different, are names rather than readings."""
    cells = [cell_text(row[column]) for column in filled(row)]
    return len(set(cells)) == len(cells) > 3 and all(map(is_whole, cells))


def _column_of_tags(sheet: Sheet, tags: Tags, beside: Wide | None) -> int | None:
    """Return the column down which the tags run, if that is a better reading than a row of them."""
    if beside and sum(match is not None for match in beside.matches) > 2:
        return None
    rows = sheet.head[first_row_of_values(sheet) or 0 :]
    rows = [row for row in rows if has_value(row[:_COLUMNS_FOR_TAGS]) and not is_comment(row[0])]
    spelled: dict[int, int] = {}
    for column in range(min(_COLUMNS_FOR_TAGS, max(map(len, sheet.head)))):
        texts = {cell for row in rows if kind_of(cell := cell_at(row, column)) is Kind.TEXT}
        spelled[column] = len({match.sensor for match in map(tags.match, texts) if match})
    best = max(spelled, key=spelled.__getitem__)
    if spelled[best] > bool(beside):
        return best
    return _column_of_numbered_tags(sheet, tags, beside)


def _column_of_numbered_tags(sheet: Sheet, tags: Tags, beside: Wide | None) -> int | None:
    """Numbers are tags only where every one in their column is."""
    if Kind.NUMBER in tags.kinds_of_no_tag:
        return None
    for column in range(min(8, max(map(len, sheet.head)))):
        numbers = [cell for row in sheet.head if kind_of(cell := cell_at(row, column)) is Kind.NUMBER]
        found = [cell for cell in numbers if tags.match(cell)]
        is_list = len(set(found)) > 2 and len(found) == len(numbers) and max(map(len, map(filled, sheet.head))) > 1
        if is_list and (not beside or (len(set(found)) == len(found) and count_values(beside.header.cells) == 2)):
            return column
    return None
