"""The answers to requests that carried an `Idempotency-Key`."""

import json
import zlib
from typing import NamedTuple

from leakloc.storage.database import Database, timestamp

KEPT_DAYS = 7  # a crew's phone may be off for a long weekend


class Reply(NamedTuple):
    request: str  # tells it from another under the same key
    status: int
    headers: dict[str, str]
    body: bytes


class Replies:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, key: str) -> Reply | None:
        query = "SELECT request, status, headers, body FROM replies WHERE key = ? AND received_at > ?"
        for request, status, headers, body in self._database.rows(query, key, timestamp(days_ago=KEPT_DAYS)):
            return Reply(request, status, json.loads(headers), zlib.decompress(body))
        return None

    def keep(self, key: str, reply: Reply) -> None:
        values = key, reply.request, timestamp(), reply.status, json.dumps(reply.headers), zlib.compress(reply.body, 1)
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM replies WHERE received_at < ?", (timestamp(days_ago=KEPT_DAYS),))
            sql.execute("REPLACE INTO replies VALUES (?, ?, ?, ?, ?, ?)", values)

    def settle(self, key: str, question: str, answer: str) -> str:
        """What the first request under this key decided, before it acted."""
        if earlier := self.get(own := f"{key}\n{question}"):  # no header holds a line end
            return earlier.body.decode()
        self.keep(own, Reply(question, 0, {}, answer.encode()))
        return answer
