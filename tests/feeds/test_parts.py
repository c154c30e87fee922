import json
import math
import os
import random
import sqlite3
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy

from leakloc.district.store import migrations
from leakloc.district.store.feeds import FeedStore
from leakloc.feeds import clocks, folder, messages
from leakloc.feeds.access import Access, masked, secrets_in, without_secrets
from leakloc.feeds.aside import Aside
from leakloc.feeds.client import ServiceError
from leakloc.feeds.delivery import Delivery
from leakloc.feeds.districts import District, Districts
from leakloc.feeds.historian import Historian
from leakloc.feeds.intake import Intake
from leakloc.feeds.messages import Message, readings_in
from leakloc.feeds.quality import Quality
from leakloc.feeds.spool import FORMATS, Spool
from leakloc.feeds.values import Reading
from leakloc.readings import Sensor, read_readings
from leakloc.storage.database import Database

NOON, HOUR_S = datetime(2025, 3, 10, 12), 3600
SENSORS = Sensor("inlet", "flow", "", "L/s", address="dma/17/inlet"), Sensor("hill", "pressure", "", "m")


def district(timezone=None, has_offsets=None):
    return District("north", SENSORS, timezone, has_offsets, True, None)


@pytest.fixture
def intake(tmp_path):
    (state := tmp_path / "state").mkdir()
    with closing(Database(state / "feed.sqlite3", FORMATS)) as database, closing(Aside(database, state)) as aside:
        opened = Intake(Spool(database), aside, 1000, once=False)
        opened.districts = Districts([district()], ["south"])
        yield opened


@pytest.mark.parametrize(
    ("topic", "payload", "expected"),
    [
        ("dma/17/inlet", "16,25", ("inlet", NOON.replace(tzinfo=UTC), 16.25)),
        (
            "a/hill",
            '{"Timestamp": 1741608000000, "Value": "2", "unit": "kPa"}',
            ("hill", NOON.replace(tzinfo=UTC), 0.204),
        ),
        ("rtu", '{"tag": "hill", "time": "10/03/2025 12:00", "value": 0}', ("hill", NOON, 0)),
        ("a/hill", '{"value": null}', None),
        ("a/hill", "NaN", None),
        ("south/hill", "1", None),
        ("dma/18/inlet", "1", "another topic"),
        ("a/hill", "1,250", "not a number"),
        ("a/hill", "true", "not a number"),
        ("a/hill", "1e400", "too large"),
        ("a/hill", '{"v": 1}', "no value"),
        ("a/hill", '{"value": 1, "time": 12}', "no time"),
        ("a/hill", '{"value": 1, "time": {}}', "no time"),
        ("a/hill", '{"value": 1, "quality": "Bad"}', "quality"),
        ("a/hill", '{"value": -9999, "unit": "kPa"}', None),
        ("a/hill", "-9999.900390625", None),
        ("a/hill", '{"value": 1, "unit": "L/s"}', "unit"),
        ("a/hill", "[" * 5000, "not a number"),
    ],
    ids=lambda each: str(each)[:30],
)
def test_a_message_is_read_right_or_its_fault_is_named(topic, payload, expected):
    message = Message(topic, payload.encode(), NOON.replace(tzinfo=UTC).timestamp())
    readings, problems = readings_in(message, Districts([district()], ["south"]), {"Bad"})
    if isinstance(expected, str):
        assert (readings, expected in problems[0]) == ([], True)
    else:
        assert ([(tag, at, round(value, 3)) for _, tag, at, value in readings], problems) == (
            [expected] if expected else [],
            [],
        )


