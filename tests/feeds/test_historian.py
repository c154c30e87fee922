import os
import socket
import sqlite3
from contextlib import closing
from datetime import timedelta

from feeds_support import (
    LONG_SERIES,
    PASSWORD,
    Collector,
    add_district,
    add_estate,
    assert_as_one_file,
    feed_of,
    running_postgres,
    stored,
)
from leakloc.feeds.access import Access
from leakloc.feeds.historian import Historian
from service_support import wait_for


def insert(database, rows):
    with database.connect() as connection, connection.cursor().copy("COPY history FROM STDIN") as copy:
        for row in rows.itertuples(index=False):
            copy.write_row(row)


def test_the_sample_series_gives_the_leaks_of_one_file_through_kills(server, one_file, tmp_path):
    name, is_early = add_estate(server, "from-postgres"), LONG_SERIES.time < "2025-03-12"
    is_late = is_early & (LONG_SERIES.tag == "J5") & (LONG_SERIES.time > "2025-03-11")
    query = "SELECT logged AS time, tag, reading AS value FROM history WHERE logged >= :since::timestamp ORDER BY 1"
    login = {"LEAKLOC_FEED_USER": "plant", "LEAKLOC_FEED_PASSWORD": PASSWORD}
    with running_postgres() as database:
        with database.connect() as connection:
            connection.execute("CREATE TABLE history (logged timestamp, tag text, reading numeric)")
            connection.execute("INSERT INTO history VALUES ('2025-03-10', 'battery', 3.6), (NULL, 'J1', 1)")
        insert(database, LONG_SERIES[is_early & ~is_late])
        with database.connect() as connection:
            connection.execute("UPDATE history SET reading = reading + 0.01 WHERE tag = 'J2'")
        address = f"postgresql://127.0.0.1:{database.port}/postgres"
        with Collector(tmp_path, server.url, address, "--district", name, "--query", query, **login) as collector:
            wait_for(lambda: collector.events("delivered"))
            collector.kill()
            database.kill()
            collector.start()
            wait_for(lambda: "The query failed" in (feed_of(server, name).get("stopped") or ""))
            database.start()
            insert(database, LONG_SERIES[is_late | ~is_early])
            with database.connect() as connection:
                connection.execute(
                    "UPDATE history SET reading = reading - 0.01 WHERE tag = 'J2' AND logged < '2025-03-12'"
                )
            assert_as_one_file(server, name, one_file)
            feed = feed_of(server, name)
            assert (feed["stopped"], [each["name"] for each in feed["set_aside"]]) == (None, ["tag battery"])

        engine = Historian(address, query, Access(user="plant", password=PASSWORD), timedelta(days=1))._engine
        with engine.connect() as link, socket.socket(fileno=os.dup(link.connection.fileno())) as probe:
            assert probe.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) == 60  # so that a dead link is noticed

        wrong = Collector(
            tmp_path, server.url, address.replace("//", "//plant:hunter2@"), "--district", name, "--query", query
        )
        done = wrong.once()
        assert "authentication failed" in done.stderr and "hunter2" not in done.stderr + str(feed_of(server, name))


def test_bad_rows_and_a_date_in_the_future_hide_no_other_row(server, tmp_path):
    sensors = "tag,kind,unit,address\ninlet,flow,L/s,{}\n"
    names = add_district(server, "mill", sensors.format("FT-101")), add_district(server, "dock", sensors.format(""))
    query = "SELECT * FROM history WHERE time >= :since"
    districts = [f"--district={name}" for name in names]
    collector = Collector(tmp_path, server.url, f"sqlite:///{tmp_path}/h.db", *districts, "--query", query)

    def add(*rows):
        with closing(sqlite3.connect(tmp_path / "h.db")) as connection, connection:
            connection.execute("CREATE TABLE IF NOT EXISTS history (Time, Tag, Value, District)")
            connection.executemany("INSERT INTO history VALUES (?, ?, ?, ?)", rows)
        return collector.once()

    done = add(
        ("2025-03-10T01:00:00+01:00", "FT-101", 1, None),
        ("2025-03-10T01:00:00+01:00", "inlet", 2, "dock"),
        ("2025-03-10T02:00:00+01:00", "inlet", 3, None),
        ("2025-03-10T03:00:00+01:00", "FT-101", "I/O Timeout", None),
        ("2152-03-10T04:00:00+01:00", "FT-101", 5, None),
    )
    assert "'I/O Timeout' is not a number" in done.stderr and "each have a sensor 'inlet'" in done.stderr
    later = [("2025-03-10T05:00:00+01:00", "FT-101", value, None) for value in (6, 7)]
    assert add(*later).stdout == add(later[0]).stdout == "Delivered 1 reading.\n"
    assert stored(server, "mill") == {
        ("2025-03-10T00:00:00", "inlet"): 1,
        ("2025-03-10T04:00:00", "inlet"): 6,
    }
    assert stored(server, "dock") == {("2025-03-10T00:00:00", "inlet"): 2}
