"""Readings handed over by a program."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from leakloc.errors import ReadingsError
from leakloc.readings import Sensor, read_readings
from readings.readings_support import NAN, SENSORS, assert_values, pressure_sensors, times, warnings


@pytest.mark.parametrize(
    "source",
    [
        [1, 2.0, 3],
        ("1", "2", "3"),
        np.array([[1, 2, 3]]),
        np.array([[1.0], [2], [3]]),
        {"Q1": 3, " p1": np.float32(1), "P2": "2"},
        [{"P1 [cm]": 100, "P2": 2.0, "Q1": 3.0}],
        pd.Series({"Q1": 3, "P1": 1, "P2": 2}),
        pd.Series([1, 2, 3]),
        pd.DataFrame([[1, 2, 3]]),
        pd.DataFrame({"pressure": [3, 1, 2]}, index=["Q1", "P1", "P2"]),
    ],
)
def test_one_snapshot(source):
    readings = read_readings(source, SENSORS)
    assert_values(readings, [[1, 2, 3]])
    assert readings.warnings == ()
    assert read_readings(readings, SENSORS) is readings


def test_the_sensors_units_apply_and_the_callers_array_is_left_alone():
    sensors = (Sensor("P", "pressure", "1", "kPa"), Sensor("Q", "flow", "1", "m3/h"))
    rows = np.array([[98.0665, 36], [NAN, -9999]])
    assert_values(read_readings(rows, sensors), [[10, 10], [NAN, NAN]])
    assert_values(read_readings({"Q": 36}, sensors), [[NAN, 10]])
    assert rows[:, 1].tolist() == [36, -9999]


@pytest.mark.parametrize("missing", [None, NAN, -9999.0, "Bad"])
def test_missing_values_in_a_mapping(missing):
    readings = read_readings({"P1": missing, "P2": 2}, SENSORS)
    assert_values(readings, [[NAN, 2, NAN]])
    assert "P1" in warnings(readings)


def test_times_of_any_type():
    moments = ["2025-03-04T01:00", dt.datetime(2025, 3, 4, 1), np.datetime64("2025-03-04T01:00", "ns")]
    assert times(read_readings([{"time": t, "P1": 1} for t in moments], SENSORS)) == ["2025-03-04T01:00:00"] * 3
    frame = pd.DataFrame({"P1": [1]}, pd.DatetimeIndex(["2025-07-04 01:00"], tz="Europe/Paris"))
    assert times(read_readings(frame, SENSORS)) == ["2025-07-04T01:00:00+02:00"]


def test_a_frames_default_column_numbers_are_not_tags():
    assert_values(read_readings(pd.DataFrame([[5.5, 6, 7]]), pressure_sensors("1", "2", "3")), [[5.5, 6, 7]])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([1, 2], "expected 3 values.*got 2"),
        ([], "got 0"),
        ([[1, 2, 3], [1, 2]], "differ in length"),
        ([1, NAN, 3], r"value 2 \(P2\): nan is not a finite number"),
        ([1, 2, np.inf], r"value 3 \(Q1\)"),
        ([1, None, 3], r"value 2 \(P2\)"),
        ([1, True, 3], "'True' is not a number"),
        ({"P11": 1}, "'P11' is an unknown tag. Did you mean 'P1'"),
        ({"P1": 1, "p1": 2}, "given twice"),
        ({"P1": np.inf}, "P1: the value is not finite"),
        ({"P1": 10**400}, "P1: the value is not finite"),
        ({"P1": "high"}, "P1: 'high' is not a number"),
        ({"P1": [1, 2]}, "P1.*not a number"),
        ({"P1": None}, "no reading at all"),
        ({"time": "soon", "P1": 1}, "'soon' is not a date"),
        ([{"time": "2025-03-04", "P1": 1}, {"P1": 1}], "row 2: the time is missing"),
        ([{"P1": 1}, 5], "row 2"),
        (None, "not NoneType"),
    ],
)
def test_slips_are_refused(source, message):
    with pytest.raises(ReadingsError, match=message):
        read_readings(source, SENSORS)
