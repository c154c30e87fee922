"""Dates, zones and clock changes."""

import datetime as dt

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leakloc.errors import ReadingsError
from readings.readings_support import NAN, assert_values, read, times, warnings, workbook, zipped


def read_times(*cells, heading="time", **options):
    return read(f"{heading};P1\n" + "".join(f"{cell};{row}\n" for row, cell in enumerate(cells)), **options)


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-03-24T13:30", "2025/03/24 13:30:00.000", "2025.3.24 13:30", "24/03/2025 13:30", "3/24/2025 1:30 PM"),
        *("24.03.2025 13:30:00", "24.03.25 13.30", "24-03-2025, 13:30", "24 Mar 2025 13:30", "24-MAR-25 01.30.00 PM"),
        *("March 24, 2025 at 1:30\u202fp.m.", "Mon, 24 Mar 2025 13:30:00", "24. März 2025 13:30", "24MAR2025:13:30:00"),
        *("2025年3月24日 13:30", "20250324T133000", "20250324133000", "202503241330", "45740.5625", "45740,5625"),
        *("Mon Mar 24 13:30:00 2025", "13:30:00 24/03/2025", "1:30 PM, 3/24/2025"),
    ],
)
def test_spellings(cell):
    assert times(read_times(cell)) == ["2025-03-24T13:30:00"]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2025-03-24T13:30:00Z", "2025-03-24T13:30:00+00:00"),
        ("2025-03-24 13:30:00-03:30", "2025-03-24T13:30:00-03:30"),
        ("24/03/2025 13:30 +0100", "2025-03-24T13:30:00+01:00"),
        ("2025-03-24 13:30 GMT+2", "2025-03-24T13:30:00+02:00"),
        ("2025-07-24 13:30 CEST", "2025-07-24T13:30:00+02:00"),
        ("2025-07-24 13:30 Europe/London", "2025-07-24T13:30:00+01:00"),
        ("2025-07-24 13:30 IST", "2025-07-24T13:30:00"),
        ("Thu Jul 24 13:30:00 CEST 2025", "2025-07-24T13:30:00+02:00"),
        ("Thu Jul  3 13:30:00 GMT-03:00 2025", "2025-07-03T13:30:00-03:00"),
        ("Thu Jul 24 2025 13:30:00 GMT+0200 (Central European Summer Time)", "2025-07-24T13:30:00+02:00"),
        ("1742823000", "2025-03-24T13:30:00+00:00"),
        ("1742823000000", "2025-03-24T13:30:00+00:00"),
        ("2025-03-24 24:00", "2025-03-25T00:00:00"),
        ("3/24/2025 12:05 AM", "2025-03-24T00:05:00"),
        ("3/24/2025 12:05 PM", "2025-03-24T12:05:00"),
        ("45740.04167", "2025-03-24T01:00:00"),
    ],
)
def test_zones_and_edges(cell, expected):
    assert times(read_times(cell)) == [expected]


def test_a_zone_in_the_heading_and_a_time_under_any_heading():
    assert times(read_times("2025-03-24 13:30", heading="Time (UTC+1)")) == ["2025-03-24T13:30:00+01:00"]
    assert times(read_times("2025-03-24 13:30", heading="Logged")) == ["2025-03-24T13:30:00"]


def test_date_and_time_in_two_columns():
    assert times(read("Time,Date,P1\n00:00,24/03/2025,1\n13:30,24/03/2025,2\n"))[1] == "2025-03-24T13:30:00"
    assert times(read("Date,Hour,P1\n2025-03-24,13,1\n")) == ["2025-03-24T13:00:00"]
    rows = [["Date", "Time", "P1"], [dt.date(2025, 3, 24), dt.time(13, 30), 1]]
    assert times(read(workbook(data=rows))) == ["2025-03-24T13:30:00"]


def test_an_ambiguous_date_is_asked_about():
    with pytest.raises(ReadingsError, match=r"line 3.*'03/04/2025'.*--day-first or --month-first.*dayfirst"):
        read_times("03/03/2025", "03/04/2025")
    assert times(read_times("03/04/2025", dayfirst=True)) == ["2025-04-03T00:00:00"]
    assert times(read_times("03/04/2025", dayfirst=False)) == ["2025-03-04T00:00:00"]


def test_one_clear_date_settles_all_and_iso_dates_ignore_the_flag():
    assert times(read_times("03/04/2025", "13/04/2025"))[0] == "2025-04-03T00:00:00"
    assert times(read_times("03/04/2025", "03/14/2025"))[0] == "2025-03-04T00:00:00"
    assert times(read_times("2025-03-04", dayfirst=True)) == ["2025-03-04T00:00:00"]
    assert "month first" in warnings(read_times("03/14/2025", dayfirst=True))


