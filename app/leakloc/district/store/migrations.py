"""The formats of a store's two databases, oldest first.

To change a format, add a migration at the end of its list. Never edit one that has been released.
"""

import json
import sqlite3
import zlib

from leakloc.storage.database import Migration


def _summarise_search_areas(sql: sqlite3.Connection) -> None:
    """Until format 3, a "no_leak" with a probability above 0.35 was shown as unsettled."""
    for (entry,) in sql.execute("SELECT id FROM results").fetchall():
        (packed,) = sql.execute("SELECT result FROM results WHERE id = ?", (entry,)).fetchone()
        result = json.loads(zlib.decompress(packed))
        area, verdict = result["search_area"], result["verdict"]
        settled = verdict == "leak" or (verdict == "no_leak" and (result["leak_probability"] or 0) <= 0.35)
        share = result["candidates"][0]["probability"] if verdict == "leak" else None
        sql.execute(
            "UPDATE results SET conclusive = ?, pipe_probability = ?, area_pipes = ?, area_length_m = ? WHERE id = ?",
            (result.get("conclusive", settled), share, len(area["pipes"]), area["length_m"], entry),
        )


SERVICE: list[Migration] = [
    [  # 1
        """CREATE TABLE results (
            id INTEGER PRIMARY KEY AUTOINCREMENT, model TEXT NOT NULL, received_at TEXT NOT NULL, time TEXT,
            source TEXT NOT NULL, version TEXT NOT NULL, verdict TEXT NOT NULL, leak_probability REAL, pipe TEXT,
            position_m REAL, flow_lps REAL, result BLOB NOT NULL
        )""",
        "CREATE INDEX results_by_model ON results (model, id)",
        "CREATE INDEX results_by_age ON results (received_at)",
        """CREATE TABLE jobs (
            id TEXT PRIMARY KEY, model TEXT NOT NULL, inputs TEXT NOT NULL, options TEXT NOT NULL,
            status TEXT NOT NULL DEFAULT 'queued',
            created_at TEXT NOT NULL, started_at TEXT, finished_at TEXT, attempts INTEGER NOT NULL DEFAULT 0,
            version TEXT, unchanged INTEGER NOT NULL DEFAULT 0, error TEXT, warnings TEXT NOT NULL DEFAULT '[]'
        )""",
        """CREATE TABLE versions (
            model TEXT NOT NULL, version TEXT NOT NULL, created_at TEXT NOT NULL, activated_at TEXT NOT NULL,
            turn INTEGER NOT NULL, inputs TEXT, PRIMARY KEY (model, version)
        )""",
    ],
    [  # 2
        "ALTER TABLE versions ADD COLUMN trained_on TEXT",
        "CREATE TABLE deleted_models (model TEXT PRIMARY KEY, deleted_at TEXT NOT NULL)",
    ],
    [  # 3
        "ALTER TABLE results ADD COLUMN conclusive INTEGER",
        "ALTER TABLE results ADD COLUMN pipe_probability REAL",
        "ALTER TABLE results ADD COLUMN area_pipes INTEGER",
        "ALTER TABLE results ADD COLUMN area_length_m REAL",
        "ALTER TABLE results ADD COLUMN ranking BLOB",
        _summarise_search_areas,
        """CREATE TABLE crew_reports (
            id INTEGER PRIMARY KEY AUTOINCREMENT, model TEXT NOT NULL, subject TEXT NOT NULL,
            reported_at TEXT NOT NULL, outcome TEXT NOT NULL, pipes TEXT NOT NULL, miss_probability REAL NOT NULL,
            note TEXT, in_area INTEGER NOT NULL
        )""",
        "CREATE INDEX crew_reports_by_subject ON crew_reports (model, subject)",  # `upgrade.py` empties that table
    ],
]

