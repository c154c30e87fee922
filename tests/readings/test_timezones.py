"""A network's own wall clock, checked against pandas."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from leakloc.errors import InputError
from leakloc.readings import checked_timezone, read_readings, timezone_of
from readings.readings_support import SENSORS, read, times, warnings, workbook

AUTUMNS = {
    "Europe/Paris": "2025-10-25 22:00",
    "America/New_York": "2025-11-02 03:00",
    "Australia/Lord_Howe": "2025-04-05 12:00",
}


def read_times(*cells, **options):
    return read("time,P1\n" + "".join(f"{cell},1\n" for cell in cells), **options)


@pytest.mark.parametrize(
    ("name", "usual"),
    [
        (" europe/london", "Europe/London"),
        ("utc", "UTC"),
        ("+1", "+01:00"),
        ("UTC-03:30", "-03:30"),
        ("+0545", "+05:45"),
    ],
)
def test_names(name, usual):
    assert checked_timezone(name) == usual == checked_timezone(usual)


@pytest.mark.parametrize("name", ["", "Europe", "+25:00", "../../etc/passwd", "Europe/Londn"])
def test_what_is_no_zone(name):
    with pytest.raises(InputError, match="not a time zone" + ".*mean 'Europe/London'" * ("Lond" in name)):
        checked_timezone(name)


@pytest.mark.parametrize(
    "cell", ["2025-07-01T10:00Z", "2025-07-01T06:00-04:00", "1751364000", "2025-07-01 11:00 Europe/London"]
)
@pytest.mark.parametrize("zone", ["Europe/Paris", "+02:00"])
def test_times_with_a_zone_are_converted(cell, zone):
    for readings in (
        read_times(cell, timezone=zone),
        read(f"time,tag,value\n{cell},P1,1\n", timezone=zone),
        read_readings({"time": cell, "P1": 1}, SENSORS, timezone=zone),
        read_readings(read_times(cell), SENSORS, timezone=zone),
    ):
        assert times(readings) == ["2025-07-01T12:00:00+02:00"]
        assert "converted" in warnings(readings)


@pytest.mark.parametrize("zone", AUTUMNS)
@pytest.mark.parametrize("step", ["15min", "30min"])
@pytest.mark.parametrize("layout", ["wide", "long by time", "long by tag", "long by wall clock"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_is_told_by_order(zone, step, layout, order):
    instants = pd.date_range(AUTUMNS[zone], periods=24, freq=step, tz="UTC")
    frame = pd.DataFrame({"time": instants.tz_convert(zone).tz_localize(None), "P1": range(24), "P2": range(24)})
    if layout != "wide":
        frame = frame.melt("time", var_name="tag")
        frame = frame.sort_values({"time": "value", "tag": "tag", "clock": "time"}[layout.split()[-1]], kind="stable")
    readings = read(frame[::order].to_csv(index=False), timezone=zone).in_time_order()
    assert np.array_equal(readings.instants(), instants.tz_localize(None).to_numpy())
    assert readings.values[:, 0].tolist() == readings.values[:, 1].tolist() == list(range(24))


@pytest.mark.parametrize("order", [1, -1])
def test_a_region_in_the_cells_of_a_long_table(order):
    clocks = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    rows = [f"2025-10-26 {clock} Europe/Paris,{tag},{n}\n" for n, clock in enumerate(clocks) for tag in ("P1", "P2")]
    assert read("time,tag,value\n" + "".join(rows[::order])).values[:, 1].tolist() == list(range(6))


def test_times_without_an_offset_are_printed_without_one():
    for content in ("time,P1\n2025-07-01 10:00,1\n", "time,tag,value\n2025-07-01 10:00,P1,1\n"):
        readings = read(content, timezone="Europe/London")
        assert (times(readings), readings.utc_offsets_s.tolist()) == (["2025-07-01T10:00:00"], [3600])
        assert timezone_of(readings) is None


def test_a_time_that_spring_skips_is_named():
    assert "02:30 does not exist" in warnings(read_times("2025-03-30 02:30", timezone="Europe/Paris"))


def test_a_winter_reference_leaves_summer_offsets_alone_and_converts_utc():
    zone = timezone_of(read_times("2025-01-10T10:00+01:00"))
    assert checked_timezone(zone) == zone
    assert times(read_times("2025-07-01T10:00+02:00", timezone=zone)) == ["2025-07-01T10:00:00+02:00"]
    converted = read_times("2025-01-20T10:00Z", timezone=zone)
    assert times(converted) == ["2025-01-20T11:00:00+01:00"]
    assert "--timezone" in warnings(converted)


def test_a_reference_across_a_clock_change_implies_the_rule():
    zone = timezone_of(read_times("2025-03-30T01:00+01:00", "2025-03-30T03:00+02:00"))
    assert times(read_times("2025-12-01T10:00Z", timezone=zone)) == ["2025-12-01T11:00:00+01:00"]


@pytest.mark.parametrize(
    ("title", "offset"),
    [
        ("Time zone: UTC", "+00:00"),
        ("Timezone,Europe/Paris", "+02:00"),
        ("# All times are in GMT-5", "-05:00"),
        ("Time zone,(UTC+01:00) Amsterdam", ""),
    ],
)
def test_a_zone_above_the_table(title, offset):
    assert times(read(f"{title}\ntime,P1\n2025-07-01 10:00,1\n")) == [f"2025-07-01T10:00:00{offset}"]


@pytest.mark.parametrize("midnight", ["24:00", "24:00:00", dt.timedelta(days=1), dt.datetime(1900, 1, 1)])
def test_24_00_is_the_next_midnight(midnight):
    day = dt.date(2025, 3, 31)
    rows = [["Date", "Time", "P1"], [day, dt.time(23, 30), 1], [day, midnight, 2]]
    assert times(read(workbook(data=rows))) == ["2025-03-31T23:30:00", "2025-04-01T00:00:00"]
