"""Readings from any source."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from leakloc.errors import ReadingsError
from leakloc.readings.formats.files import is_tabular, open_sheets
from leakloc.readings.formats.json_tables import record_rows
from leakloc.readings.formats.sheets import Sheet, cell_at
from leakloc.readings.records import Readings, Sensor
from leakloc.readings.tables.header import count_values
from leakloc.readings.tables.layouts import Bare, Layout, Long, Wide, find_layout
from leakloc.readings.tables.long import read_long
from leakloc.readings.tables.memory import SOURCE, read_array, read_mappings
from leakloc.readings.tables.tags import Tags, tags_of
from leakloc.readings.tables.wide import read_bare, read_wide


def read_readings(
    source: Any, sensors: Sequence[Sensor], *, dayfirst: bool | None = None, max_rows: int | None = None
) -> Readings:
    """Read snapshots of `sensors`, and convert them to m and L/s.

    `source` is a path, an Upload, a DataFrame, {tag: value}, a list of such (each with an optional "time"), or a row
    or rows in the sensors' order. `dayfirst` settles dates such as 03/04/2025. `max_rows` lowers the limit on rows.
    """
    if isinstance(source, Readings):
        if source.values.shape[1] != len(sensors):
            raise ReadingsError(f"{source.source}: read for {source.values.shape[1]} sensors, not {len(sensors)}.")
        return source
    tags = tags_of(tuple(sensors))
    if hasattr(source, "to_dict") and getattr(source, "ndim", 0) == 1:  # a pandas Series
        source = source.to_numpy() if list(source.index) == list(range(len(source))) else source.to_dict()
    if is_tabular(source):
        with open_sheets(source, tags.names) as sheets:
            return _read_sheets(sheets, tags, dayfirst, max_rows)
    records = [source] if isinstance(source, Mapping) else list(source) if isinstance(source, Iterator) else source
    if not (isinstance(records, list | tuple) and records and isinstance(records[0], Mapping)):
        return read_array(records, tags, max_rows)
    if "tag" in records[0] and "value" in records[0] and "tag" not in tags.exact:
        return _read_sheets([Sheet(SOURCE, record_rows(SOURCE, lambda: records))], tags, dayfirst, max_rows)
    return read_mappings(records, tags, dayfirst, max_rows)


def _read_sheets(sheets: list[Sheet], tags: Tags, dayfirst: bool | None, max_rows: int | None) -> Readings:
    """Read the sheet with the most sensors, and those that add other sensors at the same times."""
    found: list[tuple[Sheet, Layout, set[int]]] = []
    errors = []
    for sheet in sheets:
        try:
            layout = find_layout(sheet, tags)
            found.append((sheet, layout, _sensors_seen(sheet, layout, tags)))
        except ReadingsError as error:
            errors.append((sum(map(len, sheet.head)), error))
    if not found:
        raise max(errors, key=lambda item: item[0])[1]
    found.sort(key=lambda item: (-len(item[2]), -sum(map(len, item[0].head)) * isinstance(item[1], Bare)))
    (sheet, layout, seen), *others = found
    readings = _read_layout(sheet, layout, tags, dayfirst, max_rows)
    for sheet, layout, sensors in others:
        if not sensors:
            continue
        more = None if sensors & seen else _read_layout(sheet, layout, tags, dayfirst, max_rows)
        if more is not None and _same_rows(readings, more):
            np.copyto(readings.values, more.values, where=np.isnan(readings.values))
            notes, seen = more.warnings, seen | sensors
        else:
            notes = (f"{sheet.name}: not read, as it repeats sensors or has other times than {readings.source}.",)
        readings = replace(readings, warnings=readings.warnings + notes)
    return readings


def _sensors_seen(sheet: Sheet, layout: Layout, tags: Tags) -> set[int]:
    if isinstance(layout, Bare) or not any(map(count_values, sheet.head[layout.header.start :])):
        return set()
    matches = layout.matches if isinstance(layout, Wide) else (tags.match(cell_at(r, layout.tag)) for r in sheet.head)
    return {match.sensor for match in matches if match}


def _read_layout(sheet: Sheet, layout: Layout, tags: Tags, dayfirst: bool | None, max_rows: int | None) -> Readings:
    if isinstance(layout, Wide):
        return read_wide(sheet, layout, tags, dayfirst, max_rows)
    if isinstance(layout, Long):
        return read_long(sheet, layout, tags, dayfirst, max_rows)
    return read_bare(sheet, layout, tags, dayfirst, max_rows)


def _same_rows(one: Readings, other: Readings) -> bool:
    first, second = one.instants(), other.instants()
    if first is None or second is None:
        return first is second and len(one.values) == len(other.values)
    return np.array_equal(first, second)
