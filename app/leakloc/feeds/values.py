"""One reading, and its time and value as a message or a database gives them."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from leakloc.errors import ReadingsError
from leakloc.readings import Sensor
from leakloc.readings.lists import read_times
from leakloc.readings.text.cells import NO_READING_CODES
from leakloc.readings.text.headings import cell_text
from leakloc.readings.units import to_si
from leakloc.readings.wording import quoted

YEARS = range(2002, 2200)  # a clock that was reset starts in 2001 or earlier
LARGEST = 1e12
_TIME_FIELDS = ("time", "timestamp", "ts", "datetime")
_MILLISECONDS_FROM = 1e11  # as seconds, that is the year 5138


class Reading(NamedTuple):
    district: str
    tag: str
    time: datetime
    value: float  # in the sensor's own unit


def by_field(record: Mapping[Any, Any]) -> dict[str, Any]:
    """With its keys in lower case, and its time under "time"."""
    fields = {str(key).strip().lower(): value for key, value in record.items()}
    return fields | next(({"time": fields[name]} for name in _TIME_FIELDS if name in fields), {})


def time_of(cell: Any, dayfirst: bool | None = None) -> datetime:
    """A number counts seconds or milliseconds since 1970."""
    time = None
    if isinstance(cell, datetime):
        time = cell
    elif isinstance(cell, int | float | Decimal) or re.fullmatch(r"\d{9,13}(\.\d*)?", str(cell)):
        with suppress(OverflowError, OSError, ValueError):
            time = datetime.fromtimestamp(float(cell) / (1000 if float(cell) > _MILLISECONDS_FROM else 1), UTC)
    elif isinstance(cell, str | date):
        time = _written_time(str(cell).strip()[:100], dayfirst)
    if time is None or time.year not in YEARS:
        raise ReadingsError(f"{quoted(cell)} is no time of a reading. Write it as 2025-03-22T14:30:00.")
    return time


@lru_cache(maxsize=4096)
def _written_time(text: str, dayfirst: bool | None) -> datetime | None:
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    with suppress(ReadingsError):
        return datetime.fromisoformat(str(read_times([text], "time", dayfirst=dayfirst).format_time(0)))
    return None


def mark_of(fields: Mapping[str, Any]) -> str:
    """Of quality. It is empty if there is none."""
    cell = fields.get("quality")
    return "" if cell is None else cell_text(float(cell) if isinstance(cell, Decimal) else cell)[:100]


def value_of(fields: Mapping[str, Any], sensor: Sensor, bad_marks: Collection[str]) -> float | None:
    """In the sensor's unit. None if the source says that it is missing."""
    cell, unit = fields["value"], fields.get("unit")
    if (mark := mark_of(fields)) in bad_marks:
        remedy = "If that is good, list all the good marks in LEAKLOC_FEED_GOOD_QUALITY."
        raise ReadingsError(f"its quality is {quoted(mark)}. {remedy}")
    if cell is None or cell == "":
        return None
    try:
        # Three digits after a comma may be thousands.
        value = float(re.sub(r",(?!\d{3}\b)", ".", str(cell)))
    except ValueError:
        raise ReadingsError(f"{quoted(cell)} is not a number, such as 16.2.") from None
    if abs(value) > LARGEST:
        raise ReadingsError(f"{quoted(cell)} is too large for a reading.")
    if math.isnan(value) or round(value, 2) in NO_READING_CODES:  # a database may hold it in single precision
        return None
    if unit and str(unit) != sensor.unit:
        value *= to_si(str(unit), sensor.kind) / to_si(sensor.unit, sensor.kind)
    return value
