"""The monitors' states, alarms, faults, timelines and undelivered webhook posts, in one SQLite file."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from leakloc.monitoring.alarm import News
from leakloc.service.errors import NotFoundError
from leakloc.service.settings import Settings
from leakloc.storage.database import Database, timestamp

KEPT_POINTS, KEPT_FAULTS, KEPT_LATE_ROWS = 5_000, 1_000, 20_000  # per model


@dataclass(frozen=True)
class Update:
    """All that one request changed. It is stored whole or not at all."""

    version: str
    restarted: bool
    reference: str | None  # a digest, where a restart came with one
    parts: dict[str, bytes]
    news: News
    notes: list[str]
    accepted: int
    latest: str | None
    late: list[dict[str, Any]]


class MonitorStore:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.database = database
        self._webhook = settings.webhook is not None

    def _rows(self, query: str, *values: Any) -> list[sqlite3.Row]:
        with self.database.transaction() as sql:
            return sql.execute(query, values).fetchall()

    def stream(self, name: str) -> sqlite3.Row | None:
        return next(iter(self._rows("SELECT * FROM streams WHERE model = ?", name)), None)

    def parts(self, name: str) -> dict[str, bytes]:
        return {row["part"]: row["data"] for row in self._rows("SELECT * FROM states WHERE model = ?", name)}

    def last_ids(self, name: str) -> tuple[int, int]:
        query = "SELECT coalesce(max(id), 0) FROM {} WHERE model = ?"
        return self._rows(query.format("alarms"), name)[0][0], self._rows(query.format("faults"), name)[0][0]

    def save(self, name: str, update: Update) -> list[int]:
        """Returns the IDs of the alarms that are new."""
        news, last_alarm = update.news, self.last_ids(name)[0]
        with self.database.transaction() as sql:
            if update.restarted:
                sql.execute("DELETE FROM states WHERE model = ?", (name,))
                sql.execute("UPDATE alarms SET followed = 0 WHERE model = ?", (name,))
                stream = name, update.version, update.reference
                sql.execute("REPLACE INTO streams (model, version, reference) VALUES (?, ?, ?)", stream)
            sql.execute(
                "UPDATE streams SET readings = readings + ?, latest = coalesce(?, latest), notes = ? WHERE model = ?",
                (update.accepted, update.latest, json.dumps(update.notes), name),
            )
            sql.executemany("REPLACE INTO states VALUES (?, ?, ?)", ((name, *part) for part in update.parts.items()))
            for alarm in news.alarms.values():
                body = alarm.to_dict()
                post = ("pending", 0.0, json.dumps({"model": name} | body)) if self._webhook else (None,) * 3
                sql.execute(
                    "INSERT INTO alarms (model, id, body, webhook, due, post) VALUES (?, ?, ?, ?, ?, ?)"
                    " ON CONFLICT DO UPDATE SET body = excluded.body",
                    (name, alarm.id, json.dumps(body), *post),
                )
            faults = ((name, fault.id, json.dumps(fault.to_dict())) for fault in news.faults.values())
            sql.executemany("REPLACE INTO faults VALUES (?, ?, ?)", faults)
            if news.leakage:  # a late row may have moved the ends of blocks
                sql.execute("DELETE FROM leakage WHERE model = ? AND day >= ?", (name, min(news.leakage)))
            points = ((name, day, *point) for day, point in news.leakage.items())
            sql.executemany("INSERT INTO leakage VALUES (?, ?, ?, ?)", points)
            sql.executemany("INSERT OR IGNORE INTO late VALUES (?, ?)", ((name, json.dumps(r)) for r in update.late))
            for table, order, kept, grew in (
                ("leakage", "day", KEPT_POINTS, news.leakage),
                ("faults", "id", KEPT_FAULTS, news.faults),
                ("late", "rowid", KEPT_LATE_ROWS, update.late),
            ):
                oldest = f"SELECT {order} FROM {table} WHERE model = ?1 ORDER BY {order} DESC LIMIT 1 OFFSET ?2"
                if grew:
                    sql.execute(f"DELETE FROM {table} WHERE model = ?1 AND {order} <= ({oldest})", (name, kept))
        return [number for number in news.alarms if number > last_alarm]

    def alarms(self, name: str) -> list[dict[str, Any]]:
        return [_alarm(row) for row in self._rows("SELECT * FROM alarms WHERE model = ? ORDER BY id", name)]

    def review(self, name: str, number: int, status: str, note: str | None) -> dict[str, Any]:
        query = "UPDATE alarms SET status = ?, note = coalesce(?, note), reviewed_at = ? WHERE model = ? AND id = ?"
        if not (rows := self._rows(f"{query} RETURNING *", status, note, timestamp(), name, number)):
            raise NotFoundError(f"Model {name!r} has no alarm {number}.")
        return _alarm(rows[0])

    def faults(self, name: str) -> list[dict[str, Any]]:
        return [json.loads(body) for (body,) in self._rows("SELECT body FROM faults WHERE model = ? ORDER BY id", name)]

    def leakage(self, name: str) -> list[dict[str, Any]]:
        return list(map(dict, self._rows("SELECT time, flow_lps FROM leakage WHERE model = ? ORDER BY day", name)))

    def late_rows(self, name: str) -> Iterator[dict[str, Any]]:
        return (json.loads(body) for (body,) in self._rows("SELECT body FROM late WHERE model = ? ORDER BY body", name))

    def clear(self, name: str) -> None:
        with self.database.transaction() as sql:
            for table in ("streams", "states", "alarms", "faults", "leakage", "late"):
                sql.execute(f"DELETE FROM {table} WHERE model = ?", (name,))


def _alarm(row: sqlite3.Row) -> dict[str, Any]:
    stored = {key: row[key] for key in ("status", "note", "reviewed_at", "webhook")}
    return json.loads(row["body"]) | stored | {"followed": bool(row["followed"])}
