"""The sampler against the exact posterior of a problem that is small enough to enumerate."""

from itertools import product

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from leakloc.inference.likelihood import log_bayes_factors
from leakloc.surveying.sampling import Candidates, Kind, sample


@pytest.mark.parametrize("seed", range(3))
def test_counts_and_places_are_those_of_the_exact_posterior(seed):
    random = np.random.default_rng(seed)
    effects, prior = random.normal(0, 0.12, (4, 6)), random.dirichlet(np.full(4, 5.0))
    whitened, size, size_sd, odds = 10 * effects[1] + random.normal(size=6), 10.0, 1.5, 0.6
    weights = {}
    for causes in (causes for count in range(3) for causes in product(range(4), repeat=count)):
        chosen = effects[list(causes)]
        density = multivariate_normal(size * chosen.sum(axis=0), np.eye(6) + size_sd**2 * chosen.T @ chosen)
        weights[causes] = odds ** len(causes) * prior[list(causes)].prod() * density.pdf(whitened)
    total = sum(weights.values())
    counts = [sum(weight for causes, weight in weights.items() if len(causes) == n) / total for n in range(3)]
    places = sum(np.bincount(np.array(causes, int), minlength=4) * weight for causes, weight in weights.items()) / total

    kind = Kind(Candidates(effects, np.log(prior), np.full(4, size), np.full(4, size_sd)), np.full(2, np.log(odds)))
    (draws,) = sample([kind], whitened, chains=15).draws
    assert np.bincount(list(map(len, draws)), minlength=3) / len(draws) == pytest.approx(counts, abs=0.05)
    assert sum(draw.chances for each in draws for draw in each) / len(draws) == pytest.approx(places, abs=0.05)


def test_the_bayes_factor_is_a_ratio_of_normal_densities():
    effect, residual = np.random.default_rng(0).normal(size=(2, 5))
    with_cause = multivariate_normal(2 * effect, np.eye(5) + 0.7**2 * np.outer(effect, effect)).logpdf(residual)
    log_factor = log_bayes_factors(effect @ effect, effect @ residual, 2.0, 0.7)[0]
    assert log_factor == pytest.approx(with_cause - multivariate_normal(np.zeros(5)).logpdf(residual))


def test_a_cause_is_never_given_a_negative_size():
    kind = Kind(Candidates(np.full((1, 1), 50.0), np.zeros(1), np.ones(1), np.full(1, 0.5)), np.zeros(1))
    assert not any(sample([kind], np.array([-20.0]), chains=1).draws[0])
