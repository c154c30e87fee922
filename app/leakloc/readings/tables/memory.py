"""Readings that a program hands over. A slip there is a bug to report, so little is ignored."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import ReadingsError
from leakloc.readings import limits
from leakloc.readings.records import Readings
from leakloc.readings.tables.tags import Tags, match_warnings
from leakloc.readings.text.cells import Kind, NumberReader, blank_out_codes, kind_of, missing_warning
from leakloc.readings.text.date_order import Order
from leakloc.readings.text.headings import is_time_heading
from leakloc.readings.text.times import Timeline, TimeReader
from leakloc.readings.wording import counted, listed, quoted

SOURCE = "readings"


def read_mappings(
    records: Sequence[Mapping[Any, Any]], tags: Tags, order: Order | None, max_rows: int | None
) -> Readings:
    """Read a snapshot from each {tag: value}, with its "time" if it has one.

    Among readings with times, which come from loggers, an unknown tag costs only its own readings.
    """
    limits.check_shape(SOURCE, len(records), len(tags.names), max_rows)

    def place(row: int) -> str:
        return f"{SOURCE}, row {row + 1}" if len(records) > 1 else SOURCE

    values = np.full((len(records), len(tags.names)), np.nan)
    factors = np.tile(tags.factors, (len(records), 1))
    times: list[Any] = [None] * len(records)
    gaps = np.zeros(len(tags.names), dtype=int)
    unknown: dict[Any, int] = {}  # with the first row of each
    for row, record in enumerate(records):
        if not isinstance(record, Mapping):
            raise ReadingsError(f"{place(row)}: expected {{tag: value}} like the first row, not {quoted(record)}.")
        found: dict[int, float] = {}
        for key, value in record.items():
            sensor = tags.exact.get(key)
            if sensor is None:
                if _names_the_time(key, tags):
                    times[row] = value if times[row] is None else _date_and_clock(times[row], value)
                    continue
                match = None if key in unknown else tags.match(key)
                if match is None or (match.doubt and not match.unit):
                    unknown.setdefault(key, row)
                    limits.check_shape(SOURCE, 1, len(unknown))
                    continue
                sensor = match.sensor
                factors[row, sensor] = tags.factor(sensor, match.unit, place(row))
            if sensor in found:
                raise ReadingsError(f"{place(row)}: sensor {tags.names[sensor]} is given twice. Keep one value.")
            if type(value) is not float or value - value != 0:
                value = _number(value, f"{place(row)}, {tags.names[sensor]}", tags.unit(sensor, None))
                gaps[sensor] += math.isnan(value)
            found[sensor] = value
        values[row, list(found)] = list(found.values())
    has_times = any(time is not None for time in times)
    if unknown and (not has_times or np.isnan(values).all()):
        key, row = next(iter(unknown.items()))
        raise _unknown_tag(key, place(row), tags)
    warnings = _blank_out_missing(values, gaps, tags)
    if unknown:
        warnings += match_warnings(SOURCE, tags, list(unknown), [None] * len(unknown))
    _require_a_value(values)
    if not has_times:
        return Readings(values * factors, warnings=tuple(warnings))
    timeline = _read_times(times, TimeReader(SOURCE, place, order))
    return Readings(values * factors, timeline.times, timeline.utc_offsets_s, (*timeline.warnings, *warnings))


def _names_the_time(key: Any, tags: Tags) -> bool:
    return key == "time" or (is_time_heading(key) and not tags.match(key))


def _unknown_tag(key: Any, place: str, tags: Tags) -> ReadingsError:
    hint = tags.suggest(str(key)) or f" The model's tags are {listed(map(quoted, tags.names))}."
    return ReadingsError(f"{place}: {quoted(key)} is an unknown tag.{hint}")


def _blank_out_missing(values: Floats, gaps: Ints, tags: Tags) -> list[str]:
    """Turn the codes for a missing value into NaN, and warn of them and of each sensor's `gaps`."""
    absent = np.isnan(values)
    codes = blank_out_codes(values)
    if codes:
        gaps = gaps + (np.isnan(values) & ~absent).sum(axis=0)
    return missing_warning(SOURCE, tags.names, gaps.tolist(), codes) if gaps.any() else []


