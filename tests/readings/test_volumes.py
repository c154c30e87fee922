"""Meters' units, and the interval that a volume belongs to."""

import pytest

from leakloc.errors import ReadingsError
from leakloc.readings import read_readings
from readings.readings_support import SENSORS, read, times, upload, warnings


def metered(heading):
    return f"time;{heading}\n2025-06-02 01:00;36\n2025-06-02 02:00;18\n2025-06-02 03:00;27\n"


@pytest.mark.parametrize(
    ("unit", "lps"),
    [
        *(("kgal", 37.85412), ("1,000 gallons", 37.85412), ("x100 L", 1), ("CCF", 28.31685), ("imp gal", 0.0454609)),
        *(("acre-ft", 12334.82), ("kgal/h", 37.85412), ("l/seg", 36), ("lts/seg.", 36), ("m³/hora", 10)),
        *(("m3/Tag", 0.4166667), ("m³ h⁻¹", 10), ("L.s-1", 36), ("cubic metres per hour", 10)),
        *(("gph", 0.03785412), ("MG", 37854.12)),
    ],
)
def test_units_of_other_countries(unit, lps):
    assert read(metered(f"Q1 ({unit})")).values[0, 2] == pytest.approx(lps)


@pytest.mark.parametrize("heading", ["Q1 (hundred gallons)", "Q1 (m3 x 10)", "Q1 (hm3)", "Value (l/shift)"])
def test_an_unknown_unit_in_round_brackets_is_refused(heading):
    with pytest.raises(ReadingsError, match="not a known unit of flow"):
        read_readings(upload(metered(heading), "Q1.csv"), SENSORS)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("From,To", "2025-06-02 0{0}:00,2025-06-02 0{1}:00"),
        ("periodEnd,periodStart", "2025-06-02 0{1}:00,2025-06-02 0{0}:00"),
        ("Start date,Start time,End date,End time", "2025-06-02,0{0}:00,2025-06-02,0{1}:00"),
        ("Date,Start time,End time", "2025-06-02,0{0}:00,0{1}:00"),
        ("Interval start", "2025-06-02 0{0}:00"),
    ],
)
@pytest.mark.parametrize("value", ["Q1 [m3]", "Value [m3]"], ids=["wide", "one logger"])
def test_a_volume_gives_the_flow_at_the_end_of_its_interval(headings, cells, value):
    rows = [f"{cells.format(hour, hour + 1)},{m3}\n" for hour, m3 in enumerate([36, 18, 27, 9], 1)]
    readings = read_readings(upload(f"{headings},{value}\n" + "".join(rows), "Q1.csv"), SENSORS)
    flows = dict(zip(times(readings), readings.values[:, 2], strict=True))
    assert [flows[f"2025-06-02T0{hour}:00:00"] for hour in (2, 3, 4)] == [10, 5, 7.5]
    assert "the time is read from" not in warnings(readings)
