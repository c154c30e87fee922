"""Readings with a column per sensor, named by tag or by position."""

import re
from dataclasses import replace

from leakloc.errors import ReadingsError
from leakloc.readings.formats.sheets import Row, Sheet, is_blank
from leakloc.readings.records import Readings
from leakloc.readings.tables.body import Column, Grid, read_grid
from leakloc.readings.tables.header import Header, holds_numbers
from leakloc.readings.tables.layouts import Bare, Wide
from leakloc.readings.tables.quality import QUALITY_HEADINGS
from leakloc.readings.tables.tags import Tags, match_warnings
from leakloc.readings.text.headings import cell_text, split_unit
from leakloc.readings.units import measures
from leakloc.readings.wording import counted, quoted

_QUALITY_OF = re.compile(rf"(.+?)[\W_]+(?:{'|'.join(QUALITY_HEADINGS)})\W*", re.IGNORECASE)


def read_wide(sheet: Sheet, layout: Wide, tags: Tags, dayfirst: bool | None, max_rows: int | None) -> Readings:
    header, rows = layout.header, sheet.head[layout.header.start :]
    qualities = _quality_columns(layout, rows, tags)
    columns: dict[int, Column] = {}
    for index, match in enumerate(layout.matches):
        if match is None:
            continue
        if twin := columns.get(match.sensor):
            raise ReadingsError(
                f"{sheet.name}: columns {twin.index + 1} ({quoted(header.name(twin.index))}) and {index + 1} "
                f"({quoted(header.name(index))}) both hold sensor {twin.name}. Remove or rename one."
            )
        column = _column(sheet, header, tags, index, match.sensor, match.unit or header.unit_in_row(index))
        columns[match.sensor] = replace(column, quality=qualities.get(match.sensor))
    grid = read_grid(sheet, header, list(columns.values()), len(tags.names), dayfirst, max_rows)
    others = {*header.time_columns, *qualities.values()}
    shown = [
        index
        for index, cell in enumerate(header.cells)
        # An unnamed first column is a row count.
        if index not in others and (not is_blank(cell) or (index and holds_numbers(rows, index)))
    ]
    notes = match_warnings(sheet.name, tags, [header.name(i) for i in shown], [layout.matches[i] for i in shown])
    return _as_readings(sheet, grid, notes)


def _column(sheet: Sheet, header: Header, tags: Tags, index: int, sensor: int, unit: str | None) -> Column:
    unit = unit or header.unit_in_titles(index, tags.sensors[sensor].kind)
    return Column(index, tags.names[sensor], tags.unit(sensor, unit), sensor, tags.factor(sensor, unit, sheet.name))


def _quality_columns(layout: Wide, rows: list[Row], tags: Tags) -> dict[int, int]:
    """Return, by sensor, the columns such as "P1 quality" that hold words."""
    found = {}
    for index, (cell, match) in enumerate(zip(layout.header.cells, layout.matches, strict=True)):
        named = None if match else _QUALITY_OF.fullmatch(cell_text(cell)[:200])
        if named and (sensor := tags.find(named[1])) is not None and not holds_numbers(rows, index):
            found[sensor] = index
    return found


def read_bare(sheet: Sheet, layout: Bare, tags: Tags, dayfirst: bool | None, max_rows: int | None) -> Readings:
    header, count = layout.header, len(tags.names)
    if len(layout.columns) == 1 and count > 1 and not header.time_columns:
        (index,) = layout.columns
        name, unit = split_unit(header.name(index))
        unit = unit or header.unit_in_row(index)
        grid = read_grid(sheet, header, [Column(index, name, unit, 0)], 1, dayfirst)
        _check_count(sheet, "the column", len(grid.values), count)
        # "Pressure [bar]" says nothing of the flow meters among the sensors.
        fitting = [unit is not None and measures(unit, sensor.kind) for sensor in tags.sensors]
        units = [unit if fits or not any(fitting) else None for fits in fitting]
        factors = [_column(sheet, header, tags, index, sensor, units[sensor]).factor for sensor in range(count)]
        return _as_readings(sheet, replace(grid, values=grid.values.T * factors), [])
    _check_count(sheet, f"{sheet.noun} {sheet.lines[header.start]}", len(layout.columns), count)
    columns = [_column(sheet, header, tags, index, sensor, None) for sensor, index in enumerate(layout.columns)]
    return _as_readings(sheet, read_grid(sheet, header, columns, count, dayfirst, max_rows), [])


def _check_count(sheet: Sheet, part: str, found: int, expected: int) -> None:
    if found != expected:
        raise ReadingsError(
            f"{sheet.name}: {part} has {counted(found, 'value')} and no tags, but the model has "
            f"{counted(expected, 'sensor')}. Give one value per sensor in the model's order (NaN for a missing one), "
            "or name the tags in a header."
        )


def _as_readings(sheet: Sheet, grid: Grid, notes: list[str]) -> Readings:
    timeline, rows = grid.timeline, len(grid.values)
    warnings = [*notes, *grid.warnings]
    if timeline is None or timeline.times is None:
        return Readings(grid.values, None, None, (*warnings, *undated_warning(sheet, timeline is not None)), sheet.name)
    offsets = None if timeline.utc_offsets_s is None else timeline.utc_offsets_s[:rows]
    return Readings(grid.values, timeline.times[:rows], offsets, tuple(warnings), sheet.name)


def undated_warning(sheet: Sheet, has_times: bool) -> list[str]:
    note = f"{sheet.name}: the times have no dates, so they are not used. Write them like 2025-03-04 13:30:00."
    return [note] if has_times else []
