"""Readings with a column per sensor, named by tag or by position."""

from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.formats.sheets import Row, Sheet, cell_at, is_blank
from leakloc.readings.problems import NoReadingsError
from leakloc.readings.records import Readings
from leakloc.readings.tables.body import Column, Grid, read_grid
from leakloc.readings.tables.choices import Choices
from leakloc.readings.tables.header import Header, holds_numbers, row_text
from leakloc.readings.tables.layouts import Bare
from leakloc.readings.tables.long_layout import UNIT_HEADINGS
from leakloc.readings.tables.parts import Part
from leakloc.readings.tables.quality import are_verdicts, before_quality, is_quality_heading
from leakloc.readings.tables.tags import Match, Tags, match_warnings
from leakloc.readings.tables.volumes import flows_from_volumes
from leakloc.readings.tables.wide_layout import Clock, Wide
from leakloc.readings.text.cells import Kind, kind_of, unit_in_cell
from leakloc.readings.text.dates import zone_in_title
from leakloc.readings.text.headings import cell_text, heading_words, split_unit
from leakloc.readings.timezones import in_timezone, milliseconds
from leakloc.readings.units import measures
from leakloc.readings.wording import counted, listed, quoted

_MOST_CELLS_HELD = 10_000_000


def read_wide(sheet: Sheet, layout: Wide, choices: Choices) -> list[Part]:
    """Return one part, or one for each logger that has its own time column."""
    layout = replace(layout, matches=_stated_units(sheet, layout, choices.tags))
    notes = _match_notes(sheet, layout, choices.tags)
    if not layout.clocks:
        return [_read_columns(sheet, layout, choices, notes)]
    rows = []
    for row in sheet.rows(layout.header.start):
        rows.append(row)
        if len(rows) * len(layout.matches) > _MOST_CELLS_HELD:
            raise limits.too_large(sheet.name, f"it has a time column per logger and over {_MOST_CELLS_HELD:,} cells")
    parts = []
    for clock in layout.clocks:
        try:
            parts.append(_read_columns(*_logger_table(sheet, layout, clock, rows), choices, []))
        except NoReadingsError:
            tags = listed(
                choices.tags.names[m.sensor] for m in layout.matches[clock.columns.start : clock.columns.stop] if m
            )
            notes = [*notes, f"{sheet.name}: there are no readings of {tags}."]
    if not parts:
        raise NoReadingsError(f"{sheet.name}: every reading is missing. Check the export.")
    first = parts[0].data
    return [replace(parts[0], data=replace(first, warnings=(*notes, *first.warnings))), *parts[1:]]


def _logger_table(sheet: Sheet, layout: Wide, clock: Clock, rows: list[tuple[int, Row]]) -> tuple[Sheet, Wide]:
    """Cut out one logger's columns, without the rows that only fill them up to the length of others."""
    header, part, width = layout.header, slice(clock.columns.start, clock.columns.stop), len(clock.columns)
    time_columns = tuple(column - part.start for column in clock.time_columns)
    own = (
        (line, row[part])
        for line, row in rows
        if kind_of(cell_at(row, clock.time_columns[:2][-1])) not in (Kind.BLANK, Kind.MISSING)
        or any(kind_of(cell_at(row, c)) is Kind.NUMBER for c in clock.columns if layout.matches[c])
    )
    titles = tuple(row for row in header.titles if zone_in_title(row_text(row)) is not None)
    units = [cell_at(header.units, column) if column in clock.time_columns else "" for column in clock.columns]
    narrow = Header((header.cells[part] + [""] * width)[:width], 0, units, time_columns, (), titles)
    return Sheet(sheet.name, own, noun=sheet.noun, notes=sheet.notes), Wide(narrow, layout.matches[part])


