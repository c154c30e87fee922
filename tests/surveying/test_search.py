"""The steps of the joint fit, and the test of valves."""

from dataclasses import replace

import numpy as np
import pytest

from leakloc.inference.model.site import Site
from leakloc.surveying.consumption import DailyUse
from leakloc.surveying.fit import Valve
from leakloc.surveying.linear import Linearised
from leakloc.surveying.signatures import solve_signatures
from leakloc.surveying.start import first_fit, with_learned_noise
from leakloc.surveying.valves import ValveOdds, choose_again
from survey_support import LEAK_LPS, simulated


def started(**truth):
    network, sensors, readings, _ = simulated(seed=2, **truth)
    site = Site(network, sensors)
    return Linearised(first_fit(site, readings.values, readings.times, DailyUse.of(site, None), LEAK_LPS))


@pytest.fixture(scope="module")
def sound():
    fit = started().with_learned_errors().settled().fit
    return Linearised(with_learned_noise(fit)[0]).with_learned_errors()


def test_a_step_that_overshoots_is_not_taken(sound, monkeypatch):
    step = Linearised.diffuse_step
    monkeypatch.setattr(Linearised, "diffuse_step", lambda model, share: step(model, share=400 * share))
    assert step(sound, share=400).log_evidence < sound.log_evidence - 20
    assert sound.settled().log_evidence > sound.log_evidence - 5


def test_only_errors_beyond_the_assumed_ones_discount_the_evidence(sound):
    def with_noise(scale):
        return Linearised(replace(sound.fit, scales=np.array([scale, 1, 1, 1, 1.0]))).overdispersion

    assert with_noise(0.5) == with_noise(1) == 1
    assert 1.5 < with_noise(4) < 4


def test_a_valve_that_was_first_put_on_the_wrong_pipe_is_moved():
    model = started(throttled={"P40": 300}).with_learned_errors().settled()
    ids, ends = model.site.network.pipe_ids, model.site.network.link_nodes[model.site.network.pipes]
    true = ids.index("P40")
    wrong = Valve(next(p for p in range(len(ids)) if p != true and np.isin(ends[p], ends[true]).any()), 3.0)
    model = model.with_valves((wrong,)).settled().with_learned_errors()
    finding, best = choose_again(model, ValveOdds([wrong], np.zeros(1)), solve_signatures(model))
    assert finding.probability > 0.9 and [valve.pipe for valve in best.fit.valves] == [true]
