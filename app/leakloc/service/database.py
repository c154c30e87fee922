"""A versioned SQLite file that threads share."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from leakloc.errors import InputError


class Database:
    """One connection behind a lock. `schema` runs when the file is new, and `version` is stored with it."""

    def __init__(self, path: Path, schema: str, version: int) -> None:
        self._lock = threading.RLock()
        try:
            self._connection = sqlite3.connect(path, check_same_thread=False)
            self._connection.row_factory = sqlite3.Row
            (found,) = self._connection.execute("PRAGMA user_version").fetchone()
            if found > version:
                raise InputError(f"{path} was written by a newer leakloc (format {found}). Upgrade leakloc.")
            # A commit then survives the end of the process without waiting for the disk.
            self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
            if not found:
                self._connection.executescript(f"BEGIN; {schema}; PRAGMA user_version = {version}; COMMIT;")
        except sqlite3.Error as error:
            raise InputError(
                f"{path} cannot be used: {error}. Restore it from a backup, or move it away to start an empty one."
            ) from None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._connection:
            yield self._connection

    def close(self) -> None:
        with self._lock:
            self._connection.close()


def timestamp(*, days_ago: float = 0) -> str:
    """Return a time in UTC, spelled so that text order is time order."""
    return (datetime.now(UTC) - timedelta(days=days_ago)).isoformat(timespec="milliseconds")
