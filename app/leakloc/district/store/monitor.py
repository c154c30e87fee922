"""The monitors' streams, alarms, faults, timelines, planned operations and webhook posts, in one SQLite file."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from leakloc.district.store.settings import StoreSettings
from leakloc.errors import NotFoundError
from leakloc.monitoring.clock import NEVER
from leakloc.results.alarm import Alarm, Fault
from leakloc.storage.database import Database, timestamp

KEPT_POINTS, KEPT_FAULTS, KEPT_LATE_ROWS = 5_000, 1_000, 20_000  # per model
_STREAM_TABLES = ("streams", "states", "readings", "checkpoints", "archives", "late")
_COLUMNS = ("version", "reference", "latest", "readings")


@dataclass
class Stream:
    """What is known of one model's feed, beside its readings. Times are in days, as in `monitoring.clock`."""

    version: str
    reference: str | None = None  # a digest
    latest: str | None = None
    readings: int = 0  # rows accepted
    notes: list[str] = field(default_factory=list)
    site: str | None = None  # a digest of the network and the sensors that the checkpoints are for
    timezone: str | None = None
    has_offsets: bool | None = None
    offsets_written: bool = True
    cadence: list[float] | None = None
    first: float = NEVER  # the time of the first reading
    resumed_at: float | None = None  # where it was taken up again with another network, or by a newer release
    learns_from_stream: bool = False
    known_alarms: list[dict[str, Any]] = field(default_factory=list)  # that were open at its start
    known_faults: list[dict[str, Any]] = field(default_factory=list)
    survey: str | None = None  # a digest
    last_read: dict[str, float] = field(default_factory=dict)  # by tag
    lateness: dict[str, list[float]] = field(default_factory=dict)  # by tag, of its last few deliveries
    received_at: float | None = None  # the server's clock, in seconds, at the last new reading
    held: dict[str, Any] | None = None  # rows, from, to
    leaping_posts: int = 0  # in a row
    last_fault: int = 0
    reference_day: float | None = None  # the middle of the reference in use, as `Coverage` takes it

    @property
    def newest(self) -> float:
        return max(self.last_read.values(), default=-NEVER)


@dataclass
class Listed:
    """An alarm, with what replays and the operator have said of it."""

    alarm: Alarm
    earned: float  # when the last replay raised it; NEVER if that one did not
    withdrawn: bool = False
    status: str = "new"
    confirmed_pipe: str | None = None


