"""The alarms of districts that have no network. Each review judges all of a district's nights again."""

import json
import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from leakloc.district.nights.net_flow import NIGHT_ENDS
from leakloc.district.nights.rises import LASTING, Rise, Steps, rises_of
from leakloc.district.store.monitor import MonitorStore, Stream
from leakloc.district.watching.times import wall_day, wall_text
from leakloc.monitoring.clock import NEVER
from leakloc.reporting.formats import figure
from leakloc.results.alarm import Fault

_NOT_A_LEAK = {
    "boundary_valve": "That of {other} fell by as much. A boundary valve between them seems open. Have it checked.",
    "meter": "No more water came in, or every hour grew by one factor. Check the meters before you search.",
    "shared_rise": "It rose in most districts at once, and not alike at all hours, as with weather or a feast.",
    "night_use": "The day's total did not, so this looks like use at night, and not like a leak.",
}
_NO_PLACE = {"pipe": None, "probability": None, "search_area": None}


class NightWatch:
    def __init__(self, store: MonitorStore) -> None:
        self._store, self._lock, self._steps = store, threading.Lock(), dict[str, Steps]()

    def changed(self, name: str) -> None:
        with self._lock:
            self._steps.pop(name, None)

    def waiting_on(self, day: float) -> set[str]:
        """The districts with an open alarm that began about this day, or later."""
        is_open = "alarm IS NOT NULL AND pipe IS NULL AND NOT withdrawn AND closed_at IS NULL"
        rows = self._store.database.rows(f"SELECT model, started_at FROM leaks WHERE {is_open}")
        return {name for name, start in rows if wall_day(start) >= day - LASTING}

    def review(self, name: str) -> list[int]:
        """Returns the IDs of the new alarms. A district that has gained a network gets none, and keeps its own."""
        store = self._store
        with self._lock:
            others = lambda: {other: self._steps_of(other) for other in store.names() if other != name}  # noqa: E731
            rises = rises_of(self._steps_of(name), others)
            with store.database.transaction():
                if (stream := store.stream(name)) is None:
                    return []
                if not stream.has_network:
                    self._save_faults(name, stream, [rise for rise in rises if rise.cause != "leak"])
                return self._save_alarms(name, stream, [rise for rise in rises if rise.cause == "leak"])

    def _steps_of(self, name: str) -> Steps:
        if name not in self._steps:
            self._steps[name] = Steps(self._store.flows.nights(name))
        return self._steps[name]

    def _save_alarms(self, name: str, stream: Stream, rises: list[Rise]) -> list[int]:
        store, raised = self._store, []
        query = "SELECT body, withdrawn FROM alarms WHERE model = ? AND json_extract(body, '$.pipe') IS NULL"
        stored = [(json.loads(body), bool(withdrawn)) for body, withdrawn in store.database.rows(query, name)]
        left, was_withdrawn = [body for body, _ in stored], {body["id"]: withdrawn for body, withdrawn in stored}
        earlier: dict[Rise, dict[str, Any]] = {}
        for slack_days in (LASTING, NEVER):  # first those that start together, and then those that ran together
            for rise in rises:
                if rise not in earlier and (same := _same_alarm(rise, left, slack_days)):
                    left.remove(same)
                    earlier[rise] = same
        for rise in (rise for rise in rises if rise in earlier or not stream.has_network):
            before = earlier.get(rise)
            body = _alarm(stream, rise, before["id"] if before else store.last_ids(name)[0] + 1)
            earned_at, events = body["raised_at"], ["raised"]
            if before:
                body |= {key: before[key] for key in ("raised_at", "flow_lps")}
                events = ["revised"] * bool(
                    was_withdrawn[body["id"]] or (before["closed_at"] and not body["closed_at"])
                )
            else:
                raised.append(body["id"])
            record = store.leaks.of_alarm(name, body["id"])
            if body != before or events or record is None or record.raised_at != earned_at:
                store.save_alarm(name, body, earned_at)
            for event in events + ["closed"] * bool(body["closed_at"] and not (before and before["closed_at"])):
                store.queue(name, event, body)
        for body in (body for body in left if not was_withdrawn[body["id"]]):
            store.save_alarm(name, body, body["raised_at"], withdrawn=True)
            store.queue(name, "withdrawn", body)
        return raised

    def _save_faults(self, name: str, stream: Stream, rises: list[Rise]) -> None:
        before = {plain["id"]: Fault(**plain) for plain in self._store.faults(name) if plain["kind"] in _NOT_A_LEAK}
        numbers, now = {(fault.raised_at, fault.kind): fault.id for fault in before.values()}, {}
        last = max(stream.last_fault, self._store.last_ids(name)[1])
        for rise in rises:
            assert rise.cause != "leak"
            raised_at, closed_at = _morning(stream, rise.raised_day), _closed_at(stream, rise)
            summary = f"{_rose(stream, rise)} {_NOT_A_LEAK[rise.cause].format(other=rise.other)}"
            if (number := numbers.get((raised_at, rise.cause))) is None:
                number = last = last + 1
            now[number] = Fault(id=number, raised_at=raised_at, kind=rise.cause, sensor=None, summary=summary)
            now[number] = replace(now[number], closed_at=closed_at)
        self._store.save_faults(name, before, now)


def _same_alarm(rise: Rise, earlier: Iterable[dict[str, Any]], slack_days: float) -> dict[str, Any] | None:
    def apart(body: dict[str, Any]) -> float:
        start, end = wall_day(body["started_at"]), wall_day(body["closed_at"]) if body["closed_at"] else NEVER
        ran_together = start <= (rise.closed_day or NEVER) and rise.first_day <= end
        is_alike = 0.5 < body["flow_lps"] / rise.flow_lps < 2 or slack_days < NEVER
        return abs(start - rise.first_day) if ran_together and is_alike else math.inf

    return min((body for body in earlier if apart(body) <= slack_days), key=apart, default=None)


def _alarm(stream: Stream, rise: Rise, number: int) -> dict[str, Any]:
    """In the shape of any other alarm."""
    closed_at, flow_lps = _closed_at(stream, rise), round(max(rise.lasting_lps, 0.0), 3)
    summary = [f"{_rose(stream, rise)} Day and night rose alike, as with a leak."]
    if rise.shared:
        summary.append(
            "Most other districts rose too, so first rule out a cause that they share, such as the pressure."
        )
    if rise.other:
        summary.append(f"That of {rise.other} fell by as much. If they are neighbours, check their boundary valves.")
    return {
        "id": number,
        "raised_at": _morning(stream, rise.raised_day),
        "started_at": wall_text(stream, rise.first_day),
        "onset": "sudden",
        "flow_lps": round(rise.flow_lps, 3),
        **_NO_PLACE,
        "latest": {"at": _morning(stream, rise.last_day), "flow_lps": flow_lps, **_NO_PLACE, "candidates": []},
        "closed_at": closed_at,
        "summary": " ".join(summary + ["It has stopped."] * bool(closed_at)),
    }


def _rose(stream: Stream, rise: Rise) -> str:
    return f"Night flow rose by {figure(rise.flow_lps)} L/s on {wall_text(stream, rise.first_day)[:10]}."


def _morning(stream: Stream, day: int) -> str:
    return wall_text(stream, day + NIGHT_ENDS / 24)


def _closed_at(stream: Stream, rise: Rise) -> str | None:
    return None if rise.closed_day is None else wall_text(stream, rise.closed_day)
