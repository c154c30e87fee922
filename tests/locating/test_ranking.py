"""The closed-form evidence against brute-force integration, and the ELM against equivalent models."""

import numpy as np
import pytest
from leakloc.locating.cache import ArrayCache
from leakloc.locating.ranking import Ranker
from leakloc.locating.reference import independent_share
from scipy import stats
from sklearn.linear_model import Ridge

from leakloc.locating.elm import ELM, ELMBank
from leakloc.locating.signatures import Signatures

LINEAR = Signatures((1.0, 3.0), np.ones(1), np.ones(1), np.empty(0), False, np.arange(0), np.arange(0), 0.0)


@pytest.mark.parametrize("strength", [0.3, 1.0, 3.0])
def test_evidence_and_moments_match_sampling_the_prior(strength):
    rng = np.random.default_rng(1)
    basis = strength * (rng.normal(size=8) + 0.5 * rng.normal(size=(4, 2, 8)))
    ranker = Ranker(LINEAR, basis, np.full(4, 0.25), error=0.0, tail=1e6)
    seen = LINEAR.weights(np.array(0.4), np.array(2.0)) @ basis[2] + rng.normal(size=8)
    ranking, cells = ranker.rank(seen[None], 4), ranker.cells

    cell = rng.choice(len(cells.fraction), 300_000, p=np.exp(cells.log_prior))
    fraction, flow = (
        rng.normal(cells.fraction[cell], cells.fraction_sd[cell]),
        rng.normal(cells.flow_lps[cell], cells.flow_sd[cell]),
    )
    likelihood = np.exp(-((LINEAR.weights(fraction, flow) @ basis - seen) ** 2).sum(axis=2) / 2)
    best = likelihood[ranking.pipes[0, 0]]
    assert ranking.leak_evidence[0] == pytest.approx(np.log(likelihood.mean()), abs=0.05)
    assert ranking.probability[0] == pytest.approx(likelihood.sum(axis=1) / likelihood.sum(), abs=0.02)
    assert ranking.flow_lps[0, 0] == pytest.approx(np.average(flow, weights=best), rel=0.02)
    assert ranking.fraction[0, 0] == pytest.approx(np.average(fraction, weights=best), abs=0.02)
    assert ranking.fraction_sd[0, 0] == pytest.approx(np.cov(fraction, aweights=best) ** 0.5, rel=0.1)


def test_the_likelihood_is_students_t():
    ranker, points = Ranker(LINEAR, np.ones((1, 2, 3)), np.ones(1), 0.0, tail=5.0), np.array([[0, 0, 0], [1.0, -2, 3]])
    expected = stats.multivariate_t(np.zeros(3), df=5).logpdf(points)
    assert ranker.log_likelihood(14.0) == pytest.approx(expected[1] - expected[0])


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_independent_share_of_an_autoregressive_series(correlation):
    from scipy.signal import lfilter

    series = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(3000, 10)), axis=0)
    assert independent_share(series) == pytest.approx((1 - correlation) / (1 + correlation), rel=0.1)


def test_the_cache_forgets_the_least_recently_used():
    cache, made = ArrayCache(megabytes=2), []
    for key in "abacab":
        cache.get(key, lambda key=key: made.append(key) or np.zeros(100_000))
    assert made == list("abcb")


class TestELM:
    inputs = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    targets = np.column_stack([np.sin(2 * inputs[:, 0]), inputs.prod(axis=1)])

    def test_is_ridge_regression_on_its_hidden_layer(self):
        elm = ELM(ridge=0.5).fit(self.inputs, self.targets)
        scaled = (self.inputs - self.inputs.mean(axis=0)) / self.inputs.std(axis=0)
        layer = np.hstack([np.tanh(scaled @ elm.hidden_[:-1] + elm.hidden_[-1]), scaled])
        ridge = Ridge(0.5, fit_intercept=False).fit(layer, self.targets - self.targets.mean(axis=0))
        np.testing.assert_allclose(
            elm.predict(self.inputs), ridge.predict(layer) + self.targets.mean(axis=0), atol=1e-8
        )

    def test_learns_a_curved_function(self):
        elm = ELM(neurons=40, ridge=1e-7).fit(self.inputs[:200], self.targets[:200])
        assert np.abs(elm.predict(self.inputs[200:]) - self.targets[200:]).mean() < 0.005

    def test_inputs_that_never_vary_give_the_mean(self, capsys):
        elm = ELM(ridge=1e-7).fit(np.ones((300, 2)), self.targets)
        np.testing.assert_allclose(elm.predict(np.array([[5.0, -5.0]]))[0], self.targets.mean(axis=0), atol=1e-6)
        assert not capsys.readouterr().out

    def test_an_input_that_barely_varied_is_not_magnified(self):
        inputs = self.inputs * [1, 1e-3]
        elm = ELM(ridge=1.0, least_spread=0.25).fit(inputs, self.targets)
        assert np.abs(elm.predict(inputs + np.array([0, 0.01])) - elm.predict(inputs)).max() < 0.05

    def test_a_bank_answers_as_its_members_do(self):
        elms = [ELM().fit(self.inputs + shift, self.targets * shift) for shift in (1, 2, 3)]
        pipes = np.arange(300) % 3
        expected = np.array([elm.predict(self.inputs) for elm in elms])[pipes, np.arange(300)]
        np.testing.assert_allclose(ELMBank.of(elms).predict(pipes, self.inputs), expected, atol=1e-10)

    @pytest.mark.parametrize("inputs", [np.ones(300), np.ones((7, 2)), np.full((300, 2), np.nan)])
    def test_refuses_bad_inputs(self, inputs):
        with pytest.raises(ValueError, match="inputs and targets"):
            ELM().fit(inputs, self.targets)