@pytest.mark.parametrize(
    ("zone", "has_offsets", "expected"),
    [
        ("Europe/Paris", True, ["12:00:00+01:00", "13:00:00+01:00", "12:00:00+03:00"]),
        (None, False, ["12:00:00", "21:00:00", "12:00:00"]),
        (None, True, ["12:00:00+09:00", "21:00:00+09:00", "12:00:00+03:00"]),
    ],
)
def test_times_are_written_as_the_district_takes_them(monkeypatch, zone, has_offsets, expected):
    times = [datetime.fromisoformat(f"{NOON}{offset}") for offset in ("", "Z", "+03:00")]
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        written = clocks.written_alike(times, district(zone, has_offsets))
    time.tzset()
    assert [text[11:] for text in written] == expected
    assert clocks.is_guessed(times, district(zone, has_offsets)) == (zone is None)


@pytest.mark.parametrize(
    "address",
    [
        "postgresql://me:s3cret@db/x",
        "postgresql://me:s3/c@ret@db/x",
        "postgresql://db/x?password=s3cret",
        "mssql+pyodbc:///?odbc_connect=DSN%3Da%3BPWD%3Ds3cret",
    ],
)
def test_a_secret_in_an_address_is_not_shown(address):
    assert "s3" not in without_secrets(address) + masked(f"It failed: {address}", secrets_in(address))


class FlakyService:
    """It loses requests and replies, refuses the value 13, and lets corrections come while a post is on its way."""

    def __init__(self, draw, meanwhile):
        self.values, self._draw, self._meanwhile = {}, draw, meanwhile

    def post(self, _, rows):
        self._meanwhile()
        if self._draw() < 0.1:
            raise ServiceError("no answer")
        if any(row["value"] == 13 for row in rows):
            raise ServiceError("unlucky", 422)
        self.values |= {row["time"]: row["value"] for row in rows}
        if self._draw() < 0.1:
            raise ServiceError("no answer")
        return {"warnings": []}

    def setup(self, _):
        return {"sensors": list(map(vars, SENSORS)), "settings": None, "timezone": None, "has_offsets": False}


@pytest.mark.parametrize("seed", range(5))
def test_the_last_value_of_each_time_arrives_whatever_fails(intake, seed):
    draws, expected = random.Random(seed), {}
    coming = [Reading("north", "hill", NOON + timedelta(days=draws.randrange(20)), 100.0 + n) for n in range(60)]

    def arrive():
        for reading in (coming.pop() for _ in range(min(3, len(coming)))):
            intake.add([reading])
            expected[reading.time.isoformat()] = reading.value

    service = FlakyService(draws.random, arrive)
    intake.spool.note("setup", "north", service.setup("north"))
    intake.spool.note("service", "districts", ["north"])
    intake.add([Reading("north", "hill", NOON + timedelta(hours=1), 13.0)])
    delivery = Delivery(service, intake, "source", ["north"])
    while coming or delivery.waiting():
        arrive()
        with suppress(ServiceError):
            delivery.post_some()
    assert service.values == expected
    assert [each["reason"] for each in intake.aside.recent()] == ["unlucky"]


