"""Wide, long and bare tables, and how their names are matched."""

import numpy as np
import pandas as pd
import pytest

from leakloc.errors import ReadingsError
from leakloc.readings import Sensor, read_readings
from readings.readings_support import NAN, SENSORS, assert_values, pressure_sensors, read, times, warnings, workbook

BAR = 10.19716
NUMBERED = pressure_sensors("1", "2", "3", "4")
LONG = """time,tag,value,quality
2025-03-04 01:15,P1,4,Good
2025-03-04 01:00,P1,1,Good
2025-03-04 01:00,p2,2,Good
2025-03-04 01:00,Q1,3,Good
2025-03-04 01:15,P2,5,Bad
2025-03-04 01:15,Q1,6,Good
2025-03-04 01:15,Door,open 2,Good
"""


def test_rows_keep_their_order_and_unknown_columns_are_named():
    readings = read("time,Q1,Rain,P1\n2025-03-05,3,a 1,1\n2025-03-04,6,b 2,4\n")
    assert_values(readings, [[1, NAN, 3], [4, NAN, 6]])
    assert "'Rain'" in warnings(readings)


def test_ids_stay_as_typed():
    sensors = pressure_sensors("7", "007", "1.1", "1.10", "a", "A")
    assert_values(read("1.10,A,007,1.1,a,7.0\n4,6,2,3,5,1\n", sensors), [[1, 2, 3, 4, 5, 6]])


def test_zeros_that_a_spreadsheet_dropped_are_restored_only_without_a_rival():
    sensors = pressure_sensors("007", "1.10", "8")
    readings = read(workbook(data=[[7, 1.1, 8.0], [31.5, 32.5, 33.5]]), sensors)
    assert_values(readings, [[31.5, 32.5, 33.5]])
    assert "'7' as 007" in warnings(readings)
    assert_values(read("7,007,008,1.10\n1.5,2.5,3.5,4.5\n", sensors), [[2.5, 4.5, NAN]])


@pytest.mark.parametrize("name", ["P1 [bar]", "p1 (BAR)", "P1_bar", "P1 in bar", '"P1, bar"', "P1 (bar(g))"])
def test_a_unit_in_the_header_overrides_the_sensors_own(name):
    sensors = (Sensor("P1", "pressure", "1", "psi"), Sensor("Q1", "flow", "1", "m3/h"))
    assert_values(read(f"{name},Q1\n2,36\n", sensors), [[2 * BAR, 10]])


@pytest.mark.parametrize(
    "top", ["P1,P2,Q1\nbar,-,m³/h", "bar,m,m3/h\nP1,P2,Q1", "P1,P2,Q1\nMain St,Hill,Inlet\nbar,m,cmh"]
)
def test_a_row_of_units_is_honoured(top):
    assert_values(read(f"{top}\n2,30,36\n"), [[2 * BAR, 30, 10]])


@pytest.mark.parametrize(
    "title",
    ["Pressures in bar", "Units,bar", "# pressure unit: bar", "All readings in bar.\nSite M", ",Pressure [bar],,Flow"],
)
def test_a_unit_above_the_table_is_honoured(title):
    assert_values(read(f"{title}\ntime,P1,P2,Q1\n2025-03-04,2,3,4\n"), [[2 * BAR, 3 * BAR, 4]])


@pytest.mark.parametrize("title", ["Elevations in ft", "Pipe size,mm", "Zone PA"])
def test_a_unit_of_something_else_is_not(title):
    assert_values(read(f"{title}\ntime,P1,P2,Q1\n2025-03-04,2,3,4\n"), [[2, 3, 4]])


def test_a_quality_column_beside_each_sensor():
    assert_values(
        read("P1,P1 quality,P2,P2.Status\n1,Bad,2,Good\n3,Good,4,Uncertain\n"), [[NAN, 2, NAN], [3, NAN, NAN]]
    )


def test_numbered_rows_and_numbered_columns_are_not_readings():
    assert_values(read("1,31\n2,32\n3,33\n4,34\n", NUMBERED), [[31, 32, 33, 34]])
    for header in ("11,12,13,14", "0,1,2,3"):
        with pytest.raises(ReadingsError, match="no column matches"):
            read(f"{header}\n31.5,32,33,34\n", NUMBERED)


