"""Times that people and records write, on a stream's clock. And which of them planned operations take up."""

from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache

import numpy as np

from leakloc.arrays import Flags
from leakloc.district.store.monitor import Stream
from leakloc.district.store.operations import Operation
from leakloc.errors import InputError, ReadingsError
from leakloc.inference.model.clock import DAY_MS
from leakloc.monitoring.clock import days_of, written
from leakloc.readings import Readings
from leakloc.readings.lists import read_times
from leakloc.readings.timezones import in_timezone, milliseconds

LONGEST_OPERATION_DAYS = 7  # that go unjudged. Work that takes longer has become the network's usual state


@lru_cache(maxsize=4096)
def _parsed(text: str, timezone: str | None) -> Readings | None:
    try:
        return read_times([text], "time", timezone=timezone)
    except ReadingsError:
        return None


def checked_day(stream: Stream, text: str, field: str) -> float:
    """Of a time that the operator gives now, which must be written as the readings' are."""
    if (row := _parsed(text, stream.timezone)) is None:
        raise ReadingsError(f"{field}: {text[:40]!r} is no date and time. Write it as 2025-03-22T14:30:00.")
    if stream.has_offsets not in (None, row.utc_offsets_s is not None):
        has = "have one" if stream.has_offsets else "have none"
        raise ReadingsError(f"{field}: write the UTC offset as the readings do, which {has}. In an address, + is %2B.")
    return float(days_of(row)[0])


def checked_span(stream: Stream, start: str, end: str) -> tuple[float, float]:
    first, last = checked_day(stream, start, "from"), checked_day(stream, end, "to")
    if last < first:
        raise InputError(f"to: {end} is before {start}. Give the earlier time as from.")
    return first, last


def stream_day(stream: Stream, text: str) -> float:
    """Of a stored time. If only one of it and the readings has an offset, both are taken to be on one wall clock."""
    row = _parsed(text, stream.timezone)
    assert row is not None
    if stream.has_offsets and row.utc_offsets_s is not None:
        return float(days_of(row)[0])
    return wall_day(text) - _latest_offset_s(stream) / 86400


def wall_day(text: str, timezone: str | None = None) -> float:
    row = _parsed(text, timezone)
    assert row is not None and row.times is not None
    return float(milliseconds(row.times)[0]) / DAY_MS


def wall_text(stream: Stream, day: float) -> str:
    """A time on the wall clock, written as the stream's are."""
    if not (stream.has_offsets and stream.offsets_written):
        return written(day, None)
    row = in_timezone(Readings(np.empty((1, 0)), np.array([round(day * DAY_MS)], "datetime64[ms]")), stream.timezone)
    offset_s = _latest_offset_s(stream) if row.utc_offsets_s is None else int(row.utc_offsets_s[0])
    return written(day - offset_s / 86400, offset_s)


def on_clock(stream: Stream, text: str) -> str:
    """Any time, written as the stream's are."""
    return wall_text(stream, wall_day(text, stream.timezone))


def _latest_offset_s(stream: Stream) -> int:
    offset = datetime.fromisoformat(stream.latest).utcoffset() if stream.latest else None
    return int(offset.total_seconds()) if offset else 0


def span_of(stream: Stream, operation: Operation) -> tuple[float, float]:
    """The time that is not judged."""
    first, last = stream_day(stream, operation.start), stream_day(stream, operation.end)
    return first, min(last, first + LONGEST_OPERATION_DAYS)


def outside(stream: Stream, operations: Sequence[Operation], rows: Readings) -> Flags:
    days, kept = days_of(rows), np.ones(len(rows.values), bool)
    for first, last in (span_of(stream, operation) for operation in operations):
        kept &= (days < first) | (days > last)
    return kept


def blind_spots(stream: Stream, operations: Sequence[Operation]) -> list[str]:
    """Warnings of the operations that are under way, and of those whose end looks like a slip."""
    texts = []
    for operation in operations:
        (first, last), end = span_of(stream, operation), stream_day(stream, operation.end)
        named = f"The operation from {operation.start} to {operation.end}"
        if end > max(last, stream.newest):
            texts.append(
                f"{named} is very long. Check its end. Only its first {LONGEST_OPERATION_DAYS} days go unjudged."
            )
        if first <= stream.newest <= last:
            texts.append(f"{named} is under way, so the latest readings are not judged. No leak can be found in them.")
    return texts