def test_a_file_is_left_while_it_is_being_written(intake, tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(folder.time, "monotonic", lambda: now[0])
    source, path = folder.Folder(tmp_path, tmp_path / "state"), tmp_path / "log.csv"

    def after(seconds, text=""):
        if text:
            with path.open("a") as file:
                file.write(text)
            os.utime(path)
        source.collect(intake)
        now[0] += seconds
        source.collect(intake)
        return [reading.value for reading in intake.spool.oldest("north")]

    assert after(1, "time,hill\n2025-03-10 01:00,16.1\n") == []
    assert after(10, "2025-03-10 02:00,1") == []
    assert after(2, "6.2\n") == [16.1, 16.2]
    # One that never rests is read all the same.
    assert [after(1, f"2025-03-11 01:{minute:02d},17\n") for minute in range(25)][-1].count(17) >= 20
    assert intake.aside.recent() == []


@pytest.mark.parametrize(("every_s", "allowed_s"), [(900, HOUR_S), (24 * HOUR_S, 48 * HOUR_S)])
def test_a_feed_has_stopped_once_it_is_quiet_for_longer_than_is_its_habit(tmp_path, every_s, allowed_s):
    with closing(Database(tmp_path / "monitor.sqlite3", migrations.MONITOR)) as database:
        feeds, now = FeedStore(database), 1.7e9
        report = {"source": "s", "problem": None, "waiting": 0, "set_aside": [], "set_aside_count": 0}
        for count, wait_s in enumerate([0, 5, 5, *[every_s] * 12]):  # at first it catches up
            now += wait_s
            assert not any(feed["stopped"] for feed in feeds.of("north", now))
            feeds.note("id", {"north": report | {"keeps_running": False, "delivered": count}}, now)
        early, late = (feeds.of("north", now + allowed_s + more_s)[0]["stopped"] for more_s in (-1, 1))
        assert early is None and "no new reading" in late
        feeds.note("id", {"north": report | {"keeps_running": True, "delivered": 99}}, now)
        assert "not been heard from" in json.dumps(feeds.of("north", now + 601))


def test_a_query_that_hangs_or_gives_nothing_is_named(intake, tmp_path, monkeypatch):
    (tmp_path / "h.db").touch()
    query = "SELECT 1 AS time, 1 AS tag, 1 AS value WHERE hang() > :since LIMIT 5"
    source, delays = Historian(f"sqlite:///{tmp_path}/h.db", query, Access(), timedelta(days=1)), []
    monkeypatch.setattr("leakloc.feeds.intake.PATIENCE_S", -1)

    def add_function(connection, _):
        connection.create_function("hang", 0, lambda: delays.append(intake.delay()))

    sqlalchemy.event.listen(source._engine, "connect", add_function)
    source.collect(intake)
    assert "has not answered" in delays[0] and intake.delay() is None
    assert [text[:16] for text in intake.warnings] == ["The query gives ", "The query limits"]


def marked(marks):
    times = [(NOON + timedelta(hours=hour)).isoformat() for hour in range(len(marks))]
    return [{"time": times[n], "tag": "hill", "value": n, "quality": mark} for n, mark in enumerate(marks)]


def publish(intake, records):
    messages.store(intake, [Message("rtu", json.dumps(record).encode(), 0.0) for record in records])
    messages.sort_stored(intake)


def waiting_values(intake):
    return [reading.value for reading in intake.spool.oldest("north")]


@pytest.mark.parametrize("source", ["database", "broker"])
@pytest.mark.parametrize(
    ("marks", "kept"),
    [
        ([0, 0, 192.0, 64, 216], [2, 4]),
        ([3, 0, 0, None], [1, 2, 3]),
        (["Bad", "Bad", "Good", "High alarm"], [2, 3]),
        ([True, False, True], [0, 2]),
    ],
)
def test_quality_leaves_out_what_it_does_in_a_file(intake, tmp_path, source, marks, kept):
    records = marked(marks)
    if source == "broker":
        publish(intake, records)
    else:
        with closing(sqlite3.connect(tmp_path / "h.db")) as sql, sql:
            sql.execute("CREATE TABLE r (time, tag, value, quality)")
            sql.executemany("INSERT INTO r VALUES (:time, :tag, :value, :quality)", records)
        query = "SELECT * FROM r WHERE time >= :since"
        Historian(f"sqlite:///{tmp_path}/h.db", query, Access(), timedelta(days=1)).collect(intake)
    (file := tmp_path / "r.json").write_text(json.dumps(records))
    in_file = [value for value in read_readings(file, SENSORS[1:]).values[:, 0] if not math.isnan(value)]
    assert waiting_values(intake) == in_file == kept
    assert sum(each["times"] for each in intake.aside.recent()) == len(marks) - len(kept)


@pytest.mark.parametrize(("good_marks", "marks", "kept"), [([], [192, 0, 0], [0]), (["1", "ok"], [0, 1, "OK"], [1, 2])])
def test_quality_is_known_from_earlier_runs_or_as_stated(intake, good_marks, marks, kept):
    for record in marked(marks):
        intake.quality = Quality(intake.spool, good_marks)
        publish(intake, [record])
    assert waiting_values(intake) == kept