@pytest.mark.parametrize(
    ("cells", "first_day"),
    [
        (["25-06-02", "25-06-03"], "2025-06-02"),
        (["24/12/31", "25/01/01"], "2024-12-31"),
        (["25.06.30", "25.07.01", "25.07.02"], "2025-06-30"),
        (["25-06-24", "26-06-24"], "2024-06-25"),
        (["31-12-24", "01-01-25"], "2024-12-31"),
        (["25-06-24", "25-07-24", "25-08-24"], "2024-06-25"),
    ],
)
def test_a_short_year_comes_first_if_only_then_the_days_follow_one_another(cells, first_day):
    readings = read_times(*cells)
    assert times(readings)[0] == f"{first_day}T00:00:00"
    assert f"is read as {first_day}" in warnings(readings)


def test_files_of_one_day_each_show_together_that_the_year_comes_first():
    archive = zipped(**{f"{day}.csv": f"time,P1\n25-06-{day} 01:00,1\n" for day in (11, 12)})
    assert times(read(archive)) == ["2025-06-11T01:00:00", "2025-06-12T01:00:00"]


@pytest.mark.parametrize(
    ("top", "cell"),
    [
        ("Logged (dd/mm/yyyy hh:mm);P1", "02/06/2025"),
        ("Date [M/D/YY];P1", "6/2/25"),
        ("Zeit TT.MM.JJJJ;P1", "02.06.2025"),
        ("Date (jj/mm/aaaa);P1", "02/06/2025"),
        ("Time (yy-mm-dd);P1", "25-06-02"),
        ("Time;P1\nMM/DD/YYYY;m", "06/02/2025"),
        ("Date format: dd/MM/yyyy\nTime;P1", "02/06/2025"),
    ],
)
def test_the_table_may_state_the_order(top, cell):
    readings = read(f"{top}\n{cell};1\n")
    assert times(readings) == ["2025-06-02T00:00:00"]
    assert not readings.warnings


def test_a_stated_order_yields_to_the_dates_but_not_to_the_flag():
    assert "day first, as the table" in warnings(read_times("02/06/2025", heading="dd/mm/yyyy", dayfirst=False))
    assert "month first, as '06/20/2025'" in warnings(read_times("06/20/2025", heading="dd/mm/yyyy"))


def test_dates_with_points_are_read_day_first_and_say_so():
    readings = read_times("03.04.2025")
    assert times(readings) == ["2025-04-03T00:00:00"]
    assert "day first" in warnings(readings)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/04/2025", "04/14/2025"], "line 3.*month first"),
        (["2025-02-28", "2025-02-30"], "line 3: '2025-02-30' is not a date"),
        (["2025-02-28", "2025-02-28 25:61"], "line 3.* is not a date"),
        (["2025-02-27", "", "2025-02-28"], "line 3: the time is missing"),
        (["2025-02-27 01:00Z", "2025-02-27 02:00"], "line 3.*time zone"),
        (["week 9"], "line 2: 'week 9' is not a date"),
    ],
)
def test_bad_times_are_named(cells, message):
    with pytest.raises(ReadingsError, match=message):
        read_times(*cells)


def test_times_without_dates_are_not_used():
    readings = read_times("13:30", "13:45")
    assert readings.times is None
    assert readings.format_time(0) is None
    assert "no dates" in warnings(readings)


@pytest.mark.parametrize("zones", [("+02:00", "+01:00"), (" CEST", " CET"), (" Europe/Paris", " Europe/Paris")])
def test_the_repeated_hour_of_autumn_stays_in_true_order(zones):
    cells = [f"2025-10-26 02:{minute}{zone}" for zone in zones for minute in ("00", "30")]
    ordered = read_times(*cells).in_time_order()
    assert ordered.values[:, 0].tolist() == [0, 1, 2, 3]
    assert times(ordered)[1:3] == ["2025-10-26T02:30:00+02:00", "2025-10-26T02:00:00+01:00"]


def test_sorting_merges_repeats_without_losing_readings():
    readings = read("time,P1,P2\n2025-03-05,1,\n2025-03-04,7,8\n2025-03-05,3,4\n")
    ordered = readings.in_time_order()
    assert_values(ordered, [[7, 8, NAN], [2, 4, NAN]])
    assert times(ordered) == ["2025-03-04T00:00:00", "2025-03-05T00:00:00"]
    assert "averaged" in warnings(ordered)
    assert len(readings.values) == 3


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    moment=st.datetimes(dt.datetime(1995, 1, 1), dt.datetime(2060, 1, 1)),
    spelling=st.sampled_from(
        ["%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d-%b-%y %H:%M:%S", "%B %d, %Y %X", "%Y%m%d %H%M%S"]
    ),
)
def test_what_strftime_writes_is_read_back(moment, spelling):
    readings = read_times(moment.strftime(spelling), dayfirst=spelling.startswith("%d"))
    assert times(readings) == [moment.isoformat(timespec="seconds")]
