"""One prior and one search area, for every command."""

import itertools

import numpy as np
import pytest

from hydraulics_support import inp, load
from leakloc.inference.area import area_pipes, at_junctions, pipe_prior, pipe_probabilities, placed_leak
from leakloc.results.alarm import Alarm, Estimate
from leakloc.results.leak import Leak

NETWORK = load(inp(junctions="F 10 0", pipes="fitting E F 1 80 120\ncross A D 900 80 120"))
LENGTH_M = NETWORK.length_m[NETWORK.pipes]


def test_a_fitting_is_as_likely_to_leak_as_its_metre_of_main():
    prior = dict(zip(NETWORK.pipe_ids, pipe_prior(NETWORK), strict=True))
    assert prior["cross"] / prior["fitting"] == pytest.approx(900)
    assert pipe_prior(NETWORK, np.array(NETWORK.pipe_ids) != "cross")[NETWORK.pipe_ids.index("cross")] < 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_no_shorter_area_with_the_likeliest_pipe_holds_as_much(seed):
    probability = np.random.default_rng(seed).dirichlet(np.full(len(LENGTH_M), 0.5))
    area = area_pipes(NETWORK, probability)
    assert probability[area].sum() >= 0.9 and area[0] == probability.argmax()
    for chosen in map(np.array, itertools.product([False, True], repeat=len(LENGTH_M))):
        if chosen[area[0]] and LENGTH_M[chosen].sum() < LENGTH_M[area].sum():
            assert probability[chosen].sum() < probability[area].sum()


def test_a_leak_passes_every_pipes_probability_on():
    probability = np.random.default_rng(0).dirichlet(np.ones(len(LENGTH_M)))
    passed_on = Leak.from_dict(placed_leak(NETWORK, probability, 1.0).to_dict())
    assert pipe_probabilities(NETWORK, passed_on) == pytest.approx(probability, abs=1e-5)


def test_a_result_that_lists_no_candidates_gives_its_area_nine_tenths():
    leak = Leak.from_dict({"pipe": "top", "search_area": {"pipes": ["top", "cross"]}})
    probability = dict(zip(NETWORK.pipe_ids, pipe_probabilities(NETWORK, leak), strict=True))
    assert probability["top"] + probability["cross"] == pytest.approx(0.9)


def test_a_leak_beside_a_reservoir_loses_all_its_water_at_the_junction():
    outflows = at_junctions(NETWORK, NETWORK.pipe_ids.index("main"), 2.0, 0.25)
    assert outflows[NETWORK.node_index["A"]] == outflows.sum() == 2.0


def test_alarms_can_be_kept_in_a_set():
    latest = Estimate.of(placed_leak(NETWORK, pipe_prior(NETWORK), 1.0), "2025-03-11T15:00:00")
    first, again, other = (Alarm.first(number, latest, latest.at, "sudden") for number in (1, 1, 2))
    assert len({first, again, other}) == 2
