"""Swapped loggers are a rival to leaks and valves, and a model that does not fit gives no sure finding."""

import pandas as pd
import pytest

import leakloc
from leakloc.checking.swaps import Pair
from leakloc.surveying import swaps
from survey_support import ESTATE, READINGS, SENSORS, sample_survey


@pytest.mark.parametrize(
    "pair", [("J3", "J17"), ("J15", "J17"), ("J23", "J27")], ids=["far", "beside a valve", "alike"]
)
def test_a_swap_is_named_and_brings_no_false_finding(pair):
    readings = pd.read_csv(READINGS).rename(columns=dict(zip(pair, pair[::-1], strict=True)))
    survey = leakloc.survey(ESTATE, readings, sensors=SENSORS)
    assert sum("{} and {} seem to be swapped".format(*pair) in warning for warning in survey.warnings) == 1
    exchanged = any("has exchanged their readings" in warning for warning in survey.warnings)
    assert {sensor.tag for sensor in survey.sensors if not sensor.used} == (set() if exchanged else set(pair))
    assert all("P19" in valve.pipes for valve in survey.closed_valves if valve.probability > 0.5)
    assert all({"P17", "P6"} & set(leak.search_area.pipes) for leak in survey.leaks if leak.probability > 0.75)


def test_loggers_that_are_plainly_swapped_give_the_survey_of_the_sound_file():
    readings = pd.read_csv(READINGS).rename(columns={"J3": "J32", "J32": "J7", "J7": "J3"})
    survey, sound = leakloc.survey(ESTATE, readings, sensors=SENSORS), sample_survey()
    assert "3 tags seem to be swapped" in survey.warnings[0]
    assert survey.search_order == sound.search_order


def test_loggers_that_fit_as_well_either_way_stay_in_use_and_leave_every_finding_unsure(monkeypatch):
    alike = Pair([1, 6], log_prior=-6.0, log_odds=-5.0)
    monkeypatch.setattr(swaps, "_likely_swaps", lambda *_: [alike])
    monkeypatch.setattr(swaps, "_log_odds_of_swap", lambda *_: alike.log_prior)
    survey = leakloc.survey(ESTATE, READINGS, sensors=SENSORS)
    assert any("J7 and J20 may be swapped" in warning for warning in survey.warnings)
    assert all(sensor.used for sensor in survey.sensors)
    assert max(found.probability for found in [*survey.leaks, *survey.closed_valves]) == 0.85


def test_a_logger_whose_day_the_model_misses_leaves_every_finding_unsure():
    readings = pd.read_csv(READINGS, parse_dates=["time"])
    readings["J32"] -= 4.0 * readings.time.dt.hour.between(10, 15)  # a factory that the model lacks, on a service pipe
    survey = leakloc.survey(ESTATE, readings, sensors=SENSORS)
    assert any("misses the daily course of J32" in warning for warning in survey.warnings)
    assert max(found.probability for found in [*survey.leaks, *survey.closed_valves]) == 0.85