def _read_columns(sheet: Sheet, layout: Wide, choices: Choices, notes: list[str]) -> Part:
    header, tags = layout.header, choices.tags
    qualities = _quality_columns(layout, sheet.head[header.start :], tags)
    columns: dict[int, Column] = {}
    counters = {}
    for index, match in enumerate(layout.matches):
        if match is None:
            continue
        if twin := columns.get(match.sensor):
            raise ReadingsError(
                f"{sheet.name}: columns {twin.index + 1} ({quoted(header.name(twin.index))}) and {index + 1} "
                f"({quoted(header.name(index))}) both hold sensor {twin.name}. Remove one, or name the one to read, "
                f'as in --columns "{twin.name}={header.name(twin.index)}".'
            )
        sensor, unit = match.sensor, match.unit
        if litres := tags.volume_factor(match, unit, sheet.name):
            counters[sensor] = match.channel.says_counter
        factor = litres or tags.factor(sensor, unit, sheet.name)
        columns[sensor] = Column(
            index, tags.names[sensor], tags.unit(sensor, unit), sensor, factor, qualities.get(sensor)
        )
    grid = read_grid(sheet, header, list(columns.values()), len(tags.names), choices.order, choices.max_rows)
    readings = _as_readings(sheet, grid, notes, choices.timezone)
    for sensor, says_counter in counters.items():
        instants, tag = readings.instants(), tags.names[sensor]
        if instants is None:
            raise ReadingsError(
                f"{sheet.name}: {tag} is a volume, which gives no flow without dates and times. Add them."
            )
        litres_read = readings.values[:, sensor]
        litres_read[:], note = flows_from_volumes(
            milliseconds(instants), litres_read, says_counter, header.times_are_starts, sheet.name, tag
        )
        readings = replace(readings, warnings=(*readings.warnings, note))
    ranks = {match.sensor: match.rank for match in layout.matches if match}
    return Part.of(readings, ranks, grid.timeline)


def _stated_units(sheet: Sheet, layout: Wide, tags: Tags) -> list[Match | None]:
    """Return the matches, each with the unit that the table states for it, if any."""
    header, rows = layout.header, sheet.head[layout.header.start :]
    beside = _beside_each(layout, _names_units)

    def unit(index: int, match: Match) -> str | None:
        number = next((cell for row in rows if kind_of(cell := cell_at(row, index)) is Kind.NUMBER), "")
        in_column = (cell_text(cell_at(row, beside[index])) for row in rows if index in beside)
        stated = match.unit or header.unit_in_row(index) or unit_in_cell(number) or next(filter(None, in_column), None)
        return stated or header.unit_in_titles(index, tags.sensors[match.sensor].kind)

    return [match and match._replace(unit=unit(index, match)) for index, match in enumerate(layout.matches)]


def _names_units(words: str) -> bool:
    return words.rpartition(" ")[2] in UNIT_HEADINGS


def _names_quality(words: str) -> bool:
    return is_quality_heading(words) or before_quality(words) is not None


def _beside_each(layout: Wide, fits: Callable[[str], bool]) -> dict[int, int]:
    """Return, by each sensor's column, the one of the next two with such a heading. Every sensor must have one."""
    found = {}
    for index in (index for index, match in enumerate(layout.matches) if match):
        others = takewhile(lambda c: not layout.matches[c], range(index + 1, min(index + 3, len(layout.matches))))
        named = [c for c in others if fits(heading_words(layout.header.cells[c]))]
        if not named:
            return {}
        found[index] = named[0]
    return found


def _match_notes(sheet: Sheet, layout: Wide, tags: Tags) -> list[str]:
    header, rows = layout.header, sheet.head[layout.header.start :]
    others = {*header.time_columns, *_quality_columns(layout, rows, tags).values()}
    others.update(_beside_each(layout, _names_units).values())
    others.update(column for clock in layout.clocks for column in clock.time_columns)
    shown = [
        index
        for index, cell in enumerate(header.cells)
        # An unnamed first column is a row count.
        if index not in others and (not is_blank(cell) or (index and holds_numbers(rows, index)))
    ]
    return match_warnings(sheet.name, tags, [header.name(i) for i in shown], [layout.matches[i] for i in shown])


def _column(sheet: Sheet, header: Header, tags: Tags, index: int, sensor: int, unit: str | None) -> Column:
    unit = unit or header.unit_in_titles(index, tags.sensors[sensor].kind)
    return Column(index, tags.names[sensor], tags.unit(sensor, unit), sensor, tags.factor(sensor, unit, sheet.name))