def _read_times(times: list[Any], reader: TimeReader) -> Timeline:
    """Every row must have a date."""
    cells = ["" if time is None else str(time) if isinstance(time, np.datetime64) else time for time in times]
    timeline = reader.read(cells)
    if timeline.times is None or not timeline.known.all():
        first = int(timeline.known.argmin())
        raise reader.unreadable(first, cells[first])
    return timeline


def _date_and_clock(one: Any, other: Any) -> tuple[Any, Any]:
    return (other, one) if ":" in str(one) else (one, other)


def _number(value: Any, place: str, unit: str | None) -> float:
    """Return a finite number, or NaN for a missing one."""
    if value is None or type(value).__name__ == "NAType":
        return math.nan
    if isinstance(value, str):
        if kind_of(value) in (Kind.NUMBER, Kind.MISSING, Kind.BLANK):
            return float(NumberReader(lambda _: place, lambda _: unit).read([value])[0])
    elif not isinstance(value, bool) and (isinstance(value, Real) or type(value).__name__ == "Decimal"):
        if not (abs(value) > 1e308 if isinstance(value, int) else math.isinf(value)):
            return float(value)
        raise ReadingsError(f"{place}: the value is not finite. Give null (None) for a missing reading.")
    raise ReadingsError(f"{place}: {quoted(value)} is not a number. Give null (None) for a missing reading.")


def read_array(source: Any, tags: Tags, max_rows: int | None) -> Readings:
    """Read one row, or rows, in the sensors' order. Only among several rows may a value be NaN."""
    count = len(tags.names)
    try:
        has_flags = isinstance(source, list | tuple) and bool in set(map(type, source))
        array = np.asarray(source, dtype=object if has_flags else None)
    except ValueError:
        raise ReadingsError(f"{SOURCE}: the rows differ in length. Give {count} values in each.") from None
    if array.ndim not in (1, 2):
        raise ReadingsError(
            f"{SOURCE}: expected a file, a DataFrame, {{tag: value}}, or rows of {counted(count, 'value')}, "
            f"not {f'an array of shape {array.shape}' if array.ndim else type(source).__name__}."
        )
    if array.shape == (count, 1) and count > 1:
        array = array[:, 0]
    if array.shape[-1] != count:
        raise ReadingsError(
            f"{SOURCE}: expected {counted(count, 'value')} in a row, one per sensor in the model's order, but got "
            f"{array.shape[-1]}. To leave sensors out, give {{tag: value}}."
        )
    rows = array.reshape(-1, count)
    limits.check_shape(SOURCE, len(rows), count, max_rows)

    def place(sensor: int) -> str:
        return f"{SOURCE}, value {sensor + 1} ({tags.names[sensor]})"

    if rows.dtype.kind in "fiu":
        values = np.ma.filled(source.astype(float), np.nan) if hasattr(source, "mask") else rows.astype(float)
        values = values.reshape(-1, count)
    else:
        cells = [[_number(cell, place(s), tags.unit(s, None)) for s, cell in enumerate(row)] for row in rows.tolist()]
        values = np.array(cells).reshape(-1, count)
    if array.ndim == 1 and not np.isfinite(values).all():
        sensor = int(np.isfinite(values[0]).argmin())
        raise ReadingsError(
            f"{place(sensor)}: {array[sensor]} is not a finite number. To leave a sensor out, give {{tag: value}}."
        )
    codes = blank_out_codes(values)
    missing = np.isnan(values)
    warnings = missing_warning(SOURCE, tags.names, missing.sum(axis=0).tolist(), codes) if missing.any() else []
    _require_a_value(values)
    values *= tags.factors
    return Readings(values, warnings=tuple(warnings))


def _require_a_value(values: Floats) -> None:
    if np.isnan(values).all():
        raise ReadingsError(f"{SOURCE}: there is no reading at all. Give a value for at least one sensor.")
