"""Readings in a JSON body. A program's slip is refused here, where in a person's file it would get a warning."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import ValidatorFunctionWrapHandler, WrapValidator
from pydantic_core import ValidationError

from leakloc.errors import ReadingsError
from leakloc.readings import Readings, Sensor, read_readings

_TIME = "time"


def _one_message(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Pydantic would complain once for each form that the value might have had."""
    try:
        return validate(value)
    except ValidationError:
        rows = value if isinstance(value, list) else [value]
        for row in rows:
            for tag, cell in row.items() if isinstance(row, dict) else ():
                if isinstance(cell, bool | list | dict):
                    raise ValueError(f"the value of {tag[:64]!r} must be a number, or null if it is missing") from None
        raise ValueError('must be values by tag, such as {"J1": 16.2}, or a list of such') from None


_Snapshot = dict[str, float | str | None]
Snapshots = Annotated[_Snapshot | list[_Snapshot], WrapValidator(_one_message)]


def not_finite(place: str, value: float) -> ReadingsError:
    return ReadingsError(f"{place} is {'NaN' if math.isnan(value) else 'infinite'}. Send a number, or null if missing.")


def read_snapshots(snapshots: Snapshots, sensors: Sequence[Sensor], dayfirst: bool | None, field: str) -> Readings:
    rows = snapshots if isinstance(snapshots, list) else [snapshots]
    known = {sensor.tag.casefold() for sensor in sensors} | {_TIME}
    for index, row in enumerate(rows):
        place = f"{field}[{index}]" if isinstance(snapshots, list) else field
        for tag, value in row.items():
            if tag.strip().casefold() not in known:
                raise ReadingsError(
                    f"{place}: the model has no sensor {tag[:64]!r}. GET /v1/models/NAME lists its tags."
                )
            if isinstance(value, float) and not math.isfinite(value):
                raise not_finite(f"{place}: sensor {tag}", value)
    return read_readings(rows, sensors, dayfirst=dayfirst)
