"""What crews reported. It outlasts the results that it is about, so that the site's score does too."""

import json
from dataclasses import asdict
from typing import Any

from leakloc.errors import ConflictError, NotFoundError
from leakloc.storage.database import Database, timestamp
from leakloc.street.crew import CrewReport

MOST_REPORTS = 200  # of one search


class CrewLog:
    """A `subject` is a text that names one result, alarm or other finding of a model for good."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, model: str, subject: str, report: CrewReport, *, note: str | None, in_area: bool) -> None:
        """`in_area` says whether the search area, as it was before any report, holds the pipes."""
        with self._database.transaction() as sql:
            earlier = self.of(model, subject)
            if found := next((entry for entry in earlier if entry["outcome"] == "found"), None):
                raise ConflictError(f"This leak was found on {found['pipes'][0]}. Undo report {found['id']} first.")
            if len(earlier) >= MOST_REPORTS:
                raise ConflictError(f"A search takes {MOST_REPORTS} reports. Undo some, and send their pipes as one.")
            sql.execute(
                "INSERT INTO crew_reports"
                " (model, subject, reported_at, outcome, pipes, miss_probability, note, in_area)"
                " VALUES (:model, :subject, :now, :outcome, :pipes, :miss_probability, :note, :in_area)",
                asdict(report)
                | {"model": model, "subject": subject, "now": timestamp(), "pipes": json.dumps(report.pipes)}
                | {"note": note, "in_area": in_area},
            )

    def of(self, model: str, subject: str) -> list[dict[str, Any]]:
        """Oldest first."""
        with self._database.transaction() as sql:
            rows = sql.execute(
                "SELECT id, reported_at, outcome, pipes, miss_probability, note, in_area FROM crew_reports"
                " WHERE model = ? AND subject = ? ORDER BY id",
                (model, subject),
            )
            return [dict(row) | {"pipes": json.loads(row["pipes"])} for row in rows]

    def remove(self, model: str, subject: str, report: int) -> None:
        with self._database.transaction() as sql:
            query = "DELETE FROM crew_reports WHERE model = ? AND subject = ? AND id = ?"
            if not sql.execute(query, (model, subject, report)).rowcount:
                raise NotFoundError(f"This search has no report {report}.")

    def finds(self, model: str) -> dict[str, str]:
        """The pipe on which each subject's leak was found."""
        with self._database.transaction() as sql:
            rows = sql.execute(
                "SELECT subject, pipes FROM crew_reports WHERE model = ? AND outcome = 'found'", (model,)
            )
            return {subject: json.loads(pipes)[0] for subject, pipes in rows}

    def score(self, model: str) -> dict[str, int]:
        with self._database.transaction() as sql:
            searches, found, in_area = sql.execute(
                "SELECT count(DISTINCT subject), total(outcome = 'found'), total(outcome = 'found' AND in_area)"
                " FROM crew_reports WHERE model = ?",
                (model,),
            ).fetchone()
        return {"found": int(found), "in_area": int(in_area), "not_found": searches - int(found)}

    def clear(self, model: str) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM crew_reports WHERE model = ?", (model,))
