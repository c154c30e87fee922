"""A SQLite file that threads share, brought to the present format when it is opened."""

import errno
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from leakloc.errors import InputError
from leakloc.storage import wal

# The steps from one format to the next: single SQL statements, or functions for what SQL cannot say.
Migration = Sequence[str | Callable[[sqlite3.Connection], None]]

# SQLite calls only ENOSPC "full". A quota or a limit on file size comes as a write that failed.
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE)


class Database:
    """One connection behind a lock. A file has format N once it has been through the first N `migrations`.

    A write that finds no room raises `OSError` with `ENOSPC`, as it would for any other file.
    """

    def __init__(self, path: Path, migrations: Sequence[Migration]) -> None:
        self._path = path
        self._lock = threading.RLock()
        wal.set_stale_log_aside(path)
        try:
            self._connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self._connection.row_factory = sqlite3.Row
            try:
                check_integrity(self._connection)
                self._migrate(migrations)
                wal.mark(path, self._connection)
            except BaseException:
                self._connection.close()
                raise
        except sqlite3.Error as error:
            raise InputError(
                f"{path} cannot be used: {error}. Restore it from a backup, or move it away to start an empty one."
            ) from None

    @contextmanager
    def transaction(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """Store all that the block writes, or none of it. A transaction inside another is part of that one.

        Unless it is `durable`, it does not wait for the disk, and so survives a crash but perhaps not a power cut.
        """
        with self._lock, self._reporting_no_room():
            if self._connection.in_transaction:
                yield self._connection
                return
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            with self._connection:
                self._connection.execute("BEGIN")
                yield self._connection

    def rows(self, query: str, *values: Any) -> list[sqlite3.Row]:
        with self.transaction() as sql:
            return sql.execute(query, values).fetchall()

    def close(self) -> None:
        with self._lock:
            self._connection.close()
            wal.unmark(self._path)

    def _migrate(self, migrations: Sequence[Migration]) -> None:
        with self._reporting_no_room():
            (found,) = self._connection.execute("PRAGMA user_version").fetchone()
            if found > len(migrations):
                raise InputError(
                    f"{self._path} was written by a newer leakloc: it has format {found}, and this release reads up "
                    f"to {len(migrations)}. Upgrade leakloc, or restore a backup from before the newer one ran."
                )
            # On macOS, a plain fsync stops at the disk's cache.
            self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA fullfsync = ON;")
        if found == len(migrations):
            return
        # One transaction for all of them: after a crash, the release that wrote the file can still open it.
        with self.transaction() as sql, _refusing_commits(sql):
            for migration in migrations[found:]:
                for step in migration:
                    if isinstance(step, str):
                        sql.execute(step)
                    else:
                        step(sql)
            sql.execute(f"PRAGMA user_version = {len(migrations)}")

    @contextmanager
    def _reporting_no_room(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode not in _NO_ROOM:
                raise
            raise OSError(errno.ENOSPC, "The disk is full, or refuses to write", str(self._path)) from error


def check_integrity(connection: sqlite3.Connection) -> None:
    """SQLite opens a damaged file, and fails only when it meets the damage."""
    if (found := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(f"it is damaged ({found.splitlines()[-1]})")


@contextmanager
def _refusing_commits(connection: sqlite3.Connection) -> Iterator[None]:
    """`executescript`, for one, commits without a word, which would store half a migration."""
    connection.set_authorizer(
        lambda action, *_: sqlite3.SQLITE_DENY if action == sqlite3.SQLITE_TRANSACTION else sqlite3.SQLITE_OK
    )
    try:
        yield
    finally:
        connection.set_authorizer(None)


def timestamp(*, days_ago: float = 0) -> str:
    """Return a time in UTC, spelled so that text order is time order."""
    return (datetime.now(UTC) - timedelta(days=days_ago)).isoformat(timespec="milliseconds")
