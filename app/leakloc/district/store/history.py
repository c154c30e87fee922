"""Every result that the service gave, for as long as the retention allows."""

import json
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import Any

from pydantic_core import to_json

from leakloc.district.store.settings import StoreSettings
from leakloc.errors import NotFoundError
from leakloc.results.documents import is_conclusive
from leakloc.storage.database import Database, timestamp

Ranking = Sequence[dict[str, Any]]

_OF_RESULT = ("time", "verdict", "leak_probability", "pipe", "position_m", "flow_lps")
_DERIVED = ("conclusive", "pipe_probability", "area_pipes", "area_length_m")
COLUMNS = ("id", "received_at", "source", "version", *_OF_RESULT, *_DERIVED)
_STORED = ("model", "result", "ranking", *COLUMNS[1:])
_INSERT = f"INSERT INTO results ({', '.join(_STORED)}) VALUES ({', '.join('?' * len(_STORED))})"
_BEYOND_THE_AREA = 1_000  # pipes whose probabilities are kept too: more than a crew will search
_PRUNE_EVERY_S = 60
_PAGE = 2_000
LAST_ID = 2**63 - 1


class History:
    def __init__(self, database: Database, settings: StoreSettings) -> None:
        self._database = database
        self._settings = settings
        self._next_pruning = 0.0

    def add(
        self, model: str, source: str, results: Sequence[dict[str, Any]], rankings: Sequence[Ranking] = ()
    ) -> list[int]:
        """Return the results' IDs. `rankings` are their candidates in full, for crews to search by."""
        now, rows = timestamp(), []
        for result, ranking in zip_longest(results, rankings):
            area, is_leak = result["search_area"], result["verdict"] == "leak"
            share = result["candidates"][0]["probability"] if is_leak else None
            summary = *map(result.get, _OF_RESULT), is_conclusive(result), share, len(area["pipes"]), area["length_m"]
            kept = ranking and _packed(ranking[: len(area["pipes"]) + (_BEYOND_THE_AREA if is_leak else 0)])
            rows.append((model, _packed(result), kept, now, source, result["model"]["version"], *summary))
        with self._database.transaction(durable=False) as sql:  # the sender has the results, and waits for them
            ids = [sql.execute(_INSERT, row).lastrowid or 0 for row in rows]
        self._prune_if_due()
        return ids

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
            return [dict(row) | {"conclusive": bool(row["conclusive"])} for row in rows]

    def entries(self, model: str, verdict: str | None) -> Iterator[dict[str, Any]]:
        """Yield every summary, a page at a time so that new results do not wait for an export."""
        before = LAST_ID
        while page := self.page(model, limit=_PAGE, before=before, verdict=verdict):
            yield from page
            before = page[-1]["id"]

    def result(self, model: str, entry: int, *, all_candidates: bool = False) -> dict[str, Any]:
        with self._database.transaction() as sql:
            row = sql.execute("SELECT * FROM results WHERE model = ? AND id = ?", (model, entry)).fetchone()
        if row is None:
            raise NotFoundError(f"The history of {model!r} has no result {entry}. It may have passed the retention.")
        result = {"conclusive": bool(row["conclusive"])} | json.loads(zlib.decompress(row["result"]))
        if all_candidates and row["ranking"]:
            result["candidates"] = max(result["candidates"], json.loads(zlib.decompress(row["ranking"])), key=len)
        return result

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


def _packed(document: Any) -> bytes:
    return zlib.compress(to_json(document, inf_nan_mode="null"), level=1)
