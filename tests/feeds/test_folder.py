import os
import shutil

import pandas as pd

from feeds_support import SERIES, Collector, add_district, add_estate, assert_as_one_file, feed_of, free_port, stored
from service_support import wait_for

T1, T2, T3 = (f"2025-03-10T0{hour}:00:00" for hour in (1, 2, 3))


def test_the_sample_series_gives_the_leaks_of_one_file_through_kills(server, one_file, tmp_path):
    name, days = add_estate(server, "from-folder"), [rows for _, rows in SERIES.groupby(SERIES.time.str[:10])]
    (drop := tmp_path / "drop").mkdir()
    pd.concat(days[:2]).to_excel(drop / "first.xlsx", index=False)
    (drop / "photo.csv").write_bytes(bytes(range(256)) * 4)
    with Collector(tmp_path, server.url, drop, "--district", name, LEAKLOC_FEED_LIMIT="3000") as collector:
        wait_for(lambda: collector.events("delivered"))
        collector.kill()  # the workbook is larger than its store
        server.kill()
        days[2].to_csv(drop / "growing.csv", index=False, sep=";", decimal=",")
        collector.start()
        wait_for(lambda: collector.events("delivery_failed"))
        server.start()
        pd.concat(days[3:]).to_csv(drop / "growing.csv", index=False, sep=";", decimal=",", header=False, mode="a")
        assert_as_one_file(server, name, one_file)
        assert [each["name"] for each in wait_for(lambda: feed_of(server, name)["set_aside"])] == ["photo.csv"]


def test_a_correction_stands_when_the_wrong_file_grows_or_is_renamed(server, tmp_path):
    name = add_district(server, "corrected", "tag,kind,unit\ninlet,flow,m3/h\n")
    (drop := tmp_path / "drop").mkdir()
    collector = Collector(tmp_path, server.url, drop, "--district", name)
    (drop / "log.csv").write_text(f"time,inlet\n{T1},360\n{T2},36\n")
    assert collector.once().stdout == "Delivered 2 readings.\n"
    (drop / "correction.csv").write_text(f"time,inlet [L/s]\n{T1},11\n")
    (drop / "log.csv").write_text(f"time,inlet\n{T1},360\n{T2},36\n{T3},72\n")
    (drop / "next.csv.part").write_text(f"time,inlet\n{T3},7\n")
    assert collector.once().stdout == "Delivered 2 readings.\n"
    (drop / "old").mkdir()
    shutil.move(drop / "log.csv", drop / "old" / "march.csv")
    shutil.copy2(drop / "old" / "march.csv", drop / "copy.csv")
    stamp = (drop / "correction.csv").stat().st_mtime_ns
    (drop / "correction.csv").unlink()
    (drop / "alike.csv").write_text(f"time,inlet [L/s]\n{T2},12\n")
    os.utime(drop / "alike.csv", ns=(stamp, stamp))
    assert collector.once().stdout == "Delivered 1 reading.\n"
    assert stored(server, name) == {(T1, "inlet"): 11, (T2, "inlet"): 12, (T3, "inlet"): 20}


def test_one_collector_serves_many_districts_and_mixes_none(server, tmp_path):
    sensors = "tag,kind,unit,role,address\ninlet,flow,L/s,inlet,\nborder,flow,L/s,{},plant/border\n{},pressure,m,,\n"
    add_district(server, "north", sensors.format("outlet", "hill"))
    add_district(server, "south", sensors.format("inlet", "dock"), dayfirst=True)
    add_district(server, "west")
    files = {
        "north/a.csv": f"time,inlet\n{T1},1\n",
        "south/readings/a.csv": "time,inlet\n10/03/2025 01:00,2\n",
        "west/a.csv": f"time,inlet\n{T1},3\n",
        "nort/a.csv": f"time,hill\n{T2},4\n",
        "all.csv": f"time,border,hill,dock\n{T1},5,6,7\n",
        "whose.csv": f"time,inlet\n{T2},8\n",
        "north/untimed.csv": "inlet\n9\n",
    }
    for path, text in files.items():
        (tmp_path / "drop" / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "drop" / path).write_text(text)
    done = Collector(tmp_path, server.url, tmp_path / "drop", "--district", "north", "--district", "south").once()
    assert stored(server, "north") == {(T1, "inlet"): 1, (T1, "border"): 5, (T1, "hill"): 6}
    assert stored(server, "south") == {(T1, "inlet"): 2, (T1, "border"): 5, (T1, "dock"): 7}
    named = {line.split(": ")[2] for line in done.stderr.splitlines() if "set aside" in line}
    assert (stored(server, "west"), named) == ({}, {"nort/a.csv", "whose.csv", "north/untimed.csv"})


def test_both_passes_of_autumns_repeated_hour_arrive_in_posts_of_their_own(server, tmp_path):
    name = add_district(server, "autumn", timezone="Europe/London")
    (drop := tmp_path / "drop").mkdir()
    hours = ["00:30", "01:00", "01:30", "01:00", "01:30", "02:00"]
    (drop / "a.csv").write_text("time,inlet\n" + "".join(f"2025-10-26 {at},{n + 1}\n" for n, at in enumerate(hours)))
    assert Collector(tmp_path, server.url, drop, "--district", name, LEAKLOC_FEED_LIMIT="1").once().returncode == 0
    assert list(stored(server, name).values()) == [1, 2, 3, 4, 5, 6]


def test_a_mistake_ends_at_once_and_says_what_to_do(server, tmp_path):
    (drop := tmp_path / "drop").mkdir()
    query = ["--query", "SELECT 1 AS time, :since AS tag"]
    (database := tmp_path / "empty.db").touch()
    for url, source, arguments, env, words in [
        (server.url, drop, ["--district", "estat"], {}, "no district 'estat'"),
        (server.url, drop, [], {"LEAKLOC_API_KEY": "wrong"}, "Set LEAKLOC_API_KEY"),
        (f"127.0.0.1:{free_port()}", drop, [], {}, "does not answer"),
        (server.url, tmp_path / "nowhere", [], {}, "is no folder"),
        (server.url, f"sqlite:///{database}", [], {}, "needs a --query with :since"),
        (server.url, f"sqlite:///{database}", query, {}, "must give time, tag and value"),
        (server.url, f"sqlite:///{tmp_path}/none.db", query, {}, "no such file"),
        (server.url, "sqlite:///x?password=top@secret", query, {}, "Give the password in"),
    ]:
        done = Collector(tmp_path, url, source, "--district", "estate", *arguments, **env).once()
        assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (2, True, False), done.stderr
