import numpy as np
import pytest
from sklearn.linear_model import Ridge

from leakloc.inference.posterior import LeakShape
from leakloc.locating.elm import ELM, bank_of
from leakloc.locating.elm_bank import ELMBank
from leakloc.locating.features import LinearFit

INPUTS = np.random.default_rng(0).uniform(-1, 1, (300, 2))
TARGETS = np.column_stack([np.sin(2 * INPUTS[:, 0]), INPUTS.prod(axis=1)])


def test_is_ridge_regression_on_its_hidden_layer():
    elm = ELM(ridge=0.5).fit(INPUTS, TARGETS)
    scaled = (INPUTS - INPUTS.mean(axis=0)) / INPUTS.std(axis=0)
    layer = np.hstack([np.tanh(scaled @ elm.hidden_[:-1] + elm.hidden_[-1]), scaled])
    ridge = Ridge(0.5, fit_intercept=False).fit(layer, TARGETS - TARGETS.mean(axis=0))
    np.testing.assert_allclose(elm.predict(INPUTS), ridge.predict(layer) + TARGETS.mean(axis=0), atol=1e-8)


def test_learns_a_curved_function():
    elm = ELM(neurons=40, ridge=1e-7).fit(INPUTS[:200], TARGETS[:200])
    assert np.abs(elm.predict(INPUTS[200:]) - TARGETS[200:]).mean() < 0.005


def test_inputs_that_never_vary_give_the_mean(capsys):
    elm = ELM(ridge=1e-7).fit(np.ones((300, 2)), TARGETS)
    np.testing.assert_allclose(elm.predict(np.array([[5.0, -5.0]]))[0], TARGETS.mean(axis=0), atol=1e-6)
    assert not capsys.readouterr().out


def test_an_input_that_barely_varied_is_not_magnified():
    inputs = INPUTS * [1, 1e-3]
    elm = ELM(ridge=1.0, least_spread=0.25).fit(inputs, TARGETS)
    assert np.abs(elm.predict(inputs + np.array([0, 0.01])) - elm.predict(inputs)).max() < 0.05


def test_a_bank_answers_as_its_members_do():
    elms = [ELM().fit(INPUTS + shift, TARGETS * shift) for shift in (1, 2, 3)]
    pipes, bank = np.arange(300) % 3, ELMBank.joined([bank_of(elms[:2]), bank_of(elms[2:])])
    expected = np.array([elm.predict(INPUTS) for elm in elms])[pipes, np.arange(300)]
    np.testing.assert_allclose(bank.predict(pipes, INPUTS), expected, atol=1e-10)


@pytest.mark.parametrize("bowed", [False, True])
def test_the_inputs_give_back_a_clear_leak_with_a_linear_signature(bowed):
    shape = LeakShape((1.0, 8.0), np.array([1.0, 3.0, 8.0]), bowed)
    start, end = np.random.default_rng(1).normal(0, 100, (2, 12))
    basis = np.repeat([start, end, np.zeros(12)][: 2 + bowed], 3, axis=0)
    fraction, flow = np.array([0.1, 0.5, 0.8]), np.array([7.0, 1.5, 4.0])
    projections = shape.weights(fraction, flow) @ basis @ basis.T
    fit = LinearFit.of(shape, basis @ basis.T, projections, 12, flow)
    assert fit.leak == pytest.approx(np.column_stack([fraction, flow / 8]), abs=1e-3)
    assert (fit.vagueness < 0.02).all()
