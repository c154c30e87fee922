"""What each of the latest uploads of readings changed, so that a wrong file can be withdrawn."""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from leakloc.district.store.readings import READING, ReadingsLog, Records, is_among, records_of
from leakloc.errors import NotFoundError
from leakloc.inference.model.clock import DAY_MS
from leakloc.monitoring.clock import days_of
from leakloc.readings import Readings
from leakloc.storage.database import Database, timestamp

KEPT_UPLOADS, KEPT_DAYS = 20, 30


class Changes(NamedTuple):
    about: dict[str, Any]  # the file's `name`, and the `rows`, `from` and `to` of what was new in it
    added: dict[str, Records]  # by tag
    replaced: dict[str, Records]

    @property
    def first_day(self) -> float:
        return min(float(records["ms"].min()) for records in self.added.values()) / DAY_MS

    @classmethod
    def by(cls, name: str, rows: Readings, tags: Sequence[str], log: ReadingsLog) -> Changes | None:
        """Before the rows are added. None if they hold nothing new."""
        days, is_new = days_of(rows), np.zeros(len(rows.values), bool)
        stored, added, replaced = log.series(days.min() - 1, days.max() + 1), {}, {}
        for sensor, tag in enumerate(tags):
            read, before = np.flatnonzero(np.isfinite(rows.values[:, sensor])), stored.get(tag, np.empty(0, READING))
            if (new := ~is_among(sent := records_of(rows, read, sensor), before)).any():
                added[tag], is_new[read[new]] = sent[new], True
                replaced[tag] = before[np.isin(before["ms"], sent["ms"][new])]
        if not added:
            return None
        first, last = np.flatnonzero(is_new)[[days[is_new].argmin(), days[is_new].argmax()]]
        about = {"name": name, "rows": int(is_new.sum()), "from": rows.format_time(first), "to": rows.format_time(last)}
        return cls(about, added, replaced)


class UploadStore:
    def __init__(self, database: Database) -> None:
        self._rows = database.rows

    def of(self, name: str) -> list[dict[str, Any]]:
        """Newest first."""
        query = "SELECT id, received_at, about FROM uploads WHERE model = ? AND received_at > ? ORDER BY id DESC"
        rows = self._rows(query, name, timestamp(days_ago=KEPT_DAYS))
        return [{"id": number, "received_at": received_at} | json.loads(about) for number, received_at, about in rows]

    def get(self, name: str, number: int) -> Changes:
        for about, tags, data in self._rows(
            "SELECT about, tags, data FROM uploads WHERE model = ? AND id = ?", name, number
        ):
            tags, arrays = json.loads(tags), list(np.load(io.BytesIO(data)).values())
            added, replaced = (
                dict(zip(tags, part, strict=True)) for part in (arrays[: len(tags)], arrays[len(tags) :])
            )
            return Changes(json.loads(about), added, replaced)
        raise NotFoundError(f"Upload {number} of {name!r} is withdrawn already, or too old to withdraw.")

    def add(self, name: str, changes: Changes) -> None:
        np.savez_compressed(data := io.BytesIO(), *changes.added.values(), *changes.replaced.values())
        values = name, timestamp(), json.dumps(changes.about), json.dumps(list(changes.added)), data.getvalue()
        self._rows("INSERT INTO uploads (model, received_at, about, tags, data) VALUES (?, ?, ?, ?, ?)", *values)
        self._rows("DELETE FROM uploads WHERE model = ? AND id < ?", name, self.of(name)[:KEPT_UPLOADS][-1]["id"])

    def remove(self, number: int) -> None:
        self._rows("DELETE FROM uploads WHERE id = ?", number)
