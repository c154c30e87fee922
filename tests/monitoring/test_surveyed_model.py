"""A model that holds a survey's old leak and shut valve."""

from dataclasses import replace

import pytest

import leakloc
from leakloc.district.watching import streams
from leakloc.evaluation.simulator import ModelErrors, SimulatedLeak, Simulator, Variation
from leakloc.hydraulics.epanet.loading import load_network
from leakloc.inference.model.site import SHUT_RESISTANCE
from leakloc.readings import read_sensors
from leakloc.results.surveyed import read_survey
from monitor_support import SURVEY, Stored
from survey_support import ESTATE, SENSORS

NETWORK = load_network(ESTATE)
GAUGES = [replace(sensor, sigma=0.01) for sensor in read_sensors(SENSORS, NETWORK)]
FOUND = {
    "leaks": [
        {
            "pipe": "P17",
            "probability": 0.95,
            "flow_lps": 0.7,
            "search_area": {"pipes": ["P17", "P16"]},
            "candidates": [{"pipe": "P17", "probability": 0.8}, {"pipe": "P16", "probability": 0.2}],
        }
    ],
    "closed_valves": [
        {"pipes": ["P19", "P18"], "probability": 0.99, "state": "shut"},
        {"pipes": ["P5"], "probability": 0.3, "state": "shut"},
    ],
}


def series(start, days, *leaks, repaired=99):
    district = Simulator(NETWORK, GAUGES, ModelErrors(), Variation(0.1, day=0.02), throttled={"P19": SHUT_RESISTANCE})
    return district.series(
        start, days, [SimulatedLeak("P17", 0.5, 0.8, end_day=repaired), *leaks], step_s=1800
    ).readings


def train(survey):
    return leakloc.train(NETWORK, sensors=GAUGES, reference=series("2025-03-03", 5), leak_lps=(0.3, 1.2), survey=survey)


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    train(FOUND).save(folder := tmp_path_factory.mktemp("surveyed") / "estate")
    return leakloc.load(folder)


def test_it_keeps_them_and_is_less_bent_than_a_model_without(surveyed):
    about = surveyed.describe()
    assert (about["old_leaks"], about["shut_pipes"]) == ([{"pipe": "P17", "flow_lps": 0.7}], ["P19"])
    bent = [model.trained.baseline.hydraulics.vector[:52].std() for model in (surveyed, train(None))]
    assert bent[0] < bent[1] / 2


def test_locate_finds_a_new_leak_beside_the_shut_valve_and_not_the_old_one(surveyed):
    assert surveyed.locate(series("2025-03-10", 1), window=True)[0].verdict == "no_leak"
    (result,) = surveyed.locate(series("2025-03-10", 1, SimulatedLeak("P20", 0.5, 0.7)), window=True)
    assert result.verdict == "leak" and "P20" in result.search_area.pipes


def test_the_monitor_lists_the_old_leak_with_its_odds_and_sees_its_repair(surveyed):
    (running,), (repaired,) = (surveyed.monitor(series("2025-03-10", 3, repaired=day)) for day in (99, 1.5))
    assert (running.onset, running.pipe, running.probability, running.closed_at) == ("standing", "P17", 0.8, None)
    assert running.latest.candidates == {"P17": 0.8, "P16": 0.2}
    assert repaired.closed_at.startswith("2025-03-11")


def test_the_service_lists_it_once(surveyed, tmp_path):
    stored, readings = Stored(surveyed, tmp_path), series("2025-03-10", 2)
    for rows in (slice(48), slice(48, None)):
        stored.send(readings.take(rows))
    assert [(alarm["onset"], alarm["pipe"], alarm["followed"]) for alarm in stored.alarms] == [
        ("standing", "P17", True)
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"survey": FOUND, "exact": True}, "--exact"),
        (
            {"survey": FOUND | {"closed_valves": [{"pipes": ["gone"], "probability": 1, "state": "shut"}]}},
            "no pipe 'gone'",
        ),
        ({"survey": FOUND | {"closed_valves": [{"pipes": []}]}}, "each closed valve needs"),
    ],
)
def test_a_survey_that_does_not_fit_is_refused(options, message):
    with pytest.raises(leakloc.InputError, match=message):
        leakloc.train(NETWORK, **options)


def test_a_survey_has_the_digest_that_release_54b580c_stored():
    assert streams.digest_of(read_survey(SURVEY, NETWORK)) == (
        "3ffea2de09e530420a5d2c1e996af61997bab63389647a7d34202f816bb4e9cb"
    )
