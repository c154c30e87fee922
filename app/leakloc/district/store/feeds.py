"""What each district's collectors last said of themselves, and whether their feeds have stopped."""

import json
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from statistics import median_high
from typing import Any

from leakloc.readings.wording import duration
from leakloc.storage.database import Database

UNHEARD_S = 600  # a collector reports twice a minute, unless a long post holds it up
LEAST_QUIET_S, FIRST_QUIET_S = 3600, 26 * 3600  # until its rhythm is known, it may be of loggers that send daily
RHYTHM_DAYS = 7


class FeedStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def note(self, feed: str, reports: Mapping[str, Mapping[str, Any]], now: float) -> None:
        """`reports` are by district. The feed no longer serves any other. Times are the server's own."""
        with self._database.transaction(durable=False) as sql:
            rows = sql.execute("SELECT model, body FROM feeds WHERE id = ?", (feed,)).fetchall()
            known = {name: json.loads(body) for name, body in rows}
            sql.execute("DELETE FROM feeds WHERE id = ?", (feed,))
            for name, report in reports.items():
                body = {**report, "heard_at": now, **_rhythm(known.get(name), report["delivered"], now)}
                sql.execute("INSERT INTO feeds VALUES (?, ?, ?)", (name, feed, json.dumps(body)))

    def of(self, name: str, now: float | None = None) -> list[dict[str, Any]]:
        rows = self._database.rows("SELECT id, body FROM feeds WHERE model = ? ORDER BY id", name)
        return [_shown(feed, json.loads(body), now or time.time()) for feed, body in rows]

    def names(self) -> list[str]:
        return [name for (name,) in self._database.rows("SELECT DISTINCT model FROM feeds")]

    def forget(self, name: str, feed: str) -> None:
        self._database.rows("DELETE FROM feeds WHERE model = ? AND id = ?", name, feed)


def _rhythm(before: Mapping[str, Any] | None, delivered: int, now: float) -> dict[str, Any]:
    """When it last delivered, and each recent day's longest wait for a delivery."""
    if before is None:
        return {"first_heard": now, "quiet_since": now, "waits_s": {}}
    waits_s, waited_s, day = dict(before["waits_s"]), now - before["quiet_since"], str(int(now // 86400))
    rhythm = {key: before[key] for key in ("first_heard", "quiet_since", "waits_s")}
    if delivered == before["delivered"]:
        return rhythm
    if now - before["first_heard"] > LEAST_QUIET_S:  # at first it catches up, which shows no rhythm
        waits_s[day] = max(waits_s.get(day, 0.0), waited_s)
    return rhythm | {"quiet_since": now, "waits_s": dict(list(waits_s.items())[-RHYTHM_DAYS:])}


def _shown(feed: str, body: Mapping[str, Any], now: float) -> dict[str, Any]:
    unheard_s, quiet_s, waits_s = now - body["heard_at"], now - body["quiet_since"], body["waits_s"].values()
    stopped = body["problem"]
    if not stopped and body["keeps_running"] and unheard_s > UNHEARD_S:
        stopped = f"Its collector has not been heard from for {duration(unheard_s)}."
    if not stopped and quiet_s > (max(2 * median_high(waits_s), LEAST_QUIET_S) if waits_s else FIRST_QUIET_S):
        stopped = f"It has brought no new reading for {duration(quiet_s)}."
    return {
        "id": feed,
        **{key: body[key] for key in ("source", "waiting", "delivered", "set_aside", "set_aside_count")},
        "stopped": stopped,
        "heard_at": _written(body["heard_at"]),
        "delivered_at": _written(body["quiet_since"]) if body["delivered"] else None,
    }


def _written(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
