"""What the service's database held of leaks until format 3, moved into their records.

No transaction spans two files. So each report is copied under its own ID, and deleted only when that is stored.
"""

import json
from contextlib import suppress
from typing import Any

from leakloc.district.store.history import History
from leakloc.district.store.leaks import LeakStore, Record, Report, place_of
from leakloc.errors import NotFoundError
from leakloc.storage.database import Database


def adopt_crew_reports(old: Database, history: History, leaks: LeakStore) -> None:
    if not (rows := old.rows("SELECT * FROM crew_reports ORDER BY id")):
        return
    with leaks.database.transaction() as sql:
        if not sql.execute("SELECT 1 FROM reports WHERE by_crew").fetchone():
            # So far they are the pipes of confirmed alarms, whose IDs nobody has seen.
            sql.execute("UPDATE reports SET id = id + ? + (SELECT max(id) FROM reports)", (rows[-1]["id"],))
            numbers: dict[tuple[str, str], int] = {}
            for row in rows:
                name, subject = key = row["model"], row["subject"]
                if key not in numbers:
                    numbers[key] = _record_of(name, subject, row["reported_at"], history, leaks)
                _adopt(leaks, name, leaks.get(name, numbers[key]), dict(row))
    old.rows("DELETE FROM crew_reports")


def _record_of(name: str, subject: str, reported_at: str, history: History, leaks: LeakStore) -> int:
    """A subject is "result 12", or "alarm 3 at" and the time at which that was raised."""
    kind, number, *when = subject.split(" ")
    if kind == "alarm":
        record = leaks.of_alarm(name, int(number))
        if record and record.raised_at == when[-1]:
            return record.id
        return leaks.add(name, source="monitor", raised_at=when[-1], withdrawn=True)
    with suppress(NotFoundError):
        result = history.result(name, int(number), all_candidates=True)
        about = {"version": result["model"]["version"], "probability": result["leak_probability"], "evidence": result}
        about |= place_of(result) | {"raised_at": result.get("time") or reported_at}
        return leaks.add(name, source="locate", result=int(number), withdrawn=result["verdict"] != "leak", **about)
    return leaks.add(name, source="locate", result=int(number), raised_at=reported_at, withdrawn=True)


def _adopt(leaks: LeakStore, name: str, record: Record, row: dict[str, Any]) -> None:
    plain = {key: row[key] for key in ("id", "reported_at", "outcome", "miss_probability", "note", "in_area")}
    pipes = json.loads(row["pipes"])
    if row["outcome"] == "found" and record.find and record.first_area:
        # The confirmation had shrunk the area to its pipe, and so made a hit of any find there.
        leaks.remove_report(record.find)
        plain["in_area"] = pipes[0] in record.first_area["pipes"]
    leaks.add_report(name, record.id, Report(**plain, version=record.version, pipes=pipes))