def _quality_columns(layout: Wide, rows: list[Row], tags: Tags) -> dict[int, int]:
    """Return, by sensor, the columns such as "P1 quality" that hold words."""
    beside = _beside_each(layout, _names_quality)
    found = {
        match.sensor: beside[index]
        for index, match in enumerate(layout.matches)
        if match and index in beside and not holds_numbers(rows, beside[index])
    }
    for index, (cell, match) in enumerate(zip(layout.header.cells, layout.matches, strict=True)):
        named = None if match else before_quality(cell_text(cell))
        if named and (sensor := tags.find(named)) is not None and not holds_numbers(rows, index):
            found[sensor] = index
    return found or _quality_of_rows(layout, rows)


def _quality_of_rows(layout: Wide, rows: list[Row]) -> dict[int, int]:
    """A table's only column of "Good" and "Bad" is about all its sensors."""
    cells = layout.header.cells
    named = [c for c, match in enumerate(layout.matches) if not match and is_quality_heading(heading_words(cells[c]))]
    is_of_rows = len(named) == 1 and are_verdicts({cell_text(cell_at(row, named[0])) for row in rows} - {""})
    return dict.fromkeys(layout.sensors, named[0]) if is_of_rows else {}


def read_bare(sheet: Sheet, layout: Bare, choices: Choices) -> Part:
    header, tags, order = layout.header, choices.tags, choices.order
    count = len(tags.names)
    if len(layout.columns) == 1 and count > 1 and not header.time_columns:
        (index,) = layout.columns
        name, unit = split_unit(header.name(index))
        unit = unit or header.unit_in_row(index)
        grid = read_grid(sheet, header, [Column(index, name, unit, 0)], 1, order)
        _check_count(sheet, "the column", len(grid.values), count)
        # "Pressure [bar]" says nothing of the flow meters among the sensors.
        fitting = [unit is not None and measures(unit, sensor.kind) for sensor in tags.sensors]
        units = [unit if fits or not any(fitting) else None for fits in fitting]
        factors = [_column(sheet, header, tags, index, sensor, units[sensor]).factor for sensor in range(count)]
        return Part(_as_readings(sheet, replace(grid, values=grid.values.T * factors), [], None), {})
    _check_count(sheet, f"{sheet.noun} {sheet.lines[header.start]}", len(layout.columns), count)
    columns = [_column(sheet, header, tags, index, sensor, None) for sensor, index in enumerate(layout.columns)]
    grid = read_grid(sheet, header, columns, count, order, choices.max_rows)
    return Part.of(_as_readings(sheet, grid, [], choices.timezone), {}, grid.timeline)


def _check_count(sheet: Sheet, part: str, found: int, expected: int) -> None:
    if found != expected:
        raise NoReadingsError(
            f"{sheet.name}: {part} has {counted(found, 'value')} and no tags, but the model has "
            f"{counted(expected, 'sensor')}. Give one value per sensor in the model's order (NaN for a missing one), "
            "or name the tags in a header."
        )


def _as_readings(sheet: Sheet, grid: Grid, notes: list[str], timezone: str | None) -> Readings:
    timeline, rows = grid.timeline, len(grid.values)
    warnings = (*notes, *grid.warnings)
    if timeline is None or timeline.times is None:
        return Readings(grid.values, None, None, (*warnings, *undated_warning(sheet, timeline is not None)), sheet.name)
    readings = Readings(grid.values, timeline.times[:rows], None, warnings, sheet.name)
    if timeline.region:
        readings = replace(in_timezone(readings, timeline.region), offsets_written=True)
    elif timeline.utc_offsets_s is not None:
        readings = replace(readings, utc_offsets_s=timeline.utc_offsets_s[:rows])
    return in_timezone(readings, timezone)


def undated_warning(sheet: Sheet, has_times: bool) -> list[str]:
    note = f"{sheet.name}: the times have no dates, so they are not used. Write them like 2025-03-04 13:30:00."
    return [note] if has_times else []
