"""A district's readings, kept for each sensor and day, so that any of them can be added, withdrawn or replayed."""

from __future__ import annotations

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference.model.clock import DAY_MS
from leakloc.monitoring.clock import NEVER, days_of
from leakloc.readings import Readings
from leakloc.readings.timezones import milliseconds
from leakloc.storage.database import Database

# As stored: milliseconds since 1970, m or L/s, and the UTC offset in seconds (0 in a stream without offsets).
READING = np.dtype([("ms", "<i8"), ("value", "<f8"), ("offset_s", "<i4")])
Records: TypeAlias = NDArray[Any]
HOUR_MS = DAY_MS // 24


class ReadingsLog:
    """One model's readings, or its held ones. Changes stay here until `save`, so that a request is stored whole."""

    def __init__(self, database: Database, name: str, held: bool = False) -> None:
        self._database, self._key = database, (name, int(held))
        self._days: dict[tuple[str, int], Records] = {}
        self._loaded_from, self._changed = int(NEVER), set[tuple[str, int]]()

    def _load(self, since: float) -> None:
        if (first := int(np.floor(since))) < self._loaded_from:
            query = "SELECT tag, day, data FROM readings WHERE model = ? AND held = ? AND day >= ? AND day < ?"
            with self._database.transaction() as sql:
                for tag, day, data in sql.execute(query, (*self._key, first, self._loaded_from)):
                    self._days[tag, day] = np.frombuffer(data, READING)
            self._loaded_from = first

    def add(self, readings: Readings, tags: Sequence[str], overwrite: bool = True) -> Flags:
        """(rows, sensors): the readings that are new. Of a sensor's values at one time, the last to come stands."""
        new, ms = np.zeros(readings.values.shape, bool), np.rint(days_of(readings) * DAY_MS).astype(np.int64)
        self._load(ms.min(initial=self._loaded_from * DAY_MS) / DAY_MS)
        for sensor in np.flatnonzero(np.isfinite(readings.values).any(axis=0)).tolist():
            rows = np.flatnonzero(np.isfinite(readings.values[:, sensor]))
            rows = rows[np.argsort(ms[rows], kind="stable")]
            for same_day in np.split(rows, np.flatnonzero(np.diff(ms[rows] // DAY_MS)) + 1):
                key = tags[sensor], int(ms[same_day[0]] // DAY_MS)
                records = records_of(readings, same_day, sensor)
                before = self._days.get(key, records[:0])
                last = len(records) - 1 - np.unique(records["ms"][::-1], return_index=True)[1]
                added = last[~is_among(records[last], before)]
                added = added if overwrite else added[~np.isin(records["ms"][added], before["ms"])]
                if len(added):
                    both = np.concatenate([before[~np.isin(before["ms"], records["ms"][added])], records[added]])
                    self._days[key], new[same_day[added], sensor] = both[np.argsort(both["ms"], kind="stable")], True
                    self._changed.add(key)
        return new

    def remove(self, start: float, end: float, tag: str | None = None) -> Floats:
        """Both ends are included. Returns the distinct times that lost readings."""
        self._load(start)
        removed = [np.empty(0, np.int64)]
        for key, records in self._days.items():
            inside = (records["ms"] >= np.rint(start * DAY_MS)) & (records["ms"] <= np.rint(end * DAY_MS))
            if tag in (None, key[0]) and inside.any():
                self._days[key] = records[~inside]
                self._changed.add(key)
                removed.append(records["ms"][inside])
        return np.unique(np.concatenate(removed)) / DAY_MS

    def revert(self, tag: str, added: Records, replaced: Records) -> None:
        """Take out those of the added readings that still stand, and put back what they replaced."""
        self._load(added["ms"].min() / DAY_MS)
        for day in np.unique(added["ms"] // DAY_MS).tolist():
            records = self._days.get((tag, day), added[:0])
            if (gone := is_among(records, added[added["ms"] // DAY_MS == day])).any():
                both = np.concatenate([records[~gone], replaced[np.isin(replaced["ms"], records["ms"][gone])]])
                self._days[tag, day] = both[np.argsort(both["ms"], kind="stable")]
                self._changed.add((tag, day))

    def series(self, since: float = -NEVER, until: float = NEVER) -> dict[str, Records]:
        """By tag, in time order."""
        self._load(since)
        parts = defaultdict(list)
        for (tag, day), records in sorted(self._days.items(), key=lambda item: item[0]):
            if since - 1 < day <= until:
                parts[tag].append(records[(records["ms"] / DAY_MS >= since) & (records["ms"] / DAY_MS <= until)])
        return {tag: joined for tag, each in parts.items() if len(joined := np.concatenate(each))}

    def first_day(self, since: float = -NEVER) -> float:
        """Of the days that have readings, from this one on."""
        query = "SELECT min(day) FROM readings WHERE model = ? AND held = ? AND day >= ?"
        (stored,) = self._database.rows(query, *self._key, since)[0]
        return min([NEVER if stored is None else stored, *(day for _, day in self._changed if day >= since)])

    def sensors_by_day(self, tags: Sequence[str]) -> dict[int, int]:
        """How many of these have stored readings on each day."""
        rows = self._database.rows("SELECT day, tag FROM readings WHERE model = ? AND held = ?", *self._key)
        wanted = {*tags}
        return Counter(day for day, tag in rows if tag in wanted)

    def save(self, sql: sqlite3.Connection, kept_from: float = -NEVER) -> None:
        for tag, day in self._changed:
            if len(records := self._days[tag, day]):
                sql.execute("REPLACE INTO readings VALUES (?, ?, ?, ?, ?)", (*self._key, day, tag, records.tobytes()))
            else:
                query = "DELETE FROM readings WHERE model = ? AND held = ? AND day = ? AND tag = ?"
                sql.execute(query, (*self._key, day, tag))
        sql.execute("DELETE FROM readings WHERE model = ? AND held = ? AND day + 1 < ?", (*self._key, kept_from))


def records_of(readings: Readings, rows: Ints, sensor: int) -> Records:
    assert readings.times is not None
    records = np.zeros(len(rows), READING)
    records["offset_s"] = 0 if readings.utc_offsets_s is None else readings.utc_offsets_s[rows]
    records["ms"] = milliseconds(readings.times[rows]) - 1000 * records["offset_s"].astype(np.int64)
    records["value"] = readings.values[rows, sensor]
    return records


def is_among(records: Records, others: Records) -> Flags:
    """By time and value."""
    return np.isin(records["ms"] + 1j * records["value"], others["ms"] + 1j * others["value"])


def hourly(records: Records) -> Records:
    """The first reading of each hour, dated at that hour's start, so that all sensors share few rows."""
    hours, first = np.unique(records["ms"] // HOUR_MS, return_index=True)
    thinned = records[first]
    thinned["ms"] = hours * HOUR_MS
    return thinned


def as_readings(series: dict[str, Records], tags: Sequence[str], has_offsets: bool) -> Readings:
    """A row for each distinct time. Earlier releases kept several values of one time, which are averaged."""
    known = [series.get(tag, np.empty(0, READING)) for tag in tags]
    records = np.concatenate(known)
    ms, first, row = np.unique(records["ms"], return_index=True, return_inverse=True)
    cell = row * len(tags) + np.repeat(np.arange(len(tags)), list(map(len, known)))
    counts = np.bincount(cell, minlength=len(ms) * len(tags))
    values = np.bincount(cell, records["value"], len(counts)) / np.where(counts, counts, np.nan)
    offsets = records["offset_s"][first].astype(np.int64)
    times = (ms + 1000 * offsets).astype("datetime64[ms]")
    return Readings(values.reshape(-1, len(tags)), times, offsets if has_offsets else None)
