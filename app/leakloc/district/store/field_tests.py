"""A leak's step tests and single-pipe tests. They stay for as long as its record."""

import json
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from leakloc.errors import NotFoundError
from leakloc.storage.database import Database, timestamp

Kind = Literal["step", "pipe"]


class FieldTest(NamedTuple):
    id: int
    version: str | None  # of the model whose pipes it names
    made_at: str
    body: dict[str, Any]


class FieldTestStore:
    def __init__(self, database: Database) -> None:
        self._rows = database.rows

    def of(self, name: str, leak: int, kind: Kind) -> list[FieldTest]:
        """Oldest first."""
        query = "SELECT id, version, made_at, body FROM tests WHERE model = ? AND leak = ? AND kind = ? ORDER BY id"
        return [FieldTest._make([*row[:3], json.loads(row[3])]) for row in self._rows(query, name, leak, kind)]

    def get(self, name: str, leak: int, kind: Kind, number: int) -> FieldTest:
        for test in self.of(name, leak, kind):
            if test.id == number:
                return test
        raise NotFoundError(f"Leak {leak} of {name!r} has no {kind} test {number}.")

    def add(self, name: str, leak: int, kind: Kind, version: str | None, body: Mapping[str, Any]) -> int:
        query = "INSERT INTO tests (model, leak, kind, version, made_at, body) VALUES (?, ?, ?, ?, ?, ?) RETURNING id"
        return int(self._rows(query, name, leak, kind, version, timestamp(), json.dumps(body))[0][0])

    def update(self, number: int, body: Mapping[str, Any]) -> None:
        self._rows("UPDATE tests SET body = ? WHERE id = ?", json.dumps(body), number)

    def remove(self, number: int) -> None:
        self._rows("DELETE FROM tests WHERE id = ?", number)
