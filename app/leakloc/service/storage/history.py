"""Every result that the service gave, for as long as the retention allows."""

import json
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from pydantic_core import to_json

from leakloc.service.errors import NotFoundError
from leakloc.service.settings import Settings
from leakloc.storage.database import Database, timestamp

_OF_RESULT = ("time", "verdict", "leak_probability", "pipe", "position_m", "flow_lps")
COLUMNS = ("id", "received_at", "source", "version", *_OF_RESULT)
_INSERT = (
    f"INSERT INTO results (model, result, {', '.join(COLUMNS[1:])}) VALUES ({', '.join('?' * (len(COLUMNS) + 1))})"
)
_PRUNE_EVERY_S = 60
_PAGE = 2_000
LAST_ID = 2**63 - 1


class History:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self._next_pruning = 0.0

    def add(self, model: str, source: str, results: Sequence[dict[str, Any]]) -> None:
        now = timestamp()
        rows = [
            (model, _packed(result), now, source, result["model"]["version"], *map(result.get, _OF_RESULT))
            for result in results
        ]
        with self._database.transaction() as sql:
            sql.executemany(_INSERT, rows)
        self._prune_if_due()

    def page(
        self, model: str, *, limit: int, before: int = LAST_ID, verdict: str | None = None
    ) -> list[dict[str, Any]]:
        """Return summaries, newest first, with IDs below `before`."""
        self._prune_if_due()
        with self._database.transaction() as sql:
            rows = sql.execute(
                f"SELECT {', '.join(COLUMNS)} FROM results"
                " WHERE model = ? AND id < ? AND verdict = coalesce(?, verdict) ORDER BY id DESC LIMIT ?",
                (model, before, verdict, limit),
            )
            return [dict(row) for row in rows]

    def entries(self, model: str, verdict: str | None) -> Iterator[dict[str, Any]]:
        """Yield every summary, a page at a time so that new results do not wait for an export."""
        before = LAST_ID
        while page := self.page(model, limit=_PAGE, before=before, verdict=verdict):
            yield from page
            before = page[-1]["id"]

    def result(self, model: str, entry: int) -> dict[str, Any]:
        with self._database.transaction() as sql:
            row = sql.execute("SELECT result FROM results WHERE model = ? AND id = ?", (model, entry)).fetchone()
        if row is None:
            raise NotFoundError(f"The history of {model!r} has no result {entry}. It may have passed the retention.")
        return json.loads(zlib.decompress(row["result"]))

    def clear(self, model: str) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM results WHERE model = ?", (model,))

    def _prune_if_due(self) -> None:
        if time.monotonic() < self._next_pruning:
            return
        self._next_pruning = time.monotonic() + _PRUNE_EVERY_S
        with suppress(OSError), self._database.transaction() as sql:  # on a full disk the history can still be read
            sql.execute("DELETE FROM results WHERE received_at < ?", (timestamp(days_ago=self._settings.history_days),))
            for (model,) in sql.execute("SELECT DISTINCT model FROM results").fetchall():
                sql.execute(
                    "DELETE FROM results WHERE model = :model AND id <="
                    " (SELECT id FROM results WHERE model = :model ORDER BY id DESC LIMIT 1 OFFSET :kept)",
                    {"model": model, "kept": self._settings.history_results},
                )


def _packed(result: dict[str, Any]) -> bytes:
    return zlib.compress(to_json(result, inf_nan_mode="null"))
