"""Take in a batch of readings: which are new, which come too late to be judged, and which are held."""

import math
from typing import Any

import numpy as np

from leakloc.district.store.monitor import Stream
from leakloc.district.watching import intake, times
from leakloc.district.watching.revision import Revision
from leakloc.errors import ReadingsError
from leakloc.monitoring.clock import NEVER, days_of
from leakloc.readings import Readings, Sensor
from leakloc.readings.units import to_si
from leakloc.results.coverage import OLD_DAYS

TOO_OLD_FILES = "Some new readings are older than those that are kept. They count for night flow, but are not judged."
_WRONG_DATE = "If their date is wrong, DELETE readings?from=&to= removes them."


def take(change: Revision, rows: Readings, timezone: str | None, from_files: bool = False) -> dict[str, Any]:
    """Returns the counts of rows."""
    stream, days = change.stream, days_of(rows)
    _check_clock(stream, rows, timezone)
    change.warnings += rows.warnings
    late, leaps = days <= change.settled_until, intake.leaping(days, stream.newest)
    accepted = change.add(rows.take(~leaps))
    change.held.add(rows.take(leaps), change.tags)
    stream.held_from_future |= intake.is_ahead_of_clock(days[leaps].max(initial=-NEVER))
    if not from_files:
        change.late_rows = _records(rows.take(late), change.watched.sensors)
    stream.leaping_posts = stream.leaping_posts + 1 if leaps.all() else 0 if accepted else stream.leaping_posts
    if leaps.all() and stream.leaping_posts >= intake.POSTS_TO_BELIEVE and not intake.is_ahead_of_clock(days.max()):
        release(change, days.min() - intake.LEAP_DAYS * stream.leaping_posts, days.max())
    elif (stream.held or leaps.any()) and not stream.held_from_future:
        # Those whose gap has been filled. Rows that were dated in the future stay wrong when that day comes.
        held = days_of(change.readings(change.held))
        if len(bridged := held[~intake.leaping(held, stream.newest, from_files)]):
            release(change, bridged[0], bridged[-1], overwrite=False)
    still_held = leaps & (days > stream.newest)
    counts = {"accepted": accepted + int((leaps & ~still_held).sum()), "late": int(late.sum())}
    return counts | {"held": int(still_held.sum()), "repeated": int((~late & ~leaps).sum()) - accepted}


def release(change: Revision, start: float, end: float, overwrite: bool = True) -> int:
    rows, change.stream.leaping_posts = change.readings(change.held, start, end), 0
    change.held.remove(start, end)
    return change.add(rows, overwrite)


def warnings(change: Revision, rows: Readings, counts: dict[str, Any], is_first: bool) -> list[str]:
    """For the sender of a batch that has been judged."""
    stream, days, texts = change.stream, days_of(rows), []
    if counts["late"]:
        texts.append(
            f"{counts['late']:,} rows are older than the readings that the monitor keeps, and cannot be judged. "
            "They are listed under readings/late."
        )
    if counts["held"]:
        first = rows.format_time(int(np.where(days > stream.newest, days, NEVER).argmin()))
        texts.append(
            f"{counts['held']:,} rows from {first} on leap far ahead of the others, and are held. "
            "If their time is right, POST readings/held/release. If not, DELETE readings?from=&to= removes them."
        )
    apart_days = abs(stream.first - (stream.reference_day or math.nan))
    if is_first and apart_days >= OLD_DAYS:
        first = rows.format_time(int(days.argmin()))
        texts.append(f"The first readings are of {first}, {apart_days:,.0f} days from the reference. {_WRONG_DATE}")
    return (
        texts
        + [f"{text} {_WRONG_DATE}" for text in future_dates(stream)]
        + times.blind_spots(stream, change.operations)
    )


def future_dates(stream: Stream) -> list[str]:
    return [f"There are readings of {stream.latest}, which is in the future."] * intake.is_ahead_of_clock(stream.newest)


def _check_clock(stream: Stream, rows: Readings, timezone: str | None) -> None:
    has_offsets = rows.utc_offsets_s is not None
    if stream.has_offsets is None or not (stream.readings or stream.held):
        stream.has_offsets, stream.offsets_written, stream.timezone = has_offsets, rows.offsets_written, timezone
    if stream.has_offsets != has_offsets:
        now, before = ("a", "none") if has_offsets else ("no", "one")
        raise ReadingsError(
            f"{rows.source}: the times have {now} UTC offset, but those before had {before}. Write all alike."
        )


def _records(rows: Readings, sensors: tuple[Sensor, ...]) -> list[dict[str, Any]]:
    """As they could be sent again: by tag, in the sensors' own units."""
    values = (rows.values / [to_si(sensor.unit, sensor.kind) for sensor in sensors]).round(9).tolist()
    return [
        {"time": rows.format_time(row)} | {s.tag: v for s, v in zip(sensors, cells, strict=True) if not math.isnan(v)}
        for row, cells in enumerate(values)
    ]