def test_brackets_that_name_no_unit():
    assert_values(read("P1 (north),P2,P2 (quality)\n1,2,192\n"), [[1, 2, NAN]])


def test_a_tag_that_looks_like_a_unit_or_a_time_is_a_tag():
    assert_values(read("T,P_m,P\n1,2,3\n", pressure_sensors("P", "P_m", "T")), [[3, 2, 1]])


@pytest.mark.parametrize(
    "content",
    [
        "31.5,32,33,34\n",
        "31.5 32 33 34",
        "31,5;32;33;34\n",
        "31.5\n32\n33\n34\n",
        "31,5\n32\n33\n34\n",
        "Pressure\n31,5\n32,0\n33,0\n34,0\n",
        "Tonight\n31.5,32,33,34\n",
        "[31.5, 32, 33, 34]",
        '{"pressures": [31.5, 32, 33, 34]}',
        "node,pressure\n4,34\n1,31.5\n2,32\n3,33\n",
        "4,34\n1,31.5\n2,32\n3,33\n",
        "4,3,2,1\n34,33,32,31.5\n",
        "9,4,3,2,1,8,7,6,5\n0,34,33,32,31.5,0,0,0,0\n",
        workbook(data=[[31.5], [32], [33], [34]]),
        workbook(data=[[], [None, 31.5, 32, 33, 34]]),
    ],
    ids=range(15),
)
def test_one_snapshot_of_sensors_with_numbers_for_tags(content):
    assert_values(read(content, NUMBERED), [[31.5, 32, 33, 34]])


def test_whole_readings_are_not_taken_for_tags():
    assert_values(read("3\n1\n4\n2\n", NUMBERED), [[3, 1, 4, 2]])
    assert_values(read("3,3,4,2\n1,2,3,4\n", NUMBERED), [[3, 3, 4, 2], [1, 2, 3, 4]])
    assert_values(read("1,2,3,4\n4,3,2,1\n", NUMBERED), [[4, 3, 2, 1]])


def test_bare_rows_with_times_and_a_column_with_a_unit():
    readings = read("2025-03-04 01:00,1,2,3\n2025-03-04 02:00,4,,6\n")
    assert_values(readings, [[1, 2, 3], [4, NAN, 6]])
    assert times(readings)[1] == "2025-03-04T02:00:00"
    assert_values(read("Pressure [bar]\n1\nNaN\n3\n"), [[BAR, NAN, 3]])


def test_a_column_under_a_tag_is_that_sensor_over_time():
    assert_values(read("P2\n1\n2\n3\n"), [[NAN, 1, NAN], [NAN, 2, NAN], [NAN, 3, NAN]])


@pytest.mark.parametrize(
    "content",
    [
        LONG,
        LONG.replace("time,tag,value,quality", "DateTime,TagName,Value,OPC Quality").replace(",", ";"),
        LONG.replace("Good", "192").replace("Bad", "0"),
        LONG.replace("Good", "0").replace("Bad", "1"),
        LONG.replace("time,tag,value", "Zeit,Messstelle,Druck"),
        LONG.replace("P1,4,Good", "P1,4,Low alarm"),
        LONG.partition("\n")[2],
        LONG.replace("time,", "date,time,").replace("04 01", "04,01"),
        "tag,2025-03-04 01:00,2025-03-04 01:15\nQ1,3,6\nP1,1,4\nP2,2,\n",
    ],
    ids=range(9),
)
def test_long_tables(content):
    readings = read(content)
    assert_values(readings, [[1, 2, 3], [4, NAN, 6]])
    assert times(readings) == ["2025-03-04T01:00:00", "2025-03-04T01:15:00"]
    assert "1 missing reading" in warnings(readings)


def test_a_time_at_the_top_of_a_column_of_readings():
    readings = read("time,2025-03-04 01:00\nQ1,3\nP1,1\nP2,2\n")
    assert_values(readings, [[1, 2, 3]])
    assert (times(readings), readings.warnings) == (["2025-03-04T01:00:00"], ())


