"""Bad sensors, and events that are not one leak."""

from dataclasses import replace

import numpy as np
import pytest

from locating_support import Field, field_model, share

FAULTS = {"zeroed": lambda v: 0.0, "high": lambda v: v + 3, "low": lambda v: v - 2, "wild": lambda v: v * 10}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_sensor_is_named_and_is_no_leak(fault):
    rows = Field(seed=1).rows(44)
    np.fill_diagonal(rows, [FAULTS[fault](value) for value in rows.diagonal()])
    for sensor, result in zip(field_model().sensors, field_model().locate(rows), strict=True):
        assert result.set_aside == (sensor.tag,)
        assert any(sensor.tag in warning for warning in result.warnings)
        assert result.verdict == "no_leak"


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_sensor_does_not_hide_a_leak(fault):
    rows = Field(seed=2).rows(20, "P23", 0.4, 1.0)
    rows[:, 5] = [FAULTS[fault](value) for value in rows[:, 5]]
    results = field_model().locate(rows)
    assert share(result.pipe == "P23" and result.set_aside == ("J6",) for result in results) >= 0.95


@pytest.mark.parametrize("window", [False, True])
def test_a_sensor_that_sticks_is_set_aside(window):
    rows = Field(seed=3).rows(40)
    rows[15:, 30] = rows[15, 30]
    result = field_model().locate(rows, window=window)[-1]
    assert (result.verdict, result.set_aside) == ("no_leak", ("J31",))
    assert "stuck" in " ".join(result.warnings)


def test_repeated_or_coarse_readings_are_not_stuck():
    field = Field(seed=4)
    coarse = np.array([field.row(state=(level,)) for level in np.linspace(0.6, 1.2, 60)])
    coarse[:, 30] = (coarse[:, 30] * 4).round() / 4
    for rows in (np.tile(field.row(), (10, 1)), coarse):
        assert not any("stuck" in warning for result in field_model().locate(rows) for warning in result.warnings)


def test_bad_readings_in_the_reference_do_not_spoil_it():
    field = Field(seed=5)
    reference = field.rows(100)
    reference[:, 3], reference[10, 20], reference[50:, 8] = 0.0, 60.0, np.nan
    (result,) = field_model().locate(field.row("P23", 0.4, 0.5), reference=reference)
    assert result.pipe == "P23"
    assert "J4" in " ".join(result.warnings)


def test_closed_valves_are_not_called_leaks():
    field, results = Field(seed=6), {}
    for link in field.network.pipes[1:].tolist():
        field.solver.adopt(replace(field.network, resistance=np.where(field.network.pipes == link, 1e9, 1.0)))
        values = field.row(state=(1.0,))
        if values.min() > 0:  # the pipe is in a loop
            results[field.network.link_ids[link]] = field_model().locate(values)[0]
    seen = {pipe: result for pipe, result in results.items() if result.verdict != "no_leak"}
    assert len(seen) > 15
    assert share(result.verdict == "unexplained" for result in seen.values()) > 0.9
    assert (
        share(f"closed valve or a blockage at or near link {pipe}," in r.warnings[0] for pipe, r in seen.items()) > 0.6
    )


def test_two_large_leaks_are_unexplained():
    field = Field(seed=7)
    junction = field.network.node_index["J38"]
    field.demands[junction] += 1.3 / field.network.base_demand_lps[:, junction].sum()
    (result,) = field_model().locate(field.row("P15", 0.4, 1.3, (1.0,)))
    assert (result.verdict, result.pipe) == ("unexplained", None)
    assert "two leaks" in result.warnings[0]
    assert "P15" in result.warnings[0]


@pytest.mark.parametrize(("unit", "per_metre"), [("bar", 0.0980665), ("kPa", 9.80665), ("psi", 1.42233)])
def test_wrong_units_are_named(unit, per_metre):
    rows = Field().rows(10) * per_metre
    for result in field_model().locate(rows):
        assert result.verdict == "unexplained"
        assert unit in result.warnings[0]
    (result,) = field_model().locate(rows[0] / per_metre, reference=rows)
    assert result.verdict != "leak"
    assert unit in " ".join(result.warnings)
