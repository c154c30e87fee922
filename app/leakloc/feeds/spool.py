"""The collector's store: the readings that are not yet delivered, and how far it has read its source."""

import hashlib
import json
from array import array
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from leakloc.feeds.values import Reading
from leakloc.storage.database import Database, Migration

BATCH, BATCH_S = 5_000, 7 * 86400  # in one post. Within a week, the service takes no date for a stray one

# To change the format, add a migration. Never edit one that has been released.
FORMATS: list[Migration] = [
    [  # 1
        """CREATE TABLE readings (
            district TEXT, instant REAL, has_offset INTEGER, tag TEXT, time TEXT NOT NULL, value REAL NOT NULL,
            PRIMARY KEY (district, instant, has_offset, tag)
        ) WITHOUT ROWID""",
        "CREATE TABLE counts (district TEXT PRIMARY KEY, waiting INTEGER NOT NULL, delivered INTEGER NOT NULL)",
        """CREATE TRIGGER added AFTER INSERT ON readings BEGIN
            INSERT INTO counts VALUES (NEW.district, 1, 0) ON CONFLICT DO UPDATE SET waiting = waiting + 1;
        END""",
        """CREATE TRIGGER removed AFTER DELETE ON readings BEGIN
            UPDATE counts SET waiting = waiting - 1 WHERE district = OLD.district;
        END""",
        "CREATE TABLE notes (kind TEXT, key TEXT, body TEXT NOT NULL, PRIMARY KEY (kind, key))",
        "CREATE TABLE seen (origin TEXT PRIMARY KEY, fingerprints BLOB NOT NULL)",
        "CREATE TABLE messages (id INTEGER PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL, received_at REAL)",
        """CREATE TABLE aside (
            name TEXT PRIMARY KEY, reason TEXT NOT NULL, times INTEGER NOT NULL, latest REAL NOT NULL
        )""",
    ]
]


class Count(NamedTuple):
    waiting: int = 0
    delivered: int = 0


class Spool:
    def __init__(self, database: Database) -> None:
        self.database, self._rows = database, database.rows

    def add(self, readings: Iterable[Reading]) -> None:
        """Of a sensor's values at one time, the last to come stands."""
        with self.database.transaction() as sql:
            sql.executemany(
                "INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value",
                ((*_key(reading), reading.time.isoformat(), reading.value) for reading in readings),
            )

    def oldest(self, district: str) -> list[Reading]:
        """In the order of their times, so that no logger's backlog comes too late to be judged."""
        query = "SELECT instant, tag, time, value FROM readings WHERE district = ? ORDER BY instant LIMIT ?"
        rows = self._rows(query, district, BATCH)
        return [
            Reading(district, tag, datetime.fromisoformat(time), value)
            for instant, tag, time, value in rows
            if instant <= rows[0][0] + BATCH_S
        ]

    def remove(self, readings: Sequence[Reading], *, delivered: bool) -> None:
        """A value that was corrected while it was on its way stays."""
        with self.database.transaction() as sql:
            sql.executemany(
                "DELETE FROM readings WHERE district = ? AND instant = ? AND has_offset = ? AND tag = ? AND value = ?",
                ((*_key(reading), reading.value) for reading in readings),
            )
            query = "UPDATE counts SET delivered = delivered + ? WHERE district = ?"
            sql.execute(query, (len(readings) * delivered, readings[0].district))

    def counts(self) -> dict[str, Count]:
        return {name: Count(*counts) for name, *counts in self._rows("SELECT * FROM counts")}

    def unsorted_messages(self) -> int:
        """They leave from the front, so their IDs have no gaps."""
        query = "SELECT (SELECT max(id) FROM messages) - (SELECT min(id) FROM messages) + 1"
        return int(self._rows(query)[0][0] or 0)

    def notes(self, kind: str) -> dict[str, Any]:
        return {key: json.loads(body) for key, body in self._rows("SELECT key, body FROM notes WHERE kind = ?", kind)}

    def recall(self, kind: str, key: str) -> Any:
        rows = self._rows("SELECT body FROM notes WHERE kind = ? AND key = ?", kind, key)
        return json.loads(rows[0][0]) if rows else None

    def note(self, kind: str, key: str, body: Any) -> None:
        self._rows("REPLACE INTO notes VALUES (?, ?, ?)", kind, key, json.dumps(body))

    def seen(self, origin: str) -> frozenset[int]:
        """The fingerprints of what a file or a query gave the last time."""
        rows = self._rows("SELECT fingerprints FROM seen WHERE origin = ?", origin)
        return frozenset(array("Q", rows[0][0]) if rows else ())

    def save_seen(self, origin: str, fingerprints: Collection[int]) -> None:
        self._rows("REPLACE INTO seen VALUES (?, ?)", origin, array("Q", fingerprints).tobytes())

    def forget_before(self, kind: str, time_s: float) -> None:
        """Of notes that are times."""
        self._rows("DELETE FROM notes WHERE kind = ? AND CAST(body AS REAL) < ?", kind, time_s)

    def forget(self, kind: str, key: str) -> None:
        with self.database.transaction() as sql:
            sql.execute("DELETE FROM notes WHERE kind = ? AND key = ?", (kind, key))
            sql.execute("DELETE FROM seen WHERE origin = ?", (key,))


def _key(reading: Reading) -> tuple[str, float, bool, str]:
    time = reading.time
    instant = time.timestamp() if time.tzinfo else (time - datetime(1970, 1, 1)).total_seconds()
    return reading.district, round(instant, 3), time.tzinfo is not None, reading.tag


def fingerprint(*parts: Any) -> int:
    text = "\0".join(map(str, parts)).encode(errors="replace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())


def fingerprint_among(earlier: Collection[int], reading: Reading) -> int:
    """A repeat gets one of its own, as it may take back a correction."""
    found = fingerprint(*reading)
    while found in earlier:
        found = fingerprint(found)
    return found
