"""The monitors' streams, alarms, faults, timelines and webhook posts."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from leakloc.district.store.feeds import FeedStore
from leakloc.district.store.field_tests import FieldTestStore
from leakloc.district.store.flows import FlowLog
from leakloc.district.store.layers import LayerStore
from leakloc.district.store.leaks import LeakStore, Record, Report
from leakloc.district.store.mains import MainsLog
from leakloc.district.store.operations import OperationStore
from leakloc.district.store.settings import StoreSettings
from leakloc.district.store.uploads import UploadStore
from leakloc.errors import NotFoundError
from leakloc.monitoring.clock import NEVER
from leakloc.results.alarm import Alarm, Fault
from leakloc.storage.database import Database

KEPT_POINTS, KEPT_FAULTS, KEPT_LATE_ROWS = 5_000, 1_000, 20_000  # per model
ALARM_STATUSES = {"assigned": "acknowledged", "found": "confirmed", "repaired": "confirmed"}  # of a record's
_STREAM_TABLES = ("streams", "states", "readings", "checkpoints", "archives", "late", "uploads")
_FOUND_TABLES = ("alarms", "faults", "leakage", "operations", "posts", "flows", "nights", "seen")
_DISTRICT_TABLES = ("leaks", "reports", "tests", "mains", "layers", "profiles", "files", "feeds")
_COLUMNS = ("version", "reference", "latest", "readings")


@dataclass
class Stream:
    """What is known of one model's feed, beside its readings. Times are in days, as in `monitoring.clock`."""

    version: str = ""  # of the model that judged it last
    reference: str | None = None  # a digest
    latest: str | None = None
    readings: int = 0  # rows accepted
    notes: list[str] = field(default_factory=list)
    site: str | None = None  # a digest of the model that the checkpoints are for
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
    held_from_future: bool = False  # some of those were ahead of the server's clock
    leaping_posts: int = 0  # in a row
    last_fault: int = 0
    reference_day: float | None = None  # the middle of the reference in use, as `Coverage` takes it
    reference_end: float | None = None  # where it was taken up with its own reference, which then says what is normal
    unjudged_from: float | None = None  # a change that is stored, and that no replay has followed yet
    kept_from: float = -NEVER  # earlier readings have been dropped
    meters: dict[str, int] | None = None  # that its nights were derived with
    has_network: bool = True  # or night flow raises its alarms
    simulated: bool = False  # it has been sent the sample series

    @property
    def newest(self) -> float:
        return max(self.last_read.values(), default=-NEVER)


@dataclass
class Listed:
    """An alarm, with what replays and its record say of it."""

    alarm: Alarm
    earned: float  # when the last replay raised it; NEVER if that one did not
    earned_at: str  # the same as it is written, or as it was by the last replay that did
    version: str | None = None  # of the model whose pipes it names
    withdrawn: bool = False
    followed: bool = True
    probability: float | None = None  # that a survey's leak exists
    record: Record | None = None  # once it is stored
    found_in: str | None = None

    @property
    def dismissed(self) -> bool:
        return self.record is not None and self.record.said == "dismissed"


