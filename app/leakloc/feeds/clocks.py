"""Write a batch's times as its district takes them: all with an offset from UTC, or all without."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

from leakloc.feeds.districts import District


def zone_of(district: District) -> tzinfo | None:
    """None stands for this machine's."""
    if (name := district.timezone) is None:
        return None
    return datetime.strptime(name[:6], "%z").tzinfo if name[0] in "+-" else ZoneInfo(name)


def written_alike(times: Sequence[datetime], district: District) -> list[str]:
    zone, with_offsets = zone_of(district), any(time.tzinfo for time in times)
    if zone is None and district.has_offsets is not None:
        with_offsets = district.has_offsets
    return [_converted(time, zone, with_offsets).isoformat() for time in times]


def _converted(time: datetime, zone: tzinfo | None, with_offset: bool) -> datetime:
    if time.tzinfo is None:
        return time.replace(tzinfo=zone).astimezone(zone) if with_offset else time
    # UTC says nothing of the local hour, which demand follows. Any other offset does.
    local = time if time.utcoffset() else time.astimezone(zone)
    return local if with_offset else local.replace(tzinfo=None)


def is_guessed(times: Sequence[datetime], district: District) -> bool:
    """Whether this machine's zone has to stand in for the district's."""
    in_utc = any(time.tzinfo and not time.utcoffset() for time in times)
    return district.timezone is None and (in_utc or bool(district.has_offsets and not all(t.tzinfo for t in times)))
