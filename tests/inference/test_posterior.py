"""The closed-form evidence against brute-force integration."""

import numpy as np
import pytest
from scipy import stats

from leakloc.inference.cache import ArrayCache
from leakloc.inference.likelihood import Likelihood
from leakloc.inference.posterior import LeakShape, Ranker

LINEAR = LeakShape((1.0, 3.0), np.ones(1))


@pytest.mark.parametrize("strength", [0.3, 1.0, 3.0])
def test_evidence_and_moments_match_sampling_the_prior(strength):
    rng = np.random.default_rng(1)
    basis = strength * (rng.normal(size=8) + 0.5 * rng.normal(size=(4, 2, 8)))
    ranker = Ranker(LINEAR, basis, np.full(4, 0.25), error=np.zeros((8, 8)), degrees=1e6)
    seen = LINEAR.weights(np.array(0.4), np.array(2.0)) @ basis[2] + rng.normal(size=8)
    ranking, cells = ranker.rank(seen[None], 4), ranker.cells

    cell = rng.choice(len(cells.fraction), 300_000, p=np.exp(cells.log_prior))
    fraction = rng.normal(cells.fraction[cell], cells.fraction_sd[cell])
    flow = rng.normal(cells.flow_lps[cell], cells.flow_sd[cell])
    likelihood = np.exp(-((LINEAR.weights(fraction, flow) @ basis - seen) ** 2).sum(axis=2) / 2)
    best = likelihood[ranking.pipes[0, 0]]
    assert ranking.log_evidence[0] == pytest.approx(np.log(likelihood.mean()), abs=0.05)
    assert ranking.probability[0] == pytest.approx(likelihood.sum(axis=1) / likelihood.sum(), abs=0.02)
    assert ranking.flow_lps[0, 0] == pytest.approx(np.average(flow, weights=best), rel=0.02)
    assert ranking.fraction[0, 0] == pytest.approx(np.average(fraction, weights=best), abs=0.02)
    assert ranking.fraction_sd[0, 0] == pytest.approx(np.cov(fraction, aweights=best) ** 0.5, rel=0.1)


def test_the_likelihood_is_students_t_but_gains_no_more_from_very_quiet_readings():
    likelihood, points = Likelihood(5.0, 3), np.array([[1.0, 1, 1], [1, -2, 3]])
    expected = stats.multivariate_t(np.zeros(3), df=5).logpdf(points)
    assert likelihood.log(14.0) - likelihood.log(3.0) == pytest.approx(expected[1] - expected[0])
    assert np.ptp(np.diff(likelihood.log(np.linspace(0, 1.5, 4)))) < 1e-12


def test_the_fit_test_refuses_as_many_ordinary_readings_as_it_says():
    rng = np.random.default_rng(0)
    chi_square = rng.chisquare(20, 100_000) / rng.chisquare(30, 100_000) * 30
    assert 1 - Likelihood(30.0, 20).fits(chi_square, 0.01).mean() == pytest.approx(0.01, rel=0.15)


def test_the_cache_forgets_the_least_recently_used():
    cache, made = ArrayCache(megabytes=2), []
    for key in "abacab":
        cache.get(key, lambda key=key: made.append(key) or np.zeros(100_000))
    assert made == list("abcb")
