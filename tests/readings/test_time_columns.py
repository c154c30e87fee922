"""Times in several columns, and tables with more than one time."""

import pytest

from leakloc.errors import ReadingsError
from leakloc.readings import read_readings
from readings.readings_support import NAN, SENSORS, assert_values, read, times, upload, warnings


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Year,Month,Day,Hour,Minute", "2025,6,2,13,{}"),
        ("YY,MM,DD,hh,mm,ss", "25,06,02,13,{},00"),
        ("Tag,Monat,Jahr,Uhrzeit", "2,6,2025,13:{}"),
        ("Day,Month,Year,Time", "2,Jun,2025,13:{}"),
        ("Date,Hr,Min", "2025-06-02,13,{}"),
        ("Date,Time,ms", "2025-06-02,13:{}:00,0"),
        ("Date and Time,Seconds", "2025-06-02 13:{0}:00,{0}"),
    ],
)
@pytest.mark.parametrize(
    ("value_headings", "values"),
    [("P1", "3.5"), ("Sensor,Value", "P1,3.5"), ("Level,Temperature", "3.5,11")],
    ids=["wide", "long", "one logger"],
)
def test_a_time_in_parts(headings, cells, value_headings, values):
    rows = "".join(f"{cells.format(minute)},{values}\n" for minute in (15, 45))
    readings = read_readings(upload(f"{headings},{value_headings}\n{rows}", "P1.csv"), SENSORS)
    assert times(readings) == ["2025-06-02T13:15:00", "2025-06-02T13:45:00"]
    assert_values(readings, [[3.5, NAN, NAN]] * 2)


def test_milliseconds_are_added_and_a_minimum_is_not():
    readings = read("Timestamp,Millitm,P1\n2025-06-02 13:15:07,250,1\n2025-06-02 13:15:07,750,2\n")
    assert [str(time)[-6:] for time in readings.times] == ["07.250", "07.750"]
    assert times(read("Date,Min,P1\n2025-06-02,31,32\n")) == ["2025-06-02T00:00:00"]


def test_parts_may_be_written_once_or_be_named_by_the_user():
    content = "Year,Month,Day,Hour,P1\n2025,6,2,23,1\n,,3,0,2\n,,,1,3\n"
    for columns in (None, "time=Year+Month+Day+Hour"):
        assert times(read(content, columns=columns))[1:] == ["2025-06-03T00:00:00", "2025-06-03T01:00:00"]


def test_an_impossible_day_in_parts_is_named():
    with pytest.raises(ReadingsError, match="line 3: '2025 6 31 0' is not a date"):
        read("Year,Month,Day,Hour,P1\n2025,6,30,0,1\n2025,6,31,0,1\n")


def with_two_times(headings, other):
    rows = [f"{other(n)},2025-06-02 01:{n}0:00,{tag},{n}\n" for tag in ("P1", "P2") for n in range(4)]
    return read(f"{headings},Logger,Value\n" + "".join(rows))


@pytest.mark.parametrize(
    ("headings", "other", "is_doubtful"),
    [
        ("Time,Stamp", lambda n: f"2025-06-02 0{6 + n // 2}:00:00", False),
        ("ReceivedAt,Stamp", lambda n: f"2025-06-02 06:0{n}:00", False),
        ("Timestamp,Sample time", lambda n: f"2025-06-02 06:0{n}:00", True),
        ("Time (UTC),Time", lambda n: f"2025-06-02 06:{n}0:00", False),
        ("Time,Wall clock", lambda n: f"2025-06-02T06:{n}0:00Z", False),
    ],
    ids=["batches", "named as received", "named as the sample's", "UTC by heading", "UTC by cell"],
)
def test_of_two_times_the_readings_own_local_one_is_read(headings, other, is_doubtful):
    readings = with_two_times(headings, other)
    assert times(readings) == [f"2025-06-02T01:{n}0:00" for n in range(4)]
    assert ('--columns "time=1"' in warnings(readings)) == is_doubtful


def test_a_region_in_the_heading():
    content = "UTC time;Local (America/Denver);P1\n2025-06-02 07:00;2025-06-02 01:00;1\n"
    assert times(read(content)) == ["2025-06-02T01:00:00-06:00"]
    assert times(read(content, timezone="UTC")) == ["2025-06-02T07:00:00+00:00"]


@pytest.mark.parametrize(("heading", "other"), [("Timestamp", "06:00"), ("Timestamp (UTC)", "0{}:30")])
def test_a_date_and_a_time_of_day_are_judged_together(heading, other):
    rows = "".join(f"2025-06-02 {other.format(hour + 5)},2025-06-02,0{hour}:30,1\n" for hour in (1, 2))
    assert times(read(f"{heading},Date,Time,P1\n{rows}")) == ["2025-06-02T01:30:00", "2025-06-02T02:30:00"]


def test_a_row_of_totals_does_not_hide_the_parts():
    readings = read("Site,Year,Month,Day,P1\nA,2025,6,29,1\nA,2025,6,30,2\nTotal,4050,12,59,3\n")
    assert times(readings) == ["2025-06-29T00:00:00", "2025-06-30T00:00:00"]


def test_many_readings_at_midnight_do_not_make_the_time_a_mere_date():
    rows = [f"2025-06-02 06:00,2025-06-02 00:{m}0,P{n},1\n" for m in (0, 3) for n in range(1, 30)]
    assert times(read("Time,Logged,Tag,Value\n" + "".join(rows))) == ["2025-06-02T00:00:00", "2025-06-02T00:30:00"]