class MonitorStore:
    def __init__(self, database: Database, settings: StoreSettings, mains: MainsLog | None = None) -> None:
        self.database, self.settings, self._rows = database, settings, database.rows
        self.leaks, self.mains = LeakStore(database), mains or MainsLog(database)
        self.operations, self.flows = OperationStore(database), FlowLog(database)
        self.tests, self.uploads = FieldTestStore(database), UploadStore(database)
        self.layers, self.feeds = LayerStore(database, self.mains), FeedStore(database)

    def names(self) -> list[str]:
        return [name for (name,) in self._rows("SELECT model FROM streams")]

    def stream(self, name: str) -> Stream | None:
        for row in self._rows("SELECT * FROM streams WHERE model = ?", name):
            return Stream(
                **{key: row[key] for key in _COLUMNS}, notes=json.loads(row["notes"]), **json.loads(row["details"])
            )
        return None

    def save_stream(self, name: str, stream: Stream) -> None:
        details = dict(vars(stream))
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

    def alarms(self, name: str, version: str | None = None) -> list[dict[str, Any]]:
        """With the pipes of this version of the model, where it still has them."""
        with self.database.transaction():
            records = {record.alarm: record for record in self.leaks.all(name)}
            rows = self._rows("SELECT * FROM alarms WHERE model = ? ORDER BY id", name)
        return [self._shown(name, dict(row), records[row["id"]], version) for row in rows]

    def alarm(self, name: str, number: int, version: str | None = None) -> dict[str, Any]:
        with self.database.transaction():
            rows = self._rows("SELECT * FROM alarms WHERE model = ? AND id = ?", name, number)
            if not rows or (record := self.leaks.of_alarm(name, number)) is None:
                raise NotFoundError(f"Model {name!r} has no alarm {number}.")
        return self._shown(name, dict(rows[0]), record, version)

    def _shown(self, name: str, row: dict[str, Any], record: Record, version: str | None) -> dict[str, Any]:
        body, renumbering = json.loads(row["body"]), self.mains.renumbering(name, record.version, version)
        if renumbering.shares is not None and (alarm := renumbering.alarm(Alarm.from_dict(body))):
            body = alarm.to_dict()
        status = (
            "confirmed" if record.find and record.said != "dismissed" else ALARM_STATUSES.get(record.said, record.said)
        )
        return self.layers.of(name, version).named(body) | {
            "status": "withdrawn" if row["withdrawn"] else status,
            "note": record.note,
            "reviewed_at": record.reviewed_at,
            "confirmed_pipe": self.found_in(name, record, version),
            "webhook": row["webhook"],
            "followed": bool(row["followed"]),
            "leak": record.id,
        }

    def found_in(self, name: str, record: Record, version: str | None) -> str | None:
        find = record.find
        return None if find is None else self.mains.renumbering(name, find.version, version).pipe(find.pipes[0])

    def found_m(self, name: str, report: Report | None, version: str | None) -> float | None:
        """None unless its pipe still starts and ends where it did."""
        if report is None or report.position_m is None:
            return None
        positions_m = self.mains.renumbering(name, report.version, version).positions_m(
            {report.pipes[0]: report.position_m}
        )
        return next(iter(positions_m.values()), None)

    def listed(self, name: str, version: str) -> dict[int, Listed]:
        """The alarms that the hydraulic monitor follows."""
        query = "SELECT * FROM alarms WHERE model = ? AND followed AND json_extract(body, '$.pipe') IS NOT NULL"
        listed = {}
        for row in self._rows(f"{query} ORDER BY id", name):
            record = self.leaks.of_alarm(name, row["id"])
            assert record is not None
            known = Alarm.from_dict(json.loads(row["body"])), row["earned"], record.raised_at, record.version
            found_in = self.found_in(name, record, version)
            listed[row["id"]] = Listed(*known, bool(row["withdrawn"]), record=record, found_in=found_in)
        return listed

    def last_ids(self, name: str) -> tuple[int, int]:
        query = "SELECT coalesce(max(id), 0) FROM {} WHERE model = ?"
        return self._rows(query.format("alarms"), name)[0][0], self._rows(query.format("faults"), name)[0][0]

    def open_alarms(self, name: str) -> int:
        query = """SELECT count(*) FROM alarms JOIN leaks ON leaks.model = alarms.model AND alarm = alarms.id
            WHERE alarms.model = ? AND followed AND NOT alarms.withdrawn
            AND said != 'dismissed' AND closed_at IS NULL"""
        return int(self._rows(query, name)[0][0])

    def save_alarm(
        self,
        name: str,
        body: Mapping[str, Any],
        earned_at: str,
        *,
        earned: float = -NEVER,
        version: str | None = None,
        withdrawn: bool = False,
        followed: bool = True,
        **of_a_new_leak: Any,
    ) -> None:
        """With its record, which has the time at which all the readings so far would have raised it."""
        self._rows(
            "INSERT INTO alarms (model, id, body, earned, withdrawn, followed, webhook)"
            " VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)"
            " ON CONFLICT DO UPDATE SET body = ?3, earned = ?4, withdrawn = ?5, followed = ?6",
            *(name, body["id"], json.dumps(body), earned, withdrawn, followed),
            "pending" if self.settings.webhook else None,
        )
        self.leaks.follow_alarm(name, {**body, "raised_at": earned_at}, version, withdrawn, **of_a_new_leak)

    def queue(self, name: str, event: str, subject: Mapping[str, Any]) -> None:
        """For the webhook. A receiver that has not asked for other events gets new alarms alone, with no `event`."""
        events = self.settings.webhook_events
        if self.settings.webhook and event in ("raised", *events):
            body = json.dumps(
                {**({"event": event} if events else {}), "model": name, **self.layers.of(name, None).named(subject)}
            )
            announced = subject["id"] if event == "raised" else None
            self._rows("INSERT INTO posts (model, alarm, body) VALUES (?, ?, ?)", name, announced, body)

    def faults(self, name: str) -> list[dict[str, Any]]:
        return [json.loads(body) for (body,) in self._rows("SELECT body FROM faults WHERE model = ? ORDER BY id", name)]

    def save_faults(self, name: str, before: Mapping[int, Fault], now: Mapping[int, Fault]) -> None:
        with self.database.transaction() as sql:
            sql.executemany("DELETE FROM faults WHERE model = ? AND id = ?", ((name, n) for n in before.keys() - now))
            for number, fault in now.items():
                if fault != (earlier := before.get(number)):
                    sql.execute("REPLACE INTO faults VALUES (?, ?, ?)", (name, number, json.dumps(fault.to_dict())))
                if earlier is None or (fault.closed_at and not earlier.closed_at):
                    self.queue(name, "fault", fault.to_dict())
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

    def forget_readings(self, name: str) -> None:
        """The alarms stay, for a replay of the same readings to raise again."""
        self._delete(name, (*_STREAM_TABLES, "seen"))

    def clear(self, name: str) -> None:
        """The records of the leaks stay."""
        with self.database.transaction():
            self.leaks.leave_alarms(name)
            self._delete(name, _STREAM_TABLES + _FOUND_TABLES)

    def delete(self, name: str) -> None:
        self._delete(name, _STREAM_TABLES + _FOUND_TABLES + _DISTRICT_TABLES)

    def _delete(self, name: str, tables: Iterable[str]) -> None:
        with self.database.transaction() as sql:
            for table in tables:
                sql.execute(f"DELETE FROM {table} WHERE model = ?", (name,))
