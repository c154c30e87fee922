"""Dates far from all the others."""

import pytest

from leakloc.readings import read_readings
from readings.readings_support import SENSORS, read, times, warnings, zipped

DAY = [f"2025-06-02T{hour:02d}:00:00" for hour in range(24)]


def wide(moments, tag="P1"):
    return f"time,{tag}\n" + "".join(f"{moment},30\n" for moment in moments)


def long(moments):
    return "time,tag,value\n" + "".join(f"{moment},P1,30\n" for moment in moments)


@pytest.mark.parametrize("table", [wide, long])
@pytest.mark.parametrize(
    "strays",
    [["1970-01-01T00:00:09"], ["2052-06-02T05:30:00"], ["2025-02-06T05:30:00"], [f"2000-01-01{t[10:]}" for t in DAY]],
    ids=["a reset", "a wrong year", "a wrong month", "a clock that runs on after a reset"],
)
def test_stray_dates_are_named_and_left_out(table, strays):
    readings = read(table([*DAY[:6], *strays, *DAY[6:]]))
    assert times(readings) == DAY
    assert warnings(readings).startswith("file.csv: left out, as they are far from all the other dates")
    assert f"the readings of {strays[0]}" in warnings(readings)
    assert ("and the next 23 times" in warnings(readings)) == (len(strays) == 24)


def test_among_many_files_the_one_with_the_stray_date_is_named():
    readings = read(zipped(a=wide(DAY), b=wide([*DAY, "2000-01-01T00:00:00"], "P2")), align=False)
    assert times(readings) == DAY
    assert "file.csv/b: left out" in warnings(readings)
    assert times(read(zipped(a=wide(DAY), b=wide(["2000-01-01T00:00:00"], "P2")))) == DAY


@pytest.mark.parametrize(
    "moments",
    [
        ["2019-05-01T03:00:00", "2023-11-12T03:00:00", "2025-06-02T03:00:00"],
        [*DAY, *(moment.replace("06-02", "12-02") for moment in DAY[:6])],
        [f"2000-01-01{moment[10:]}" for moment in DAY],
    ],
    ids=["cases far apart", "two periods", "a simulation that starts in 2000"],
)
def test_other_dates_are_kept(moments):
    readings = read(wide(moments))
    assert (times(readings), readings.warnings) == (moments, ())


def test_a_programs_snapshots_are_all_kept_but_its_stream_is_not():
    rows = [{"time": moment, "P1": 30.0} for moment in ["1970-01-01T00:00:09", *DAY]]
    assert len(read_readings(rows, SENSORS).values) == 25
    assert times(read_readings(rows, SENSORS, align=False)) == DAY
