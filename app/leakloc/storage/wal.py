"""Tell whether SQLite's write-ahead log belongs to the database beside it. SQLite itself does not check.

A killed process leaves its log. If a backup is then copied over the database, that log would be written into the wrong
file. So each opening gives the database a new mark, and notes it in a file that a clean closing removes.
"""

import secrets
import sqlite3
from contextlib import suppress
from pathlib import Path

from leakloc.files import replace_file, write_whole

# Of the file's header. SQLite's own ways to copy an open database change the first.
_SCHEMA_COOKIE, _APPLICATION_ID = slice(40, 44), slice(68, 72)


def has_stale_log(path: Path) -> bool:
    """Call it before connecting: closing a file drops every lock that the process has on it."""
    if not (_beside(path, "mark").exists() and _beside(path, "wal").exists() and path.exists()):
        return False
    with path.open("rb") as file:
        header = file.read(100)
    return _beside(path, "mark").read_bytes() != header[_SCHEMA_COOKIE] + header[_APPLICATION_ID]


def set_stale_log_aside(path: Path) -> None:
    if has_stale_log(path):
        replace_file(_beside(path, "wal"), _beside(path, "wal.stale"))
        _beside(path, "shm").unlink(missing_ok=True)
    unmark(path)


def mark(path: Path, connection: sqlite3.Connection) -> None:
    with suppress(sqlite3.OperationalError, OSError):  # on a full disk it stays unmarked, and can still be read
        connection.execute(f"PRAGMA application_id = {(token := secrets.randbits(31))}")
        busy, *_ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
        (cookie,) = connection.execute("PRAGMA schema_version").fetchone()
        if not busy:  # or the header in the file itself is still the old one
            write_whole(_beside(path, "mark"), cookie.to_bytes(4) + token.to_bytes(4))


def unmark(path: Path) -> None:
    _beside(path, "mark").unlink(missing_ok=True)


def _beside(path: Path, ending: str) -> Path:
    return Path(f"{path}-{ending}")
