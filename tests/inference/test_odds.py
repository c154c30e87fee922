"""Odds follow the model's quality, and a signature's error is that of the resistances."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import leakloc
from leakloc.inference.area import at_junctions
from leakloc.inference.learning import calibration
from leakloc.inference.learning.baseline import Baseline, Uncertainty
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.quality import learn_scales
from leakloc.inference.learning.reference import learn_baseline
from leakloc.inference.model.grouping import Clusters
from leakloc.inference.model.site import Hydraulics
from leakloc.inference.posterior import Cells, LeakShape, Ranker
from leakloc.inference.signatures.error import PossibleLeaks, SignatureErrors, pipe_error
from leakloc.readings import Readings
from locating_support import ESTATE, LEAK_LPS, SENSORS, Field, field_model, share

LINEAR = LeakShape((1.0, 3.0), np.ones(1))
LOGGERS = slice(None, None, 3)


@cache
def model_of(error):
    reference = Field(seed=1, error=error).rows(200)[:, LOGGERS]
    return leakloc.train(ESTATE, sensors=field_model().sensors[LOGGERS], reference=reference, leak_lps=LEAK_LPS)


def test_the_reference_shows_how_wrong_the_resistances_are():
    drawn, errors = field_model().trained.site.as_drawn, (0.02, 0.4)
    learned = [learn_baseline(drawn, Readings(Field(seed=1, error=error).rows(200), None))[0] for error in errors]
    good, poor = (np.sqrt(np.mean(baseline.uncertainty.spread[:52] ** 2)) for baseline in learned)
    assert good < 0.1 and poor > 0.3  # the true spreads are 0.03 and 0.55, and 0.2 is assumed


def test_a_very_poor_fit_widens_the_odds_but_does_not_bend_the_model_further(monkeypatch):
    drawn, fits = Baseline.assumed(field_model().trained.site.as_drawn), {}
    rows = estimate(drawn, Field(seed=1, error=0.4).rows(50), None, Clusters(3))
    for scale in (0.3, 1.0, 5.0):
        monkeypatch.setattr(calibration, "learn_scales", lambda *_, scale=scale: np.full(3, scale))
        fits[scale] = calibration.calibrate(drawn, rows, drawn.hydraulics.vector, 3)[0]
    assert fits[5.0].hydraulics.vector == pytest.approx(fits[1.0].hydraulics.vector)
    assert fits[0.3].hydraulics.vector != pytest.approx(fits[1.0].hydraulics.vector, abs=0.01)
    assert np.median(fits[5.0].uncertainty.spread[:52] / fits[1.0].uncertainty.spread[:52]) > 3


def test_a_good_model_earns_a_narrow_area_and_a_poor_one_a_wide_one():
    lengths_m = {}
    for error in (0.02, 0.4):
        truth, rows = Field(seed=2, error=error).leaks(100, flows=(0.8, 1.2))
        areas = [result.search_area for result in model_of(error).locate(rows[:, LOGGERS], verify=False)]
        assert share(pipe in area.pipes for (pipe, _, _), area in zip(truth, areas, strict=True)) > 0.8
        lengths_m[error] = np.mean([area.length_m for area in areas])
    assert lengths_m[0.02] < 0.9 * lengths_m[0.4]  # no area is shorter than its first pipe


def test_a_signatures_error_is_its_spread_over_wrong_networks_in_epanet():
    site, rng = field_model().trained.site, np.random.default_rng(0)
    baseline, pipe = Baseline.assumed(site.as_drawn), site.network.pipe_ids.index("P23")
    spread = np.where(np.arange(site.parameters.size) < 52, 0.1, 0.0)
    baseline = replace(baseline, uncertainty=replace(baseline.uncertainty, spread=spread))
    changes = []
    for vector in baseline.uncertainty.draw(300, rng):
        state = Hydraulics(site, vector).state(site.usual.regime, site.space.mean)
        site.solver.adopt(Hydraulics(site, vector).network)
        leaking = replace(state, demand_lps=state.demand_lps + at_junctions(site.network, pipe, 1.0))
        changes.append(site.solver.simulate(leaking) - site.solver.simulate(state))
    stated = np.sqrt(np.diag(pipe_error(baseline, [site.usual], pipe, 1.0)))
    assert stated == pytest.approx(np.std(changes, axis=0), rel=0.25)


def test_the_same_information_in_one_pool_or_in_eight_gives_the_same_odds():
    rng = np.random.default_rng(0)
    basis, wrong = 5 * (rng.normal(size=6) + 0.3 * rng.normal(size=(10, 2, 6))), 0.1 * rng.normal(size=(6, 6))
    seen = LINEAR.weights(np.array(0.4), np.array(2.0)) @ basis[3] + rng.normal(size=6)

    def odds(pools):
        def spread(values):
            return np.tile(values, pools) / np.sqrt(pools)

        ranker = Ranker(LINEAR, spread(basis), np.full(10, 0.1), spread(wrong).T @ spread(wrong), 1e6)
        return ranker.rank(spread(seen)[None], 1).probability[0]

    assert odds(8) == pytest.approx(odds(1), abs=1e-3)
    assert odds(1).max() < 0.9


def test_the_evidence_with_an_error_matches_a_sum_of_normal_densities():
    rng = np.random.default_rng(1)
    basis, wrong = 3 * rng.normal(size=(3, 2, 5)), 0.2 * rng.normal(size=(5, 5))
    seen, cells = LINEAR.middles(basis, 2.0)[0] + rng.normal(size=5), Cells.over(LINEAR.leak_lps)
    found = Ranker(LINEAR, basis, np.full(3, 1 / 3), wrong.T @ wrong, 1e7).log_evidence(seen[None])[0]
    shown = max(seen @ middle / np.linalg.norm(middle) for middle in basis.mean(axis=1))
    expected, strength = np.zeros(3), 2 ** np.round(np.log2(shown**2))
    for pipe, (start, end) in enumerate(basis):
        for fraction, flow, fraction_sd, flow_sd, log_prior in zip(*vars(cells).values(), strict=True):
            per_lps = start + fraction * (end - start)
            causes = np.vstack(
                [flow_sd * per_lps, fraction_sd * flow * (end - start), strength**0.5 * wrong, np.eye(5)]
            )
            expected[pipe] += np.exp(log_prior) * stats.multivariate_normal(flow * per_lps, causes.T @ causes).pdf(seen)
    assert found - found[0] == pytest.approx(np.log(expected / expected[0]), abs=1e-3)


def test_a_leak_at_a_junction_is_not_given_to_the_pipe_with_the_weaker_signature():
    junction, apart = 300 * np.eye(40)[:2]
    basis = np.array([[0.6 * junction + 0.1 * apart, junction], [junction, 1.4 * junction + 0.1 * apart]])
    ranker = Ranker(LINEAR, basis, np.full(2, 0.5), 1e-4 * np.eye(40), 1e6)
    for flow_lps in np.linspace(*LINEAR.leak_lps, 7)[1:-1]:
        assert ranker.rank(flow_lps * junction[None], 1).probability[0] == pytest.approx(0.5, abs=0.15)


def test_ordinary_corrections_are_not_taken_for_gross_ones():
    parameters = field_model().trained.site.parameters
    assert not parameters.gross(-0.9 * parameters.spread).any()
    assert parameters.gross(-10 * parameters.spread) == pytest.approx(10 * parameters.spread, rel=0.01)


def two_pipes(strengths, of_pipe, odds=None):
    """Each pipe shows at one sensor of its own."""
    basis = np.repeat(np.diag(strengths)[:, None], 2, axis=1)
    return SignatureErrors(of_pipe, np.zeros((2, 2)), np.eye(2)).ranker(
        PossibleLeaks(LINEAR, basis, np.full(2, 0.5), 2.0), 1e6, 1, odds
    )


def test_a_leak_that_no_sensor_sees_does_not_magnify_the_errors_of_the_others():
    whitening = two_pipes([1e-5, 10.0], lambda _: np.eye(2)).error_whitening(0)
    assert np.abs(whitening).max() > 0.9


def test_a_close_look_excuses_only_the_pipe_whose_signature_is_unsure():
    unsure_first, seen = lambda pipe: np.eye(2) * (25.0 if pipe == 0 else 0.01), np.array([[12.0, 15.0]])
    assert two_pipes([10.0, 10.0], unsure_first).rank(seen, 1).pipes[0, 0] == 1
    assert two_pipes([10.0, 10.0], unsure_first, np.full(2, 0.5)).rank(seen, 1).pipes[0, 0] == 0


def test_a_pipe_that_calibration_changed_stays_unsure():
    site = field_model().trained.site
    vector, pipe = np.zeros(site.parameters.size), site.network.pipe_ids.index("P23")
    known = replace(Baseline.assumed(site.as_drawn), uncertainty=Uncertainty.prior(vector.copy()))
    vector[0] = 1.5  # the inlet's main
    changed = replace(known, hydraulics=Hydraulics(site, vector))
    assert not pipe_error(known, [site.usual], pipe, 1.0).any()
    assert np.diag(pipe_error(changed, [site.usual], pipe, 1.0)).max() > 0


def test_a_poor_models_ordinary_corrections_count_once_in_a_signatures_error():
    site, scales = field_model().trained.site, np.array([4.0, 0.5, 1.0])
    spread, pipe = site.parameters.scaled_spread(scales), site.network.pipe_ids.index("P23")
    vector = np.zeros(len(spread))
    vector[0], spread[1] = 0.9 * spread[0], 10 * spread[1]
    assert site.parameters.scales_of(spread) == pytest.approx(scales)
    poor = replace(Baseline.assumed(site.as_drawn), uncertainty=Uncertainty.prior(spread))
    corrected = replace(poor, hydraulics=Hydraulics(site, vector))
    assert pipe_error(corrected, [site.usual], pipe, 1.0) == pytest.approx(pipe_error(poor, [site.usual], pipe, 1.0))


def test_the_temperature_grows_with_what_calibration_had_to_change():
    good, poor = (model_of(error).trained.baseline.temperature("window") for error in (0.02, 0.4))
    assert poor > 1.15 * good


def test_one_throttled_valve_does_not_make_all_pipes_unsure():
    site = field_model().trained.site
    effects, throttled = 300 * site.parameters.effects(site.usual), np.zeros(site.parameters.size)
    throttled[np.linalg.norm(effects[:52], axis=1).argsort()[-5]] = 3.0
    alone, among_all = (
        learn_scales(site.parameters, effects, throttled @ effects, tails)[0] for tails in (throttled, 0 * throttled)
    )
    assert alone < 0.5 * among_all


def test_a_faulty_sensor_is_named_whatever_was_asked_before():
    model = leakloc.train(ESTATE, sensors=SENSORS, reference=Field(seed=1).rows(50), leak_lps=LEAK_LPS)
    for shift in (-2, 3, -1, 6):
        row = Field(seed=1).rows(6)[5] + shift * (np.arange(44) == 5)
        assert model.locate(row)[0].set_aside == ("J6",)
