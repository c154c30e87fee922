"""What a district's monitor and survey have to say that bears on its leaks."""

from typing import Any

from leakloc.district.nights.rises import WEEK
from leakloc.district.store.leaks import Record
from leakloc.district.store.monitor import MonitorStore, Stream
from leakloc.district.store.profiles import ProfileStore
from leakloc.district.watching import times

NEWS_DAYS = 2 * WEEK  # for which a change that was no leak is named
LASTING_FAULTS = ("boundary_valve", "meter")


def is_current(stream: Stream, fault: dict[str, Any]) -> bool:
    lasts = fault["sensor"] or fault["kind"] in LASTING_FAULTS
    return not fault["closed_at"] and (
        lasts or stream.newest - times.stream_day(stream, fault["raised_at"]) < NEWS_DAYS
    )


def cautions_of(store: MonitorStore, name: str, record: Record) -> list[str]:
    """For a leak that the monitor follows. A result carries its own."""
    if record.alarm is None or (stream := store.stream(name)) is None:
        return []
    texts = [fault["summary"] for fault in store.faults(name) if is_current(stream, fault)] + stream.notes
    if profile := ProfileStore(store.database).get(name):
        texts += profile.learned.notes if profile.learned else []
        texts += profile.survey.get("warnings", []) if profile.survey and record.source == "survey" else []
    return texts
