"""Each meter's hourly means, and each day's night flow and volume. They are kept for good."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import astuple, fields

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.district.nights.net_flow import Meters, Nights, nights_of
from leakloc.monitoring.clock import NEVER
from leakloc.storage.database import Database

_NIGHT = [each.name for each in fields(Nights)]


class FlowLog:
    """Days count from 1970 on the wall clock."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def nights(self, name: str) -> Nights:
        rows = self._database.rows(f"SELECT {', '.join(_NIGHT)} FROM nights WHERE model = ? ORDER BY day", name)
        day, *others = np.array([tuple(row) for row in rows], float).reshape(-1, len(_NIGHT)).T
        return Nights(day.astype(int), *others)

    def hours(self, name: str, tags: list[str], first: float = -NEVER, last: float = NEVER) -> tuple[Ints, Floats]:
        """The days on which any meter was read, and these meters' means, as (tags, days, 24)."""
        query = "SELECT day, tag, hours FROM flows WHERE model = ? AND day BETWEEN ? AND ?"
        rows, index = self._database.rows(query, name, first, last), {tag: at for at, tag in enumerate(tags)}
        days, which = np.unique(np.array([row["day"] for row in rows], int), return_inverse=True)
        hours = np.full((len(tags), len(days), 24), np.nan)
        for at, (_, tag, data) in zip(which, rows, strict=True):
            if tag in index:
                hours[index[tag], at] = np.frombuffer(data, "<f8")
        return days, hours

    def save(self, name: str, hours: Mapping[str, Mapping[int, Floats]], whole_from: float) -> None:
        """By tag and day. From day `whole_from` on they replace all that is stored; before it, only their own hours."""
        with self._database.transaction() as sql:
            for tag, days in hours.items():
                sql.execute("DELETE FROM flows WHERE model = ? AND tag = ? AND day >= ?", (name, tag, whole_from))
                for day, means in days.items():
                    query = "SELECT hours FROM flows WHERE model = ? AND day = ? AND tag = ?"
                    if day < whole_from and (row := sql.execute(query, (name, day, tag)).fetchone()):
                        means = np.where(np.isnan(means), np.frombuffer(row[0], "<f8"), means)
                    sql.execute(
                        "REPLACE INTO flows VALUES (?, ?, ?, ?)", (name, day, tag, means.astype("<f8").tobytes())
                    )

    def forget(self, name: str, tag: str, hours: Ints) -> None:
        """`hours` count from 1970."""
        query = "SELECT day, hours FROM flows WHERE model = ? AND tag = ? AND day >= ?"
        for day, data in self._database.rows(query, name, tag, int(hours.min()) // 24):
            means = np.where(np.isin(24 * day + np.arange(24), hours), np.nan, np.frombuffer(data, "<f8"))
            self._database.rows("REPLACE INTO flows VALUES (?, ?, ?, ?)", name, day, tag, means.astype("<f8").tobytes())

    def derive_nights(self, name: str, meters: Meters, first: float = -NEVER) -> int | None:
        """From this day on. Returns the first day that has changed."""
        days, hours = self.hours(name, list(meters), first)
        table = np.empty((0, len(_NIGHT)))
        if meters and len(days):
            table = np.column_stack(astuple(nights_of(days, hours * np.array([*meters.values()])[:, None, None])))
        now = {tuple(None if np.isnan(v) else v for v in row) for row in table.tolist() if np.isfinite(row[1:]).any()}
        with self._database.transaction() as sql:
            query = f"SELECT {', '.join(_NIGHT)} FROM nights WHERE model = ? AND day >= ?"
            before = {tuple(row) for row in sql.execute(query, (name, first))}
            sql.executemany("DELETE FROM nights WHERE model = ? AND day = ?", ((name, row[0]) for row in before - now))
            sql.executemany(
                f"INSERT INTO nights VALUES (?{', ?' * len(_NIGHT)})", ((name, *row) for row in now - before)
            )
        return min((int(row[0] or 0) for row in before ^ now), default=None)