MONITOR: list[Migration] = [
    [  # 1
        """CREATE TABLE streams (
            model TEXT PRIMARY KEY, version TEXT NOT NULL, reference TEXT, latest TEXT,
            readings INTEGER NOT NULL DEFAULT 0, notes TEXT NOT NULL DEFAULT '[]'
        )""",
        "CREATE TABLE states (model TEXT, part TEXT, data BLOB NOT NULL, PRIMARY KEY (model, part))",
        """CREATE TABLE alarms (
            model TEXT, id INTEGER, body TEXT NOT NULL, followed INTEGER NOT NULL DEFAULT 1,
            status TEXT NOT NULL DEFAULT 'new', note TEXT, reviewed_at TEXT,
            webhook TEXT, attempts INTEGER NOT NULL DEFAULT 0, due REAL, post TEXT, PRIMARY KEY (model, id)
        )""",
        "CREATE TABLE faults (model TEXT, id INTEGER, body TEXT NOT NULL, PRIMARY KEY (model, id))",
        """CREATE TABLE leakage (
            model TEXT, day REAL, time TEXT NOT NULL, flow_lps REAL NOT NULL, PRIMARY KEY (model, day)
        )""",
        "CREATE TABLE late (model TEXT, body TEXT, UNIQUE (model, body))",
    ],
    [  # 2: the readings are kept, and the state is a set of checkpoints. `states` keeps what a stream starts from.
        """CREATE TABLE readings (
            model TEXT, held INTEGER, day INTEGER, tag TEXT, data BLOB NOT NULL, PRIMARY KEY (model, held, day, tag)
        )""",
        """CREATE TABLE checkpoints (
            model TEXT, position REAL, now REAL NOT NULL, body TEXT NOT NULL, archives TEXT NOT NULL,
            PRIMARY KEY (model, position)
        )""",
        "CREATE TABLE archives (model TEXT, digest TEXT, data BLOB NOT NULL, PRIMARY KEY (model, digest))",
        """CREATE TABLE operations (
            id INTEGER PRIMARY KEY AUTOINCREMENT, model TEXT NOT NULL, starts_at TEXT NOT NULL, ends_at TEXT NOT NULL,
            note TEXT
        )""",
        """CREATE TABLE posts (
            id INTEGER PRIMARY KEY AUTOINCREMENT, model TEXT NOT NULL, alarm INTEGER, body TEXT NOT NULL,
            attempts INTEGER NOT NULL DEFAULT 0, due REAL NOT NULL DEFAULT 0
        )""",
        """INSERT INTO posts (model, alarm, body, attempts, due)
            SELECT model, id, post, attempts, due FROM alarms WHERE webhook = 'pending' ORDER BY id""",
        "ALTER TABLE alarms DROP COLUMN post",
        "ALTER TABLE alarms DROP COLUMN due",
        "ALTER TABLE alarms DROP COLUMN attempts",
        "ALTER TABLE alarms ADD COLUMN withdrawn INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE alarms ADD COLUMN confirmed_pipe TEXT",
        "ALTER TABLE alarms ADD COLUMN earned REAL NOT NULL DEFAULT -1e9",  # when the last replay raised it
        "ALTER TABLE streams ADD COLUMN details TEXT NOT NULL DEFAULT '{}'",
        "DELETE FROM states WHERE part != 'tail'",
    ],
    [  # 3: districts, and one record for each leak
        "CREATE TABLE profiles (model TEXT PRIMARY KEY, body TEXT NOT NULL)",
        "CREATE TABLE files (model TEXT, role TEXT, name TEXT NOT NULL, data BLOB NOT NULL, PRIMARY KEY (model, role))",
        "CREATE TABLE seen (model TEXT, path TEXT, stamp TEXT NOT NULL, problem TEXT, PRIMARY KEY (model, path))",
        "CREATE TABLE mains (model TEXT, version TEXT, digest TEXT NOT NULL, data BLOB, PRIMARY KEY (model, version))",
        "CREATE TABLE flows (model TEXT, day INTEGER, tag TEXT, hours BLOB NOT NULL, PRIMARY KEY (model, day, tag))",
        """CREATE TABLE nights (
            model TEXT, day INTEGER, night_lps REAL, night_inflow_lps REAL, mean_lps REAL, swing_lps REAL,
            quietest_hour REAL, PRIMARY KEY (model, day)
        )""",
        """CREATE TABLE leaks (
            model TEXT, id INTEGER, source TEXT NOT NULL, alarm INTEGER, result INTEGER,
            simulated INTEGER NOT NULL DEFAULT 0, probability REAL, version TEXT,
            started_at TEXT, raised_at TEXT NOT NULL, closed_at TEXT, withdrawn INTEGER NOT NULL DEFAULT 0,
            flow_lps REAL, pipe TEXT, search_area TEXT,
            said TEXT NOT NULL DEFAULT 'new', assignee TEXT, job TEXT, note TEXT, repaired_at TEXT, reviewed_at TEXT,
            first_area TEXT, evidence TEXT, crew_key TEXT UNIQUE, PRIMARY KEY (model, id)
        )""",
        """CREATE TABLE reports (
            id INTEGER PRIMARY KEY AUTOINCREMENT, model TEXT NOT NULL, leak INTEGER NOT NULL, version TEXT,
            reported_at TEXT NOT NULL, outcome TEXT NOT NULL, pipes TEXT NOT NULL, miss_probability REAL NOT NULL,
            note TEXT, in_area INTEGER NOT NULL, by_crew INTEGER NOT NULL, request TEXT, position_m REAL
        )""",
        "CREATE INDEX reports_by_leak ON reports (model, leak)",
        """CREATE TABLE tests (
            id INTEGER PRIMARY KEY AUTOINCREMENT, model TEXT NOT NULL, leak INTEGER NOT NULL, kind TEXT NOT NULL,
            version TEXT, made_at TEXT NOT NULL, body TEXT NOT NULL
        )""",
        "CREATE INDEX tests_by_leak ON tests (model, leak)",
        "CREATE TABLE layers (model TEXT PRIMARY KEY, version TEXT NOT NULL, digest TEXT NOT NULL, body BLOB NOT NULL)",
        """CREATE TABLE uploads (
            id INTEGER PRIMARY KEY AUTOINCREMENT, model TEXT NOT NULL, received_at TEXT NOT NULL, about TEXT NOT NULL,
            tags TEXT NOT NULL, data BLOB NOT NULL
        )""",
        "CREATE INDEX uploads_by_model ON uploads (model, id)",
        "CREATE TABLE feeds (model TEXT, id TEXT, body TEXT NOT NULL, PRIMARY KEY (model, id))",
        """CREATE TABLE replies (
            key TEXT PRIMARY KEY, request TEXT NOT NULL, received_at TEXT NOT NULL, status INTEGER NOT NULL,
            headers TEXT NOT NULL, body BLOB NOT NULL
        )""",
        "CREATE INDEX replies_by_age ON replies (received_at)",
        """INSERT INTO leaks (
            model, id, source, alarm, version, started_at, raised_at, closed_at, withdrawn, flow_lps, pipe, search_area,
            said, note, reviewed_at, first_area
        ) SELECT
            model, id, iif(json_extract(body, '$.onset') = 'standing', 'survey', 'monitor'), id, version,
            json_extract(body, '$.started_at'), json_extract(body, '$.raised_at'), json_extract(body, '$.closed_at'),
            withdrawn OR (NOT followed AND reviewed_at IS NULL AND json_extract(body, '$.closed_at') IS NULL),
            json_extract(body, '$.latest.flow_lps'), json_extract(body, '$.latest.pipe'),
            json_extract(body, '$.latest.search_area'),
            CASE status WHEN 'acknowledged' THEN 'assigned' WHEN 'confirmed' THEN 'found' ELSE status END,
            note, reviewed_at,
            iif(confirmed_pipe IS NULL, NULL,
                json_object('version', version, 'pipes', json_extract(body, '$.search_area.pipes')))
        FROM alarms LEFT JOIN streams USING (model)""",
        """INSERT INTO reports (model, leak, version, reported_at, outcome, pipes, miss_probability, in_area, by_crew)
        SELECT
            model, id, version, reviewed_at, 'found', json_array(confirmed_pipe), 0.2,
            confirmed_pipe IN (SELECT value FROM json_each(body, '$.search_area.pipes')), 0
        FROM alarms LEFT JOIN streams USING (model) WHERE confirmed_pipe IS NOT NULL""",
        *(f"ALTER TABLE alarms DROP COLUMN {name}" for name in ("status", "note", "reviewed_at", "confirmed_pipe")),
        "ALTER TABLE operations ADD COLUMN kind TEXT NOT NULL DEFAULT 'flushing'",
        "ALTER TABLE operations ADD COLUMN element TEXT",
        "ALTER TABLE operations ADD COLUMN flow_lps REAL",
        "ALTER TABLE operations ADD COLUMN from_file INTEGER NOT NULL DEFAULT 0",
        "ALTER TABLE operations ADD COLUMN outcome TEXT",
    ],
]
