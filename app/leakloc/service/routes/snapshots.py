"""Readings in a JSON body."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import PlainValidator

from leakloc.errors import InputError, ReadingsError
from leakloc.readings import Readings, Sensor, read_readings

_Snapshot = dict[str, float | str | None]
_Snapshots = _Snapshot | list[_Snapshot]


def check_shape(value: Any) -> Any:
    """Stop at the first fault. Pydantic would list every one, for each form that the value might have had."""
    for row in value if isinstance(value, list) else [value]:
        if not isinstance(row, dict):
            raise ValueError('must be values by tag, such as {"J1": 16.2}, or a list of such')
        for tag, cell in row.items():
            if isinstance(cell, bool | list | dict):
                raise ValueError(f"the value of {tag[:64]!r} must be a number, or null if it is missing")
    return value


Snapshots = Annotated[_Snapshots, PlainValidator(check_shape, json_schema_input_type=_Snapshots)]


def read_snapshots(
    snapshots: Snapshots,
    sensors: Sequence[Sensor],
    dayfirst: bool | None,
    field: str,
    max_rows: int | None = None,
    **options: Any,
) -> Readings:
    """Read the body's `field`. NaN is no JSON, so unlike null it is taken for the sender's mistake."""
    rows = snapshots if isinstance(snapshots, list) else [snapshots]
    if not rows:
        raise ReadingsError(f"{field}: the list is empty. Send at least one snapshot.")
    for index, row in enumerate(rows):
        for tag, value in row.items():
            if isinstance(value, float) and not math.isfinite(value):
                place = f"{field}[{index}]" if isinstance(snapshots, list) else field
                fault = "NaN" if math.isnan(value) else "infinite"
                raise ReadingsError(f"{place}: sensor {tag[:64]} is {fault}. Send a number, or null if it is missing.")
    try:
        return replace(read_readings(rows, sensors, dayfirst=dayfirst, max_rows=max_rows, **options), source=field)
    except InputError as error:  # the reader calls whatever it is handed "readings"
        raise type(error)(re.sub("^readings", field, str(error))) from None


def read_pressures(pressures: list[float | None], sensors: Sequence[Sensor]) -> Readings:
    if len(pressures) != len(sensors):
        raise ReadingsError(
            f"pressures: expected {len(sensors)} values, one per sensor, but got {len(pressures)}."
            ' Send null for a missing one, or send "readings" by tag.'
        )
    by_tag: _Snapshot = {sensor.tag: value for sensor, value in zip(sensors, pressures, strict=True)}
    return read_snapshots(by_tag, sensors, None, "pressures")
