"""Minimum night flow from fast meters and across a change of the clocks, and the range of the ILI."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import leakloc
from hydraulics_support import LOOP, inp, load, wntr_model
from leakloc.readings import Sensor
from leakloc.surveying.night_flow import index_cautions
from survey_support import DAY, sample_survey

SENSORS = [*(Sensor(node, "pressure", node, "m") for node in "BCDE"), Sensor("main", "flow", "main", "L/s")]
USUAL = {"patterns": DAY, "options": "PATTERN day"}
NIGHT_USE_LPS = 14 * 0.3


def simulated(text, folder, step_s, hours):
    import wntr

    model = wntr_model(text)
    model.options.time.duration, model.options.time.report_timestep = hours * 3600 - step_s, step_s
    results = wntr.sim.EpanetSimulator(model).run_sim(str(folder / "run"))
    return results.node["pressure"].assign(main=1000 * results.link["flowrate"]["main"]).astype(float)


@pytest.fixture(scope="module")
def day_by_minute(tmp_path_factory):
    return simulated(inp(**USUAL, emitters="D 0.1"), tmp_path_factory.mktemp("day"), 60, 24)[[*"BCDE", "main"]]


@cache
def network():
    return load(inp(**USUAL))


def logged(day, times, meter_noise_lps):
    """Demand follows the wall clock."""
    rows = day.iloc[60 * times.hour + times.minute].set_axis(times.rename("time"))
    return rows + np.random.default_rng(0).normal(0, [0.01] * 4 + [meter_noise_lps], rows.shape)


@pytest.mark.parametrize("loggers_every", [1, 15])
def test_every_reading_of_a_one_minute_meter_counts(day_by_minute, loggers_every):
    readings = logged(day_by_minute, pd.date_range("2025-03-03", periods=10 * 1440, freq="min"), 0.6)
    readings.loc[readings.index.minute % loggers_every > 0, list("BCDE")] = np.nan
    (zone,) = leakloc.survey(network(), readings, sensors=SENSORS, night_use_lps=NIGHT_USE_LPS).night_flow
    by_hand = readings["main"].rolling(60).mean().resample("D").min().median()
    assert zone.minimum_night_flow_lps == pytest.approx(by_hand, abs=0.05)
    # The least of a night's hours lies up to two standard errors of an hour's mean below the truth.
    leak_lps = day_by_minute["main"].min() - NIGHT_USE_LPS
    assert zone.night_leakage_lps == pytest.approx(leak_lps - 0.6 / 60**0.5, abs=0.1)


@pytest.mark.parametrize("first_day", ["2025-10-25", "2025-03-29"], ids=["autumn", "spring"])
@pytest.mark.parametrize("timezone", ["Europe/Berlin", None])
def test_the_night_on_which_the_clocks_change_counts_like_any_other(day_by_minute, first_day, timezone):
    times = pd.date_range(first_day, periods=3 * 96 - 4, freq="15min", tz="Europe/Berlin").tz_localize(None)
    readings = logged(day_by_minute, times, 0.01)
    (zone,) = leakloc.survey(network(), readings, sensors=SENSORS, timezone=timezone).night_flow
    assert zone.nights == 3
    assert zone.minimum_night_flow_lps == pytest.approx(day_by_minute["main"].min(), abs=0.02)


@pytest.mark.parametrize("first_day", ["2025-10-25", "2025-03-29"], ids=["autumn", "spring"])
def test_a_tanks_storage_is_taken_out_across_a_change_of_the_clocks(first_day, tmp_path):
    text = inp(LOOP, tanks="T 48 4 0.5 9 25 0", pipes="riser B T 150 80 120", **USUAL)
    times = pd.date_range(first_day, periods=3 * 96, freq="15min", tz="Europe/Berlin", name="time")
    use = np.array(DAY.split()[1:])[times.hour[::4]]
    truth = text.replace(DAY, "\n".join(f"day {value}" for value in use))
    readings = simulated(truth, tmp_path, 900, 72)[[*"BCDET", "main"]].set_axis(times)
    (zone,) = leakloc.survey(load(text), readings, sensors=[*SENSORS, Sensor("T", "level", "T", "m")]).night_flow
    assert zone.meters == ["main", "T"]
    assert zone.minimum_night_flow_lps == pytest.approx(NIGHT_USE_LPS, abs=0.1)


@pytest.mark.parametrize(
    ("km", "connections", "pressure_m", "words"),
    [
        (100, 6000, 50, None),
        (100, None, 10, None),
        (10, 600, 50, "5,000 connections or more (here 600)"),
        (600, 6000, 50, "per km (here 10)"),
        (100, 6000, 18, "25 to 100 m (here 18.0 m)"),
        (100, 6000, 120, "25 to 100 m (here 120.0 m)"),
    ],
)
def test_an_ili_outside_the_formulas_range_carries_a_caution(km, connections, pressure_m, words):
    assert [words in text for text in index_cautions(km, connections, pressure_m, [])] == [True] * bool(words)


def test_the_ili_of_a_small_estate_has_one_caution_and_a_small_zone_of_a_town_its_own():
    (warning,) = [warning for warning in sample_survey().warnings if "ILI" in warning]
    assert "here 680" in warning and "25 to 100 m" in warning
    (of_zone,) = index_cautions(100, 6000, 50, sample_survey().night_flow)
    assert "zone measured by inlet" in of_zone
