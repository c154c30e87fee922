"""Readings from any source."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from leakloc.errors import InputError, ReadingsError
from leakloc.readings.alignment import aligned
from leakloc.readings.formats.bundles import Member, are_files, is_tabular
from leakloc.readings.formats.json_tables import record_rows
from leakloc.readings.formats.sheets import Sheet
from leakloc.readings.records import Readings, Sensor
from leakloc.readings.series import Log
from leakloc.readings.stray_dates import without_stray_dates
from leakloc.readings.tables.choices import Choices, split_columns
from leakloc.readings.tables.collecting import proven_order, read_files, read_sheet
from leakloc.readings.tables.memory import SOURCE, read_array, read_mappings
from leakloc.readings.tables.tags import Tags, tags_of
from leakloc.readings.text.cells import is_about_blanks
from leakloc.readings.text.date_order import order_of
from leakloc.readings.timezones import checked_timezone, in_timezone, is_implied, timezone_of

_MOST_ASKED = 60  # files, for the order of day and month


def read_readings(
    source: Any,
    sensors: Sequence[Sensor],
    *,
    dayfirst: bool | None = None,
    max_rows: int | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | str | None = None,
    align: bool = True,
) -> Readings:
    """Read snapshots of `sensors`, and convert them to m and L/s.

    `source` is a file, a folder or a zip, as a path or an Upload; a DataFrame; a list of any of those; {tag: value}, or
    a list of such, each with an optional "time"; a list of {"time", "tag", "value"}; or rows in the sensors' order.

    `dayfirst` settles dates such as 03/04/2025. `max_rows` lowers the limit on rows. With `timezone`, the times are
    that zone's wall clock. `columns` gives the headings of the time, tag, value, channel, unit and quality, or of a
    sensor by its tag. Without `align`, loggers with clocks of their own give a row for each distinct time, and
    a second reading of one time corrects the first.

    Readings that were read before keep their rows.
    """
    timezone = None if timezone is None else checked_timezone(timezone)
    if isinstance(source, Readings):
        if source.values.shape[1] != len(sensors):
            raise ReadingsError(f"{source.source}: read for {source.values.shape[1]} sensors, not {len(sensors)}.")
        return in_timezone(source, timezone)
    if hasattr(source, "to_dict") and getattr(source, "ndim", 0) == 1:  # a pandas Series
        source = source.to_numpy() if list(source.index) == list(range(len(source))) else source.to_dict()
    elif isinstance(source, Iterator) and not is_tabular(source):
        source = list(source)
    in_files = is_tabular(source) or are_files(source)
    choices = Choices(tags_of(tuple(sensors), strict=not in_files), order_of(dayfirst), max_rows, timezone)
    choices = _with_columns(replace(choices, is_stream=not align), columns)
    found = read_files(source, choices) if in_files else _read_values(source, choices)
    if not align:
        # A stream loses its stray dates, as files do. A program's snapshots each get an answer, whatever their dates.
        found = found if in_files else without_stray_dates(found)
        return found.rows(max_rows=max_rows) if isinstance(found, Log) else found
    rows = aligned(found, sensors, max_rows)
    if isinstance(found, Readings) and len(rows.values) < len(found.values):
        # The empty cells were only the other loggers' times.
        return replace(rows, warnings=tuple(warning for warning in rows.warnings if not is_about_blanks(warning)))
    return rows


def read_reference(
    source: Any, sensors: Sequence[Sensor], *, timezone: str | None, **options: Any
) -> tuple[Readings | None, str | None]:
    """Read a reference, if `source` is one, and return it with the zone in which to read what is compared with it.

    That is `timezone` or, where this is unknown or was itself only implied, the zone that the reference implies.
    """
    timezone = None if timezone is None else checked_timezone(timezone)
    if source is None:
        return None, timezone
    reference = read_readings(source, sensors, timezone=timezone, **options)
    if timezone is None or is_implied(timezone):
        timezone = timezone_of(reference) or timezone
    return reference, timezone


def day_comes_first(files: Sequence[Path], sensors: Sequence[Sensor], columns: str | None = None) -> bool | None:
    """By the last of a folder's files whose dates show it, if one does."""
    choices = _with_columns(Choices(tags_of(tuple(sensors), strict=False), None, None, None), columns)
    for path in files[: -_MOST_ASKED - 1 : -1]:
        with suppress(InputError):
            if (order := proven_order(Member(path), choices)) in ("day", "month"):
                return order == "day"
    return None


def _with_columns(choices: Choices, columns: Mapping[str, str] | str | None) -> Choices:
    if not columns:
        return choices
    roles, names = split_columns(columns, choices.tags)
    return replace(choices, tags=Tags(choices.tags.sensors, names, roles.get("channel", "")), columns=roles)


def _read_values(source: Any, choices: Choices) -> Readings | Log:
    tags = choices.tags
    records = [source] if isinstance(source, Mapping) else source
    if not (isinstance(records, list | tuple) and records and isinstance(records[0], Mapping)):
        return read_array(records, tags, choices.max_rows)
    keys = {str(key).lower() for key in records[0] if key not in tags.exact}
    if choices.columns or "tag" in keys:
        return read_sheet(Sheet(SOURCE, record_rows(SOURCE, lambda: records)), choices)
    return in_timezone(read_mappings(records, tags, choices.order, choices.max_rows), choices.timezone)
