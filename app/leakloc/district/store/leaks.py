"""One record for each leak, whatever found it, with its crews' reports. It outlasts the readings and the results."""

from __future__ import annotations

import json
import secrets
import sqlite3
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from leakloc.errors import NotFoundError
from leakloc.storage.database import Database
from leakloc.street.crew import Outcome

Source = Literal["survey", "monitor", "locate"]
Status = Literal["new", "assigned", "found", "repaired", "dismissed", "withdrawn"]

ALIKE_FLOWS = 2.0  # the factor within which two estimates of one leak lie


@dataclass(frozen=True, kw_only=True)
class Report:
    id: int | None = None
    version: str | None  # of the model whose pipes it names
    reported_at: str
    outcome: Outcome
    pipes: Sequence[str]
    miss_probability: float
    note: str | None = None
    in_area: bool
    by_crew: bool = True  # or a find that came with a change of status
    request: str | None = None  # the sender's key for it
    position_m: float | None = None  # of a find


@dataclass(frozen=True, kw_only=True)
class Record:
    """Times from readings are written as those are. `pipe` and `search_area` are of the model `version`."""

    id: int
    source: Source
    alarm: int | None
    result: int | None  # in the history
    simulated: bool
    probability: float | None  # that there is a leak at all
    version: str | None
    started_at: str | None
    raised_at: str
    closed_at: str | None  # when the readings showed that it had stopped
    withdrawn: bool
    flow_lps: float | None
    pipe: str | None
    search_area: dict[str, Any] | None
    said: Status  # by the operator
    assignee: str | None
    job: str | None
    note: str | None
    repaired_at: str | None
    reviewed_at: str | None
    first_area: dict[str, Any] | None  # its `version` and `pipes` when somebody first acted on it
    crew_key: str | None = field(repr=False)
    reports: list[Report] = field(default_factory=list)

    @property
    def find(self) -> Report | None:
        return next((report for report in self.reports if report.outcome == "found"), None)

    @property
    def assignment(self) -> str | None:
        return ", ".join(filter(None, [self.job and f"job {self.job}", self.assignee])) or None

    @property
    def is_touched(self) -> bool:
        return bool(self.reviewed_at or self.reports)

    @property
    def status(self) -> Status:
        """What the operator said, unless the crew or the readings know more."""
        if self.said in ("dismissed", "repaired"):
            return self.said
        is_found = self.said == "found" or self.find is not None
        if self.withdrawn and not is_found:
            return "withdrawn"
        if self.closed_at:
            return "repaired"
        return "found" if is_found else "assigned" if self.reports else self.said

    @property
    def is_open(self) -> bool:
        return self.status in ("new", "assigned", "found")


_COLUMNS = ", ".join(each.name for each in fields(Record) if each.name != "reports")
_REPORT = [each.name for each in fields(Report)]
_AS_JSON = ("search_area", "first_area", "evidence")


