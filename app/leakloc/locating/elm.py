"""An Extreme Learning Machine (Huang, Zhu and Siew 2006), trained by hpelm."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np

from leakloc.arrays import Floats
from leakloc.locating.elm_bank import ELMBank, activations, standardise


class ELM:
    """One hidden layer of random tanh neurons beside the inputs themselves, and a ridge fit of the output weights.

    With the same `random_state`, ELMs share their hidden layer.
    Inputs are standardised, but one that varies by less than `least_spread` is not magnified any further.
    """

    def __init__(
        self, neurons: int = 24, ridge: float = 1e-3, least_spread: float = 0.0, random_state: int = 0
    ) -> None:
        self.neurons = neurons
        self.ridge = ridge
        self.least_spread = least_spread
        self.random_state = random_state

    def fit(self, inputs: Floats, targets: Floats) -> Self:
        """Learn from inputs of shape (samples, features) and targets of shape (samples, outputs)."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # hpelm's source has SyntaxWarnings
            from hpelm.nnets.slfn_python import SLFNPython

        features, rng = inputs.shape[1], np.random.default_rng(self.random_state)
        self.mean_, spread = inputs.mean(axis=0), inputs.std(axis=0)
        self.gain_ = np.where(spread > 1e-9, 1 / np.maximum(spread, max(self.least_spread, 1e-9)), 0.0)
        self.hidden_ = np.vstack([rng.normal(0, 0.5, (features, self.neurons)), rng.normal(0, 1, self.neurons)])
        self.intercept_ = targets.mean(axis=0)
        centred = targets - self.intercept_
        network = SLFNPython(features, centred.shape[1], norm=self.ridge)
        network.add_neurons(self.neurons, "tanh", self.hidden_[:-1], self.hidden_[-1])
        network.add_neurons(features, "lin", np.eye(features), np.zeros(features))
        network.add_batch(standardise(inputs, self.mean_, self.gain_), centred)
        network.solve()
        self.output_: Floats = network.get_B()
        return self

    def predict(self, inputs: Floats) -> Floats:
        """(samples, outputs)."""
        return activations(standardise(inputs, self.mean_, self.gain_), self.hidden_) @ self.output_ + self.intercept_


def bank_of(elms: Sequence[ELM]) -> ELMBank:
    stacked = (np.array([getattr(elm, name) for elm in elms]) for name in ("mean_", "gain_", "output_", "intercept_"))
    return ELMBank(elms[0].hidden_, *stacked)
