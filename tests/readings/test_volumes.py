"""Meters' units, and the interval that a volume belongs to."""

import pytest

from leakloc.errors import ReadingsError
from leakloc.readings import read_readings
from readings.readings_support import SENSORS, read, upload


def metered(heading):
    return f"time;{heading}\n2025-06-02 01:00;36\n2025-06-02 02:00;18\n2025-06-02 03:00;27\n"


@pytest.mark.parametrize(
    ("unit", "lps"),
    [
        *(("kgal", 37.85412), ("1,000 gallons", 37.85412), ("x100 L", 1), ("CCF", 28.31685), ("imp gal", 0.0454609)),
        *(("acre-ft", 12334.82), ("kgal/h", 37.85412), ("l/seg", 36), ("lts/seg.", 36), ("m³/hora", 10)),
        *(("m3/Tag", 0.4166667), ("m³ h⁻¹", 10), ("L.s-1", 36), ("cubic metres per hour", 10)),
    ],
)
def test_units_of_other_countries(unit, lps):
    assert read(metered(f"Q1 ({unit})")).values[0, 2] == pytest.approx(lps)


@pytest.mark.parametrize("heading", ["Q1 (million gallons)", "Q1 (m3 x 10)", "Q1 (hm3)", "Value (l/shift)"])
def test_an_unknown_unit_in_round_brackets_is_refused(heading):
    with pytest.raises(ReadingsError, match="not a known unit of flow"):
        read_readings(upload(metered(heading), "Q1.csv"), SENSORS)
