"""The monitor's memory at some earlier times, from which its stream can be replayed."""

import json
import sqlite3
from itertools import pairwise
from typing import NamedTuple

from leakloc.monitoring.clock import NEVER
from leakloc.monitoring.memory import Memory
from leakloc.storage import monitor_format
from leakloc.storage.database import Database

# Most late readings are a day or two late. Older ones are rare, and may cost a longer replay.
RECENT_DAYS, RECENT_SPACING_DAYS, SPACING_DAYS = 3.0, 0.2, 7.0
START = -NEVER  # the position of the memory that was learned from the reference


class _Checkpoint(NamedTuple):
    position: float
    now: float  # it depends on no later reading
    memory: Memory | None = None  # unless it is stored


class Checkpoints:
    """One model's. Changes stay here until `save`."""

    def __init__(self, database: Database, name: str, kept_days: float) -> None:
        self._database, self._name, self._kept_days = database, name, kept_days
        with database.transaction() as sql:
            rows = sql.execute("SELECT position, now FROM checkpoints WHERE model = ? ORDER BY position", (name,))
            self._all = [_Checkpoint(*row) for row in rows]

    @property
    def oldest(self) -> tuple[float, float]:
        """Its position, and the time of the last reading that it used."""
        return self._all[0][:2] if self._all else (START, START)

    def clear(self) -> None:
        self._all = []

    def rewind(self, time: float, to_nothing: bool) -> Memory | None:
        """Drop those that used a reading at or after this time, and return the last one left.

        The oldest is dropped only `to_nothing`.
        """
        self._all = [each for at, each in enumerate(self._all) if each.now < time or not (at or to_nothing)]
        if not self._all:
            return None
        if memory := self._all[-1].memory:
            return memory.copy()
        with self._database.transaction() as sql:

            def fetch(digest: str) -> bytes:
                found = sql.execute("SELECT data FROM archives WHERE model = ? AND digest = ?", (self._name, digest))
                return bytes(found.fetchone()[0])

            query = "SELECT body FROM checkpoints WHERE model = ? AND position = ?"
            (text,) = sql.execute(query, (self._name, self._all[-1].position)).fetchone()
            return monitor_format.unpack_memory(text, fetch)

    def add(self, memory: Memory) -> bool:
        """Thin out the earlier ones. Returns whether the oldest was forgotten."""
        kept = self._all[:1]
        for each in self._all[1:]:
            spacing = RECENT_SPACING_DAYS if memory.position - each.position < RECENT_DAYS else SPACING_DAYS
            if each.position - kept[-1].position >= spacing:
                kept.append(each)
        self._all = [*kept, _Checkpoint(memory.position, memory.now, memory.copy())]
        # A gap counts as one spacing at most, so that readings from a wrong date never push the true ones out.
        positions = [each.position for each in self._all[1:]]
        age = sum(min(b - a, SPACING_DAYS + RECENT_DAYS) for a, b in pairwise(positions))
        if forgets := age >= self._kept_days:
            del self._all[0]
        return forgets

    def save(self, sql: sqlite3.Connection) -> None:
        name, stored = self._name, {each.position for each in self._all if each.memory is None}
        for (position,) in sql.execute("SELECT position FROM checkpoints WHERE model = ?", (name,)).fetchall():
            if position not in stored:
                sql.execute("DELETE FROM checkpoints WHERE model = ? AND position = ?", (name, position))
        for position, now, memory in self._all:
            if memory is not None:
                text, archives = monitor_format.pack_memory(memory)
                sql.execute(
                    "INSERT INTO checkpoints VALUES (?, ?, ?, ?, ?)",
                    (name, position, now, text, json.dumps([*archives])),
                )
                sql.executemany(
                    "INSERT OR IGNORE INTO archives VALUES (?, ?, ?)", ((name, *each) for each in archives.items())
                )
        used = "SELECT value FROM checkpoints, json_each(checkpoints.archives) WHERE model = ?1"
        sql.execute(f"DELETE FROM archives WHERE model = ?1 AND digest NOT IN ({used})", (name,))
