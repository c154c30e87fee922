"""Tables laid out for people to read."""

import datetime as dt

import pytest

from leakloc.errors import ReadingsError
from readings.readings_support import NAN, assert_values, read, times, warnings, workbook


@pytest.mark.parametrize(
    "rows",
    [
        ["P1,kPa,{0},9.80665", ",,{1},19.6133", "Other,m,{0},7", ",,{1},7", "Q1,,{0},3", ",,{1},4"],
        ["P1,kPa,,", ",,{0},9.80665", ",,{1},19.6133", "Other,,,", ",,{0},7", "Q1,,,", ",,{0},3", ",,{1},4"],
    ],
    ids=["on its first row", "on a row of its own"],
)
def test_a_tag_that_is_written_once(rows):
    readings = read("\n".join(["Sensor,Unit,Time,Value", *rows]).format("2025-06-02 01:00", "2025-06-02 02:00"))
    assert_values(readings, [[1, NAN, 3], [2, NAN, 4]])
    assert "the tag above" in warnings(readings)


def test_one_lost_tag_is_not_taken_from_the_row_above():
    readings = read("time,tag,value\n2025-06-02,P1,1\n2025-06-02,,2\n2025-06-02,Q1,3\n")
    assert_values(readings, [[1, NAN, 3]])
    assert "ignored" in warnings(readings)


@pytest.mark.parametrize(
    "content",
    [
        "Site,Day,08:00,16:00,24:00\nP1,2025-06-02,1,2,3\nP1,2025-06-03,4,5,6\n",
        "Day;Site;8:00 AM;4:00 PM;12:00 AM;Total\n2025-06-02;P1;1,0;2;3;6\n2025-06-03;P1;4;5;6;15\n",
        "Site,Day,00:00-08:00,08:00-16:00,16:00-00:00\nP1,2025-06-02,1,2,3\n,2025-06-03,4,5,6\n",
        "Site: P1\nDay,08:00,16:00,00:00\n2025-06-02,1,2,3\n2025-06-03,4,5,6\nMean,2.5,3.5,4.5\n",
        "08:00,16:00,24:00,Day,Site\ncm,cm,cm,,\n100,200,300,2025-06-02,P1\n400,500,600,2025-06-03,P1\n",
        "Site,Time,2025-06-02,2025-06-03\nP1,08:00,1,4\nP1,16:00,2,5\nP1,24:00,3,6\n",
        workbook(
            P1=[
                ["Day", dt.time(8), dt.time(16), dt.datetime(1900, 1, 1)],
                [dt.date(2025, 6, 2), 1, 2, 3],
                [dt.date(2025, 6, 3), 4, 5, 6],
            ]
        ),
    ],
    ids=["plain", "with a total", "periods", "one logger", "labels last, and units", "a column per day", "workbook"],
)
def test_a_row_per_day(content):
    readings = read(content)
    assert readings.values[:, 0].tolist() == [1, 2, 3, 4, 5, 6]
    assert times(readings)[1:4] == ["2025-06-02T16:00:00", "2025-06-03T00:00:00", "2025-06-03T08:00:00"]


@pytest.mark.parametrize(("cells", "message"), [("1,2x", "'2x' is not a number"), ("1,5,2,5", "decimal commas")])
def test_a_fault_in_a_row_per_day_names_its_line(cells, message):
    with pytest.raises(ReadingsError, match=f"line 3: .*{message}"):
        read(f"Site,Day,08:00,16:00\nP1,2025-06-02,1,2\nP1,2025-06-03,{cells}\n")
