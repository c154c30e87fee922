"""What could not be used. Each is named in the log and on the district's page, and its content is kept in a file."""

import json
import logging
import time
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any

from leakloc.logs import log_event
from leakloc.storage.database import Database, timestamp

FILE = "set-aside.jsonl"
FILE_BYTES, MOST_NAMES, LONGEST = 10_000_000, 1_000, 2_000
NAMED_S = 7 * 86400  # after it last came


class Aside:
    def __init__(self, database: Database, folder: Path) -> None:
        self._database = database
        self._file = RotatingFileHandler(folder / FILE, "a", FILE_BYTES, backupCount=1, encoding="utf-8", delay=True)

    def add(self, name: str, reason: str, content: Any = None) -> None:
        """A topic or a tag that keeps failing is logged once."""
        name, reason = (text.encode(errors="replace").decode()[:LONGEST] for text in (name, reason))
        line = {"time": timestamp(), "name": name, "reason": reason, "content": content and str(content)[:LONGEST]}
        self._file.handle(logging.makeLogRecord({"msg": json.dumps(line)}))
        with self._database.transaction(durable=False) as sql:
            (times,) = sql.execute(
                "INSERT INTO aside VALUES (?1, ?2, 1, ?3)"
                " ON CONFLICT DO UPDATE SET reason = ?2, times = times + 1, latest = ?3 RETURNING times",
                (name, reason, time.time()),
            ).fetchone()
            if times == 1:
                log_event("set_aside", level=logging.WARNING, name=name, reason=reason)
                sql.execute("DELETE FROM aside WHERE rowid <= (SELECT max(rowid) FROM aside) - ?", (MOST_NAMES,))

    def clear(self, name: str) -> None:
        self._database.rows("DELETE FROM aside WHERE name = ?", name.encode(errors="replace").decode())

    def recent(self) -> list[dict[str, Any]]:
        """The latest first."""
        self._database.rows("DELETE FROM aside WHERE latest < ?", time.time() - NAMED_S)
        return list(map(dict, self._database.rows("SELECT name, reason, times FROM aside ORDER BY latest DESC")))

    def close(self) -> None:
        self._file.close()
