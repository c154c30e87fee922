"""Planned work, during which the readings are kept but not judged."""

import json
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from leakloc.storage.database import Database

Kind = Literal["flushing", "valve", "repair", "test"]


@dataclass(frozen=True)
class Operation:
    """Equal to another that declares the same work."""

    start: str
    end: str
    kind: Kind = "flushing"
    element: str | None = None  # a test's node, or a repair's pipe
    flow_lps: float | None = None
    note: str | None = None
    id: int | None = field(default=None, compare=False)
    from_file: bool = field(default=False, compare=False)
    outcome: dict[str, Any] | None = field(default=None, compare=False)  # a test's result, or a repair's leak

    def to_dict(self) -> dict[str, Any]:
        others = ("note", "kind", "element", "flow_lps", "outcome")
        return {"id": self.id, "from": self.start, "to": self.end} | {key: getattr(self, key) for key in others}


class OperationStore:
    def __init__(self, database: Database) -> None:
        self._rows = database.rows

    def of(self, name: str) -> list[Operation]:
        query = """SELECT starts_at, ends_at, kind, element, flow_lps, note, id, from_file, outcome
            FROM operations WHERE model = ? ORDER BY id"""
        return [replace(Operation(*row), outcome=json.loads(row[-1] or "null")) for row in self._rows(query, name)]

    def add(self, name: str, new: Operation) -> Operation:
        query = """INSERT INTO operations (model, starts_at, ends_at, kind, element, flow_lps, note, from_file)
            VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING id"""
        values = new.start, new.end, new.kind, new.element, new.flow_lps, new.note, new.from_file
        return replace(new, id=self._rows(query, name, *values)[0][0])

    def remove(self, operation: Operation) -> None:
        self._rows("DELETE FROM operations WHERE id = ?", operation.id)

    def settle(self, operation: Operation, outcome: dict[str, Any] | None) -> None:
        self._rows("UPDATE operations SET outcome = ? WHERE id = ?", outcome and json.dumps(outcome), operation.id)
