"""Extreme Learning Machines (Huang, Zhu and Siew 2006), trained by hpelm and applied with NumPy alone."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from leakloc.arrays import Floats, Ints

FARTHEST = 4.0  # standard deviations; an input beyond what was trained on is held here


class ELM:
    """One hidden layer of random tanh neurons beside the inputs themselves, and a ridge fit of the output weights.

    It follows scikit-learn's estimator contract. With the same `random_state`, ELMs share their hidden layer.
    Inputs are standardised, but one that varies by less than `least_spread` is not magnified any further.
    """

    def __init__(
        self, neurons: int = 24, ridge: float = 1e-3, least_spread: float = 0.0, random_state: int = 0
    ) -> None:
        self.neurons, self.ridge, self.least_spread, self.random_state = neurons, ridge, least_spread, random_state

    def fit(self, inputs: Floats, targets: Floats) -> Self:
        """Learn from inputs of shape (samples, features) and targets of shape (samples, outputs)."""
        if inputs.ndim != 2 or targets.ndim != 2 or not 0 < len(inputs) == len(targets):
            raise ValueError("inputs and targets must be 2-D, with the same number of rows and at least one")
        if not (np.isfinite(inputs).all() and np.isfinite(targets).all()):
            raise ValueError("inputs and targets must be finite")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # hpelm's source has SyntaxWarnings
            from hpelm.nnets.slfn_python import SLFNPython

        features, rng = inputs.shape[1], np.random.default_rng(self.random_state)
        self.mean_, spread = inputs.mean(axis=0), inputs.std(axis=0)
        self.gain_ = np.where(spread > 1e-9, 1 / np.maximum(spread, max(self.least_spread, 1e-9)), 0.0)
        self.hidden_ = np.vstack([rng.normal(0, 0.5, (features, self.neurons)), rng.normal(0, 1, self.neurons)])
        self.intercept_ = targets.mean(axis=0)
        network = SLFNPython(features, targets.shape[1], norm=self.ridge)
        network.add_neurons(self.neurons, "tanh", self.hidden_[:-1], self.hidden_[-1])
        network.add_neurons(features, "lin", np.eye(features), np.zeros(features))
        network.add_batch(_standardise(inputs, self.mean_, self.gain_), targets - self.intercept_)
        network.solve()
        self.output_: Floats = network.get_B()
        return self

    def predict(self, inputs: Floats) -> Floats:
        """(samples, outputs)."""
        return _activations(_standardise(inputs, self.mean_, self.gain_), self.hidden_) @ self.output_ + self.intercept_


@dataclass(frozen=True)
class ELMBank:
    """One ELM per pipe, stacked along the first axis so that any mix of pipes is applied at once."""

    hidden: Floats
    mean: Floats
    gain: Floats
    output: Floats
    intercept: Floats

    @classmethod
    def of(cls, elms: Sequence[ELM]) -> ELMBank:
        stacked = (
            np.array([getattr(elm, name) for elm in elms]) for name in ("mean_", "gain_", "output_", "intercept_")
        )
        return cls(elms[0].hidden_, *stacked)

    def predict(self, pipes: Ints, inputs: Floats) -> Floats:
        """(..., outputs) from pipes of shape (...) and inputs of shape (..., features)."""
        activations = _activations(_standardise(inputs, self.mean[pipes], self.gain[pipes]), self.hidden)
        return (activations[..., None, :] @ self.output[pipes])[..., 0, :] + self.intercept[pipes]


def _standardise(inputs: Floats, mean: Floats, gain: Floats) -> Floats:
    return np.clip((inputs - mean) * gain, -FARTHEST, FARTHEST)


def _activations(inputs: Floats, hidden: Floats) -> Floats:
    layer = inputs.reshape(-1, inputs.shape[-1]) @ hidden[:-1] + hidden[-1]
    return np.concatenate([np.tanh(layer).reshape(*inputs.shape[:-1], -1), inputs], axis=-1)
