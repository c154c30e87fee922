"""Windows that start before their leak, and leaks beyond the trained range."""

from dataclasses import replace
from functools import cache

import pytest

import leakloc
from leakloc.api.train import train_bundled
from leakloc.bundled import bundled_file
from leakloc.evaluation.simulator import ModelErrors, SimulatedLeak, Simulator, Variation
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.readings import read_sensors
from monitor_support import bundled

estate_model = cache(train_bundled)


@pytest.mark.parametrize("first", ["2025-03-11 13:00", "2025-03-10 17:00"])
def test_a_burst_that_starts_inside_the_window_is_placed_and_dated(first):
    (result,) = estate_model().locate(bundled("series")[first:"2025-03-11 16:30"], window=True)
    assert (result.pipe, result.set_aside, result.started_at) == ("P23", (), "2025-03-11T14:30:00")
    assert result.flow_lps == pytest.approx(0.77, rel=0.15)
    assert "began at about 2025-03-11 14:30" in result.summary()


def test_without_times_the_first_leaking_row_is_named():
    (result,) = estate_model().locate(bundled("series")["2025-03-11 13:00":"2025-03-11 16:30"].to_numpy(), window=True)
    assert (result.pipe, result.started_at) == ("P23", None) and "row 4" in result.warnings[-1]


@pytest.mark.parametrize(("rows", "verdict"), [(slice(0, 48), "no_leak"), (slice(80, 100), "leak")])
def test_a_window_in_which_nothing_changes_has_no_start(rows, verdict):
    (result,) = estate_model().locate(bundled("series")[rows], window=True)
    assert (result.verdict, result.started_at) == (verdict, None)


def test_a_leak_beyond_the_trained_range_is_sized_right():
    network = load_network(bundled_file("estate.inp"))
    sensors = [
        replace(sensor, sigma=0.01) for sensor in read_sensors(bundled_file("estate-survey-sensors.csv"), network)
    ]
    district = Simulator(network, sensors, ModelErrors(pattern=0.03), Variation(0.1, day=0.02))
    reference = district.series("2025-03-03", 5, step_s=1800).readings
    model = leakloc.train(network, sensors=sensors, reference=reference, leak_lps=(0.4, 1.8))
    for pipe in ("P3", "P8"):
        readings, flows_lps = district.series("2025-03-10", 1, [SimulatedLeak(pipe, 0.5, 4.6)], step_s=1800)
        (result,) = model.locate(readings, window=True)
        assert flows_lps.mean() > 3.9 and (result.pipe, result.flow_lps) == (
            pipe,
            pytest.approx(flows_lps.mean(), rel=0.06),
        )
