"""A file's readings, for each district that it is meant for."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import numpy as np

from leakloc.errors import ReadingsError
from leakloc.feeds.districts import District, Districts
from leakloc.feeds.values import Reading
from leakloc.readings import Readings, read_readings
from leakloc.readings.formats.bundles import Member
from leakloc.readings.problems import AmbiguousDateError, NoReadingsError
from leakloc.readings.reading import day_comes_first
from leakloc.readings.timezones import LocalTimes, milliseconds
from leakloc.readings.units import to_si
from leakloc.readings.wording import listed


def read_file(
    path: Path, owner: District | None, districts: Districts, neighbours: Callable[[], list[Path]]
) -> tuple[list[Reading], list[str]]:
    """Returns warnings too. Without an `owner`, each district takes its own tags. `neighbours` come oldest first."""
    owners, found, lacking = [owner] if owner else list(districts.served.values()), [], None
    for district in owners:
        try:
            found.append((district, _rows(path, district, neighbours)))
        except NoReadingsError as error:
            lacking = error
    if lacking and not found:
        raise lacking
    readings = [reading for district, rows in found for reading in _readings(rows, district)]
    if not owner and (shared := sorted(filter(districts.is_ambiguous, {reading.tag for reading in readings}))):
        raise ReadingsError(
            f"Several districts have the tags {listed(shared)}. Put the file in a folder with its district's name. "
            "If they share a sensor, give it the same address in their sensors files."
        )
    # To each of several districts, the others' columns are unknown ones.
    return readings, list(found[0][1].warnings) if len(found) == 1 else []


def _rows(path: Path, district: District, neighbours: Callable[[], list[Path]]) -> Readings:
    def read(dayfirst: bool | None) -> Readings:
        zone, columns = district.timezone, district.columns
        return read_readings(
            [Member(path)], district.sensors, dayfirst=dayfirst, timezone=zone, columns=columns, align=False
        )

    try:
        rows = read(district.dayfirst)
    except AmbiguousDateError as error:
        if (dayfirst := day_comes_first(neighbours(), district.sensors, district.columns)) is None:
            raise AmbiguousDateError(error.doubt, "Set the order of dates in the district's set-up.") from None
        rows = read(dayfirst)
    if rows.times is None:
        raise ReadingsError("It has no times. Add a column with the date and time of each row.")
    return rows if rows.offsets_written or district.timezone is None else _as_written(rows, district.timezone)


def _as_written(rows: Readings, zone: str) -> Readings:
    """Without offsets, unless the file has the hour that autumn repeats. Its two passes may go in different posts."""
    assert rows.times is not None
    local = LocalTimes.of(milliseconds(rows.times), zone)
    return rows if (local.first_s != local.second_s).any() else replace(rows, utc_offsets_s=None)


def _readings(rows: Readings, district: District) -> Iterator[Reading]:
    assert rows.times is not None
    times: list[datetime] = rows.times.astype("datetime64[ms]").tolist()
    if rows.utc_offsets_s is not None:
        offsets = (timezone(timedelta(seconds=offset_s)) for offset_s in rows.utc_offsets_s.tolist())
        times = [time.replace(tzinfo=offset) for time, offset in zip(times, offsets, strict=True)]
    values = rows.values / [to_si(sensor.unit, sensor.kind) for sensor in district.sensors]
    for row, column in np.argwhere(np.isfinite(values)).tolist():
        # Twelve digits undo the rounding of the way to SI units and back.
        yield Reading(district.name, district.sensors[column].tag, times[row], float(f"{values[row, column]:.12g}"))
