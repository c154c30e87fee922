"""What a reference teaches, and what is said when readings cannot settle the matter."""

from dataclasses import replace

import numpy as np
import pytest

import leakloc
from district_support import SENSORS, days, district_model, modulated, network, text, trained
from leakloc.inference.learning.noise import DAY
from leakloc.inference.learning.reference import learn_baseline
from leakloc.readings import read_readings

LEAK = "J12-J13", 1.5


def baseline_of(table):
    model = district_model()
    return learn_baseline(model.trained.site.as_drawn, read_readings(table, model.sensors))[0]


def test_scatter_between_days_is_learned_and_errors_grow_with_the_references_age():
    calm, fickle = (baseline_of(days(1, 8, day_sd=sd)) for sd in (0.005, 0.15))
    assert fickle.profile.level_scatter[16] > 2 * calm.profile.level_scatter[16]
    level = calm.disturbances.kind == "level"
    assert fickle.variances[DAY, level] > calm.variances[DAY, level]
    today = days(8, 1, supply=modulated)
    fresh, stale = (district_model().locate(today.shift(freq=f"{age}D"), window=True)[0] for age in (0, 180))
    assert stale.detectable_lps > 1.5 * fresh.detectable_lps


def test_night_flow_alone_finds_a_leak_and_its_size():
    meters = days(8, 1, LEAK)[["OUT", "INLET", "WELL", "EXPORT"]]
    (result,) = district_model().locate(meters, window=True)
    assert (result.verdict, result.set_aside) == ("leak", ())  # the meter that sees it is not blamed
    assert result.flow_lps == pytest.approx(LEAK[1], rel=0.15)
    assert len(result.search_area.pipes) > 10


@pytest.mark.parametrize(
    "demand",
    [lambda hour, level: 0.25 + 1.3 * (level - 0.25), lambda hour, level: 1 + 0.8 * (level - 1)],
    ids=["heat-wave", "use-moved-to-the-night"],
)
def test_unusual_demand_is_no_leak(demand):
    assert district_model().locate(days(8, 1, supply=modulated, demand=demand), window=True)[0].verdict == "no_leak"


def test_a_burst_beyond_the_range_is_never_an_all_clear():
    (result,) = district_model().locate(days(8, 1, ("FEED", 25.0), supply=modulated), window=True)
    assert result.verdict != "no_leak"
    assert "INLET" not in result.set_aside


def test_readings_that_could_not_show_a_leak_say_so():
    today = days(8, 1, LEAK, supply=modulated)
    (blind,) = district_model().locate(today[["OUT", "WELL"]], window=True)
    assert (blind.verdict, blind.conclusive, blind.detectable_lps) == ("no_leak", False, None)
    assert blind.leak_probability > 0.3 and blind.summary().startswith("Cannot tell")
    (clear,) = district_model().locate(days(8, 1, supply=modulated), window=True)
    assert clear.conclusive and f"{clear.detectable_lps:.2g} L/s" in clear.summary()
    (found,) = district_model().locate(days(8, 1, (LEAK[0], 1.5 * clear.detectable_lps), supply=modulated), window=True)
    assert found.verdict == "leak"


def test_calibration_finds_a_throttled_valve_and_bends_nothing_else():
    throttled = {"J01-J02": 30.0}
    model = trained(days(1, 6, throttled=throttled))
    resistance = dict(zip(model.network.pipe_ids, model.trained.baseline.hydraulics.network.resistance, strict=True))
    assert resistance.pop("J01-J02") == pytest.approx(30, rel=0.5)
    assert 0.5 < min(resistance.values()) < max(resistance.values()) < 2
    assert "J01-J02" in " ".join(model.describe()["notes"])
    assert LEAK[0] in model.locate(days(8, 1, LEAK, throttled=throttled), window=True)[0].search_area.pipes


def test_a_logger_from_elsewhere_is_named_and_not_used():
    reference, today = days(1, 4), days(8, 1, LEAK)
    for table in (reference, today):
        table["J10"] = table["J23"] + 25
    (result,) = district_model().locate(today, reference=reference, window=True)
    assert (result.verdict, result.set_aside) == ("leak", ("J10",))
    assert any("J10" in warning and "fit" in warning for warning in result.warnings)


def test_a_loggers_own_elevation_is_used():
    model = leakloc.train(
        network(text()), sensors=[SENSORS[1], SENSORS[1] | {"tag": "up", "element": "J01", "elevation_m": 14}]
    )
    assert np.diff(model.trained.site.usual.values) == pytest.approx([-4.0])


def test_position_and_size_are_the_elms():
    model, today = district_model(), days(8, 1, LEAK, supply=modulated)
    elms = replace(model.trained.elms, intercept=model.trained.elms.intercept + np.array([1.0, 2.0]))
    damaged = leakloc.Model("damaged", "0", replace(model.trained, elms=elms), {})
    (sound,), (shifted,) = (each.locate(today[20:21]) for each in (model, damaged))
    assert (sound.position_m, sound.flow_lps) == sound.elm
    assert shifted.likelihood == sound.likelihood
    assert shifted.position_m > sound.position_m + 10 and shifted.flow_lps > 1.05 * sound.flow_lps
