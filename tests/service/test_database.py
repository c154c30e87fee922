import errno
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from leakloc.district.store import migrations
from leakloc.errors import InputError
from leakloc.storage.database import Database
from service_support import unpack_released

NOTES = ["CREATE TABLE notes (text TEXT)", "INSERT INTO notes VALUES ('kept')"]
# The blob outgrows SQLite's cache, so that part of the migration is on the disk when the process ends.
CRASH = """
import os, sys
from leakloc.storage.database import Database
rebuild = ["CREATE TABLE new (data BLOB)", "INSERT INTO new VALUES (zeroblob(8000000))", "DROP TABLE notes"]
Database(sys.argv[1], [[], rebuild, [lambda sql: os._exit(9)]])
"""
KILLED = """
import os, sqlite3, sys
from pathlib import Path
from leakloc.storage.database import Database
database = Database(Path(sys.argv[1]), [[]])
for text in ("copied", "last"):
    with database.transaction() as sql:
        sql.execute("INSERT INTO notes VALUES (?)", (text,))
    if text == "copied":
        sql.backup(copy := sqlite3.connect(sys.argv[2]))
        copy.close()
os._exit(9)
"""


def contents(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone(), list(connection.iterdump())


def notes(database):
    with database.transaction() as sql:
        return [row["text"] for row in sql.execute("SELECT text FROM notes")]


@pytest.fixture
def path(tmp_path):
    Database(tmp_path / "notes.sqlite3", [NOTES]).close()
    return tmp_path / "notes.sqlite3"


def test_migrations_run_in_order_and_once(path):
    later = [
        ["UPDATE notes SET text = text || ' 2'"],
        [lambda sql: sql.execute("UPDATE notes SET text = text || ' 3'")],
    ]
    for _ in range(2):
        with closing(Database(path, [NOTES, *later])) as database:
            assert notes(database) == ["kept 2 3"]


def test_a_crash_in_a_migration_leaves_the_old_format_whole(path):
    before = contents(path)
    assert subprocess.run([sys.executable, "-c", CRASH, path]).returncode == 9
    assert path.with_name(f"{path.name}-wal").stat().st_size > 1_000_000
    assert contents(path) == before


@pytest.mark.parametrize("step", ["DROP TABLE missing", lambda sql: sql.executescript("SELECT 1")])
def test_a_migration_that_fails_or_would_commit_early_changes_nothing(path, step):
    before = contents(path)
    with pytest.raises(InputError, match=path.name):
        Database(path, [NOTES, ["DROP TABLE notes", step]])
    assert contents(path) == before


def test_a_newer_or_damaged_database_is_explained_and_left_alone(path, tmp_path):
    (tmp_path / "damaged").write_bytes(b"not a database" * 100)
    for file, words in ((path, "newer leakloc"), (tmp_path / "damaged", "move it away")):
        before = file.read_bytes()
        with pytest.raises(InputError, match=words):
            Database(file, [])
        assert file.read_bytes() == before


@pytest.mark.parametrize("restored", [None, "closed", "open"])
def test_a_killed_process_keeps_its_writes_unless_a_backup_is_copied_over_them(path, tmp_path, restored):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE others (text)")  # as in any real store, the schema has changed more than once
    shutil.copy(path, tmp_path / "closed")
    assert subprocess.run([sys.executable, "-c", KILLED, path, tmp_path / "open"]).returncode == 9
    if restored:
        shutil.copy(tmp_path / restored, path)
    with closing(Database(path, [NOTES])) as database:
        assert notes(database) == ["kept", "copied", "last"][: {"closed": 1, "open": 2, None: 3}[restored]]
    assert path.with_name(f"{path.name}-wal.stale").exists() == bool(restored)


def test_damage_in_the_middle_of_a_file_is_found_when_it_is_opened(path):
    with closing(Database(path, [NOTES])) as database, database.transaction() as sql:
        sql.executemany("INSERT INTO notes VALUES (?)", [("x" * 500,)] * 100)
    with path.open("r+b") as file:
        file.seek(5 * 4096)
        file.write(bytes(4096))
    with pytest.raises(InputError, match="Restore it from a backup"):
        Database(path, [NOTES])


def test_a_commit_waits_for_the_disk_unless_it_is_told_not_to(path):
    levels = []
    with closing(Database(path, [NOTES])) as database:
        for options in ({}, {"durable": False}, {}):
            with database.transaction(**options) as sql:
                levels += sql.execute("PRAGMA synchronous").fetchone()
    assert levels == [2, 1, 2]  # FULL and NORMAL


def test_a_write_without_room_undoes_its_whole_transaction_inner_ones_too(path):
    with closing(Database(path, [NOTES])) as database:
        with pytest.raises(OSError, match="disk is full") as refusal, database.transaction() as sql:
            sql.execute("PRAGMA max_page_count = 4")
            with database.transaction() as inner:
                inner.execute("INSERT INTO notes VALUES ('undone')")
            sql.execute("INSERT INTO notes VALUES (zeroblob(100000))")
        assert refusal.value.errno == errno.ENOSPC
        assert notes(database) == ["kept"]


@pytest.mark.parametrize(("name", "steps"), [("service", migrations.SERVICE), ("monitor", migrations.MONITOR)])
def test_a_released_database_ends_with_the_schema_of_a_new_one(tmp_path, name, steps):
    def schema(file):
        with closing(Database(file, steps)) as database, database.transaction() as sql:
            return {
                row["name"]: "".join((row["sql"] or "").split()) for row in sql.execute("SELECT * FROM sqlite_master")
            }

    models, _ = unpack_released(tmp_path)
    assert schema(models / ".service" / f"{name}.sqlite3") == schema(tmp_path / "new.sqlite3")