class LeakStore:
    def __init__(self, database: Database) -> None:
        self.database = database

    def all(self, name: str) -> list[Record]:
        return self._select(name, "true")

    def get(self, name: str, number: int) -> Record:
        for record in self._select(name, "id = ?", number):
            return record
        raise NotFoundError(f"District {name!r} has no leak {number}.")

    def of_alarm(self, name: str, alarm: int) -> Record | None:
        return next(iter(self._select(name, "alarm = ?", alarm)), None)

    def of_result(self, name: str, result: int) -> Record | None:
        return next(iter(self._select(name, "result = ?", result)), None)

    def crew_key(self, name: str, number: int) -> str:
        """It is made when it is first asked for."""
        with self.database.transaction():
            key = self.get(name, number).crew_key or secrets.token_urlsafe(18)
            self.update(name, number, crew_key=key)
        return key

    def of_crew_key(self, key: str) -> tuple[str, int] | None:
        """The district and the leak."""
        rows = self.database.rows("SELECT model, id FROM leaks WHERE crew_key = ?", key)
        return (rows[0]["model"], rows[0]["id"]) if rows else None

    def unclaimed(self, name: str) -> list[Record]:
        """Those of single results that stand, and that nobody has acted on."""
        found = self._select(name, "source = 'locate' AND alarm IS NULL AND NOT withdrawn AND reviewed_at IS NULL")
        return [record for record in found if not record.reports]

    def alike(self, name: str, version: str | None, leak: Mapping[str, Any], time: str | None = None) -> list[Record]:
        """Those that may be this leak: not over by then, of like size, and one's pipe in the other's search area."""
        same_pipes = (
            "SELECT b.version FROM mains a JOIN mains b USING (model, digest) WHERE model = ?1 AND a.version = ?2"
        )
        found = self._select(
            name,
            f"(version = ?2 OR version IN ({same_pipes}))"
            " AND (coalesce(closed_at, repaired_at) IS NULL OR coalesce(closed_at, repaired_at) > ?6)"
            f" AND NOT simulated AND flow_lps BETWEEN ?3 / {ALIKE_FLOWS} AND ?3 * {ALIKE_FLOWS}"
            " AND (instr(?4, json_quote(pipe)) OR instr(json_extract(search_area, '$.pipes'), json_quote(?5)))",
            *(version, leak["flow_lps"], json.dumps(leak["search_area"]["pipes"], ensure_ascii=False), leak["pipe"]),
            time,
        )
        return sorted(found, key=lambda record: (not record.is_open, record.pipe != leak["pipe"]))

    def evidence(self, name: str, number: int) -> dict[str, Any] | None:
        """The dictionary of its alarm or result. None for a record that an upgrade made of reports alone."""
        query = """SELECT coalesce(body, evidence) FROM leaks
            LEFT JOIN alarms ON alarms.model = leaks.model AND alarms.id = alarm
            WHERE leaks.model = ? AND leaks.id = ?"""
        return json.loads(self.database.rows(query, name, number)[0][0] or "null")

    def add(self, name: str, **columns: Any) -> int:
        query = (
            f"INSERT INTO leaks (model, id, {', '.join(columns)})"
            f" SELECT ?1, coalesce(max(id), 0) + 1{', ?' * len(columns)} FROM leaks WHERE model = ?1 RETURNING id"
        )
        return int(self.database.rows(query, name, *_stored(columns))[0][0])

    def update(self, name: str, number: int, **columns: Any) -> None:
        query = f"UPDATE leaks SET {', '.join(f'{column} = ?' for column in columns)} WHERE model = ? AND id = ?"
        self.database.rows(query, *_stored(columns), name, number)

    def follow_alarm(
        self, name: str, alarm: Mapping[str, Any], version: str | None, withdrawn: bool, **new: Any
    ) -> None:
        """Keep an alarm's record up to date. A new alarm takes over a result's record of the same leak."""
        columns = place_of(alarm["latest"]) | {key: alarm[key] for key in ("started_at", "raised_at", "closed_at")}
        columns |= {"alarm": alarm["id"], "version": version, "withdrawn": withdrawn, "evidence": None}
        record = self.of_alarm(name, alarm["id"])
        if record is None and alarm["pipe"] and not new.get("simulated"):
            others = self.alike(name, version, alarm["latest"])
            record = next((r for r in others if r.source == "locate" and r.alarm is None and r.is_open), None)
        if record:
            self.update(name, record.id, **columns, probability=new.get("probability") or record.probability)
        else:
            self.add(name, source="survey" if alarm["onset"] == "standing" else "monitor", **columns, **new)

    def leave_alarms(self, name: str) -> None:
        """Before they are deleted. A record that nobody has acted on is withdrawn."""
        for record in self._select(name, "alarm IS NOT NULL"):
            evidence, withdrawn = self.evidence(name, record.id), record.withdrawn or not record.is_touched
            self.update(name, record.id, alarm=None, evidence=evidence, withdrawn=withdrawn)

    def add_report(self, name: str, number: int, report: Report) -> None:
        values = vars(report) | {"pipes": json.dumps(report.pipes)}
        query = f"INSERT INTO reports (model, leak, {', '.join(_REPORT)}) VALUES (?, ?{', ?' * len(_REPORT)})"
        self.database.rows(query, name, number, *values.values())

    def remove_report(self, report: Report) -> None:
        self.database.rows("DELETE FROM reports WHERE id = ?", report.id)

    def _select(self, name: str, condition: str, *values: Any) -> list[Record]:
        with self.database.transaction() as sql:
            query = f"SELECT {_COLUMNS} FROM leaks WHERE model = ?1 AND {condition} ORDER BY id"
            if not (rows := sql.execute(query, (name, *values)).fetchall()):
                return []
            query = "SELECT * FROM reports WHERE model = ? AND leak BETWEEN ? AND ? ORDER BY id"
            reports = defaultdict(list)
            for row in sql.execute(query, (name, rows[0]["id"], rows[-1]["id"])):
                reports[row["leak"]].append(_report(row))
        return [_record(row, reports[row["id"]]) for row in rows]


def place_of(leak: Mapping[str, Any]) -> dict[str, Any]:
    """The columns that an estimate or a result gives."""
    return {key: leak[key] for key in ("flow_lps", "pipe", "search_area")}


def _stored(columns: Mapping[str, Any]) -> list[Any]:
    return [
        json.dumps(value, ensure_ascii=False) if key in _AS_JSON and value is not None else value
        for key, value in columns.items()
    ]


def _record(row: sqlite3.Row, reports: list[Report]) -> Record:
    plain = dict(row) | {key: json.loads(row[key] or "null") for key in ("search_area", "first_area")}
    plain |= {key: bool(row[key]) for key in ("simulated", "withdrawn")}
    return Record(**plain, reports=reports)


def _report(row: sqlite3.Row) -> Report:
    plain = {key: row[key] for key in _REPORT}
    plain |= {key: bool(row[key]) for key in ("in_area", "by_crew")}
    plain["pipes"] = json.loads(row["pipes"])
    return Report(**plain)
