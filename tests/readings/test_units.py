"""Conversions, and the hints about wrong units."""

import numpy as np
import pytest
from wntr.epanet.util import FlowUnits

from leakloc.readings import Sensor
from leakloc.readings.plausibility import unit_hint
from leakloc.readings.units import to_si
from readings.readings_support import pressure_sensors

SENSORS = pressure_sensors(*"ABCDEFGH")
PRESSURES = np.array([22.0, 31, 45, 38, 27, 52, 34, 41])
ELEVATIONS = 80 - PRESSURES + np.linspace(-3, 3, 8)
NOISE = np.random.default_rng(0).normal(0, 0.5, 8)


@pytest.mark.parametrize("unit", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD"])
def test_flow_units_agree_with_wntr(unit):
    assert to_si(unit, "flow") == pytest.approx(1000 * FlowUnits[unit].factor, rel=1e-5)


@pytest.mark.parametrize(
    ("unit", "atmosphere"),
    [
        ("bar", 1.01325),
        ("kPa", 101.325),
        ("MPa", 0.101325),
        ("PSIG", 14.6959),
        ("ft H2O", 33.8985),
        ("kg/cm²", 1.03323),
    ],
)
def test_one_atmosphere_is_10_332_metres_of_water(unit, atmosphere):
    assert atmosphere * to_si(unit, "pressure") == pytest.approx(10.3323, rel=1e-5)


@pytest.mark.parametrize("unit", ["bar", "kPa", "psi", "ft", "MPa"])
def test_another_unit_is_named(unit):
    values = (PRESSURES + NOISE) / to_si(unit, "pressure")
    values[0] = np.nan
    assert f"in {unit}, not m" in unit_hint(values, PRESSURES, SENSORS, ELEVATIONS)


def test_metres_for_a_sensor_set_to_bar():
    sensors = [Sensor(sensor.tag, "pressure", sensor.tag, "bar") for sensor in SENSORS]
    assert "in m, not bar" in unit_hint(PRESSURES * to_si("bar", "pressure"), PRESSURES, sensors, ELEVATIONS)


def test_heads_and_pressures_mistaken_for_each_other():
    heads = PRESSURES + ELEVATIONS
    assert "look like heads" in unit_hint(heads + NOISE, PRESSURES, SENSORS, ELEVATIONS)
    assert "heads in ft" in unit_hint(heads / 0.3048, PRESSURES, SENSORS, ELEVATIONS)
    sensors = [Sensor(sensor.tag, "head", sensor.tag, "m") for sensor in SENSORS]
    assert "look like pressures" in unit_hint(PRESSURES + NOISE, heads, sensors, ELEVATIONS)


def test_heads_on_level_ground_at_peak_demand_are_not_taken_for_psi():
    expected, ground = np.linspace(15, 17.5, 8), np.array([9.5, 8.5, 8.9, 9.4, 7.2, 8.7, 7.0, 6.6])
    hint = unit_hint(expected - 1.2 + ground, expected, SENSORS, ground)
    assert hint.startswith("The pressure readings look like heads")
    both = unit_hint(np.array([30.0]), np.array([20.0]), SENSORS[:1], np.array([9.0]))
    assert "heads" in both
    assert "psi" in both


def test_one_sensor_in_another_unit():
    values = PRESSURES + NOISE
    values[2] /= 10.197
    assert "readings of C look as if they were in bar" in unit_hint(values, PRESSURES, SENSORS, ELEVATIONS)


@pytest.mark.parametrize("drop", [NOISE, 3 + NOISE, 12 + NOISE, np.linspace(0, 20, 8), PRESSURES, PRESSURES * np.nan])
def test_a_network_in_trouble_gets_no_hint(drop):
    assert unit_hint(PRESSURES - drop, PRESSURES, SENSORS, ELEVATIONS) is None


def test_flows_get_a_hint_only_beyond_what_demand_explains():
    sensors, flows = [Sensor(tag, "flow", tag, "L/s") for tag in "AB"], np.array([20.0, -35])
    assert "in m3/h, not L/s" in unit_hint(3.6 * flows, flows, sensors, np.zeros(2))
    for factor in (0.25, 2.0, np.array([1.0, 7.0])):
        assert unit_hint(factor * flows, flows, sensors, np.zeros(2)) is None