class MonitorStore:
    def __init__(self, database: Database, settings: StoreSettings) -> None:
        self.database, self._settings = database, settings

    def _rows(self, query: str, *values: Any) -> list[sqlite3.Row]:
        with self.database.transaction() as sql:
            return sql.execute(query, values).fetchall()

    def names(self) -> list[str]:
        return [name for (name,) in self._rows("SELECT model FROM streams")]

    def stream(self, name: str) -> Stream | None:
        for row in self._rows("SELECT * FROM streams WHERE model = ?", name):
            return Stream(
                **{key: row[key] for key in _COLUMNS}, notes=json.loads(row["notes"]), **json.loads(row["details"])
            )
        return None

    def save_stream(self, name: str, stream: Stream) -> None:
        details = asdict(stream)
        columns = [*(details.pop(key) for key in _COLUMNS), json.dumps(details.pop("notes")), json.dumps(details)]
        self._rows("REPLACE INTO streams VALUES (?, ?, ?, ?, ?, ?, ?)", name, *columns)

    def part(self, name: str, part: str) -> bytes | None:
        return next(
            (data for (data,) in self._rows("SELECT data FROM states WHERE model = ? AND part = ?", name, part)), None
        )

    def save_part(self, name: str, part: str, data: bytes | None) -> None:
        self._rows("DELETE FROM states WHERE model = ? AND part = ?", name, part)
        if data is not None:
            self._rows("INSERT INTO states VALUES (?, ?, ?)", name, part, data)

    def alarms(self, name: str) -> list[dict[str, Any]]:
        return [_alarm(row) for row in self._rows("SELECT * FROM alarms WHERE model = ? ORDER BY id", name)]

    def listed(self, name: str) -> dict[int, Listed]:
        """The alarms that are followed."""
        return {
            row["id"]: Listed(
                Alarm.from_dict(json.loads(row["body"])),
                row["earned"],
                bool(row["withdrawn"]),
                row["status"],
                row["confirmed_pipe"],
            )
            for row in self._rows("SELECT * FROM alarms WHERE model = ? AND followed ORDER BY id", name)
        }

    def last_ids(self, name: str) -> tuple[int, int]:
        query = "SELECT coalesce(max(id), 0) FROM {} WHERE model = ?"
        return self._rows(query.format("alarms"), name)[0][0], self._rows(query.format("faults"), name)[0][0]

    def open_alarms(self, name: str) -> int:
        is_open = "followed AND NOT withdrawn AND status != 'dismissed' AND json_extract(body, '$.closed_at') IS NULL"
        return int(self._rows(f"SELECT count(*) FROM alarms WHERE model = ? AND {is_open}", name)[0][0])

    def save_alarm(self, name: str, listed: Listed) -> None:
        self._rows(
            "INSERT INTO alarms (model, id, body, earned, withdrawn, webhook) VALUES (?1, ?2, ?3, ?4, ?5, ?6)"
            " ON CONFLICT DO UPDATE SET body = ?3, earned = ?4, withdrawn = ?5",
            *(name, listed.alarm.id, json.dumps(listed.alarm.to_dict()), listed.earned, listed.withdrawn),
            "pending" if self._settings.webhook else None,
        )

    def review(self, name: str, number: int, status: str, note: str | None, pipe: str | None) -> None:
        query = "UPDATE alarms SET status = ?, note = coalesce(?, note), confirmed_pipe = ?, reviewed_at = ?"
        self._rows(f"{query} WHERE model = ? AND id = ?", status, note, pipe, timestamp(), name, number)

    def alarm(self, name: str, number: int) -> dict[str, Any]:
        if not (rows := self._rows("SELECT * FROM alarms WHERE model = ? AND id = ?", name, number)):
            raise NotFoundError(f"Model {name!r} has no alarm {number}.")
        return _alarm(rows[0])

    def queue(self, name: str, event: str, subject: Alarm | Fault) -> None:
        """For the webhook. A receiver that has not asked for other events gets new alarms alone, with no `event`."""
        events = self._settings.webhook_events
        if self._settings.webhook and event in ("raised", *events):
            body = json.dumps(({"event": event} if events else {}) | {"model": name} | subject.to_dict())
            announced = subject.id if event == "raised" else None
            self._rows("INSERT INTO posts (model, alarm, body) VALUES (?, ?, ?)", name, announced, body)

    def faults(self, name: str) -> list[dict[str, Any]]:
        return [json.loads(body) for (body,) in self._rows("SELECT body FROM faults WHERE model = ? ORDER BY id", name)]

    def save_faults(self, name: str, faults: Iterable[Fault], dropped: Iterable[int]) -> None:
        with self.database.transaction() as sql:
            sql.executemany("DELETE FROM faults WHERE model = ? AND id = ?", ((name, number) for number in dropped))
            sql.executemany(
                "REPLACE INTO faults VALUES (?, ?, ?)", ((name, f.id, json.dumps(f.to_dict())) for f in faults)
            )
        self._keep_last(name, "faults", "id", KEPT_FAULTS)

    def leakage(self, name: str) -> list[dict[str, Any]]:
        return list(map(dict, self._rows("SELECT time, flow_lps FROM leakage WHERE model = ? ORDER BY day", name)))

    def save_leakage(self, name: str, after: float, points: Mapping[float, tuple[str, float]]) -> None:
        with self.database.transaction() as sql:
            sql.execute("DELETE FROM leakage WHERE model = ? AND day > ?", (name, after))
            sql.executemany("REPLACE INTO leakage VALUES (?, ?, ?, ?)", ((name, day, *p) for day, p in points.items()))
        self._keep_last(name, "leakage", "day", KEPT_POINTS)

    def late_rows(self, name: str) -> Iterator[dict[str, Any]]:
        return (json.loads(body) for (body,) in self._rows("SELECT body FROM late WHERE model = ? ORDER BY body", name))

    def save_late_rows(self, name: str, rows: list[dict[str, Any]]) -> None:
        if rows:
            with self.database.transaction() as sql:
                sql.executemany("INSERT OR IGNORE INTO late VALUES (?, ?)", ((name, json.dumps(row)) for row in rows))
            self._keep_last(name, "late", "rowid", KEPT_LATE_ROWS)

    def _keep_last(self, name: str, table: str, order: str, count: int) -> None:
        oldest = f"SELECT {order} FROM {table} WHERE model = ?1 ORDER BY {order} DESC LIMIT 1 OFFSET ?2"
        self._rows(f"DELETE FROM {table} WHERE model = ?1 AND {order} <= ({oldest})", name, count)

    def operations(self, name: str) -> list[dict[str, Any]]:
        query = 'SELECT id, starts_at AS "from", ends_at AS "to", note FROM operations WHERE model = ? ORDER BY id'
        return list(map(dict, self._rows(query, name)))

    def add_operation(self, name: str, operation: Mapping[str, Any]) -> int:
        query = "INSERT INTO operations (model, starts_at, ends_at, note) VALUES (?, ?, ?, ?) RETURNING id"
        return int(self._rows(query, name, operation["from"], operation["to"], operation["note"])[0][0])

    def remove_operation(self, name: str, number: int) -> None:
        self._rows("DELETE FROM operations WHERE model = ? AND id = ?", name, number)

    def forget_stream(self, name: str) -> None:
        """Its alarms stay listed, and are no longer followed."""
        self._rows("UPDATE alarms SET followed = 0 WHERE model = ?", name)
        for table in _STREAM_TABLES:
            self._rows(f"DELETE FROM {table} WHERE model = ?", name)

    def clear(self, name: str) -> None:
        with self.database.transaction() as sql:
            for table in (*_STREAM_TABLES, "alarms", "faults", "leakage", "operations", "posts"):
                sql.execute(f"DELETE FROM {table} WHERE model = ?", (name,))


def _alarm(row: sqlite3.Row) -> dict[str, Any]:
    stored = {key: row[key] for key in ("status", "note", "reviewed_at", "confirmed_pipe", "webhook")}
    withdrawn = {"status": "withdrawn"} if row["withdrawn"] else {}
    return json.loads(row["body"]) | stored | withdrawn | {"followed": bool(row["followed"])}