def test_long_tables_in_memory():
    records = [{"time": "2025-03-04 01:00", "tag": tag, "value": value} for tag, value in [("Q1", 3), ("P1", 1)]]
    for source in (records, pd.DataFrame(records)):
        assert_values(read_readings(source, SENSORS), [[1, NAN, 3]])


def test_a_long_table_with_units_and_repeats():
    readings = read("time,tag,value,unit\n2025-03-04,P1,1,bar\n2025-03-04,P1,20,m\n2025-03-04,Q1,36,m3/h\n")
    assert_values(readings, [[(BAR + 20) / 2, NAN, 10]])
    assert "averaged" in warnings(readings)


def test_a_long_table_whose_first_rows_are_of_other_tags():
    others = "".join(f"2025-03-04 01:00,X{n},0\n" for n in range(600))
    assert_values(read(f"time,tag,value\n{others}2025-03-04 01:00,P2,2\n"), [[NAN, 2, NAN]])


def test_loggers_polled_seconds_apart_make_one_snapshot_at_the_last_time():
    rows = (f"2025-03-04 01:{m}:0{s},{tag},{m}.{s}\n" for m in (10, 15) for s, tag in enumerate(["P1", "P2", "Q1"]))
    readings = read("time,tag,value\n" + "".join(rows))
    assert_values(readings, [[10.0, 10.1, 10.2], [15.0, 15.1, 15.2]])
    assert times(readings) == ["2025-03-04T01:10:02", "2025-03-04T01:15:02"]


def test_fast_logging_is_not_merged():
    rows = (f"2025-03-04 01:00:0{s},{tag},{s}\n" for s in range(3) for tag in ("P1", "P2", "Q1"))
    assert_values(read("time,tag,value\n" + "".join(rows)), [[0] * 3, [1] * 3, [2] * 3])


def test_long_and_wide_agree_over_many_blocks():
    values = np.random.default_rng(1).uniform(1, 99, (4000, 3)).round(3)
    frame = pd.DataFrame(
        values, pd.date_range("2025-01-01", periods=4000, freq="5min", name="time"), ["P1", "P2", "Q1"]
    )
    long = frame.reset_index().melt("time", var_name="tag").sample(frac=1, random_state=1)
    for readings in (read(frame.to_csv()), read(long.to_csv(index=False))):
        assert np.array_equal(readings.values, values)
        assert np.array_equal(readings.times, frame.index.to_numpy())


def test_a_sheet_that_repeats_sensors_is_named():
    readings = read(workbook(pressures=[["P1", "P2"], [1, 2]], demands=[["P1"], [9]]))
    assert_values(readings, [[1, 2, NAN]])
    assert "'demands': not read" in warnings(readings)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,B,C\n1,2,3\n", "no column matches a sensor. It has 'A', 'B', 'C'; the model's tags are 'P1'"),
        ("time,P_1\n2025-03-04,3\n", "Did you mean 'P1'"),
        ("time,tag,value\n2025-03-04,X,3\n", "no tag matches"),
        ("X,1\nY,2\nZ,3\n", "no tag matches"),
        ("1.5,2.5\n", "2 values and no tags, but the model has 3"),
        ("1.5\n2.5\n3\n4\n", "4 values and no tags, but the model has 3"),
        ("P1,p1\n1,2\n", "both hold sensor P1"),
        ("P1 [m3/h]\n1\n", "P1: 'm3/h' is not a known unit of pressure"),
        ("P1 [degC]\n1\n", "'degC' is not a known unit"),
        ("P1,P2\nbara,bara\n1,2\n", "absolute"),
        ("P1 (psia)\n1\n", "absolute"),
        ("tag,value\nP1,1\nP2,2\nP1,3\n", "Add a time column"),
        ("tag,low,high\nP1,1,2\nP2,2,3\n", "not clear which column"),
        ("tag,kind,element,unit,sigma\nP1,pressure,J1,m,0.1\nP2,pressure,J2,m,0.1\n", "a sensors file"),
    ],
)
def test_what_fits_no_layout_is_explained(content, message):
    with pytest.raises(ReadingsError, match=message):
        read(content)
