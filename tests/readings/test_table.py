"""Traces and two-end records."""

import datetime as dt

import numpy as np
import pytest

from leakloc.errors import ReadingsError
from leakloc.readings import read_table
from readings.readings_support import NAN, assert_values, upload, warnings, workbook


@pytest.mark.parametrize(
    "content",
    [
        "time_s,head_m\n0,20\n0.1,21\n0.2,22\n",
        "head [m];Time (ms)\n20;0\n21;100\n22;200\n",
        "Rig 2\nRate,10\nt,head\nms,m\n0,20\n100,21\n200,22\n",
        "# by: someone, 2020\n# time_s head_m\n0 20\n0.1 21\n0.2 22\n",
        "time;head_m\n0;20\n0,1;21\n0,2;22\n",
        "time,head_m,,\n59:59.9,20,,\n00:00.0,21,,\n00:00.1,22,,\n0,21,,\n,,,\n",
        "time,head_m\n23:59:59.9,20\n00:00:00.0,21\n00:00:00.1,22\n",
        "time,head_m,note\n2024/10/22 15:41:04.2,20,valve 2\n2024/10/22 15:41:04.3,21,\n2024/10/22 15:41:04.4,22,x\n",
        workbook(
            notes=[["Rig", 2]], data=[["time", "head_m"], *([dt.time(1, 0, 0, n * 10**5), 20 + n] for n in range(3))]
        ),
    ],
    ids=range(9),
)
def test_a_trace(content):
    table = read_table(upload(content))
    assert (table.columns, table.units) == (("head",), ("m",))
    assert_values(table, [[20], [21], [22]])
    np.testing.assert_allclose(table.seconds, [0, 0.1, 0.2], atol=1e-9)


def test_names_and_units():
    table = read_table(upload("p_gauge_kPa,head_in,head_in_m,flow_in_l_s,Q (m³/h),x [V],p_us\n1,2,3,4,5,6,7\n"))
    assert table.columns == ("p_gauge", "head_in", "head_in", "flow_in", "Q", "x", "p_us")
    assert table.units == ("kPa", None, "m", "L/s", "m3/h", "V", None)
    assert table.seconds is None


def test_fast_sampling_keeps_its_microseconds():
    table = read_table(upload("time,h\n2025-03-04 01:00:00.000000,1\n2025-03-04 01:00:00.000050,2\n"))
    assert table.seconds.tolist() == [0, 50e-6]


def test_seconds_of_the_day_are_not_spreadsheet_dates():
    assert read_table(upload("time_s,h\n45000,1\n45000.5,2\n")).seconds.tolist() == [45000, 45000.5]


def test_a_table_without_a_header_and_with_gaps():
    table = read_table(upload("0,20\n0.1,#N/A\n"))
    assert table.columns == ("column 1", "column 2")
    assert_values(table, [[0, 20], [0.1, NAN]])
    assert "missing" in warnings(table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time_s,head_m\n", "no row of numbers"),
        ("time_s,head_m\n0,ca. 20\n0.1,21\n0.2,22\n", "line 2.*'ca. 20'"),
        ("time_s,head_m\n0,20\nx,21\n0.2,22\n", "line 3"),
    ],
)
def test_bad_traces(content, message):
    with pytest.raises(ReadingsError, match=message):
        read_table(upload(content))
