"""An Extreme Learning Machine (Huang, Zhu and Siew 2006), trained by hpelm. Only training imports this module."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from leakloc.arrays import Floats
from leakloc.locating.elm_bank import ELMBank, activations, standardise


class ELM(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """One hidden layer of random tanh neurons beside the inputs themselves, and a ridge fit of the output weights.

    It is a scikit-learn regressor. With the same `random_state`, ELMs share their hidden layer.
    Inputs are standardised, but one that varies by less than `least_spread` is not magnified any further.
    """

    def __init__(
        self, neurons: int = 24, ridge: float = 1e-3, least_spread: float = 0.0, random_state: int = 0
    ) -> None:
        self.neurons = neurons
        self.ridge = ridge
        self.least_spread = least_spread
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike, check_input: bool = True) -> Self:
        """Learn from X of shape (samples, features) and y of shape (samples,) or (samples, outputs).

        Checking them takes longer than a small fit. Without `check_input` they must be finite arrays of floats.
        """
        if check_input:
            X, y = validate_data(self, X, y, multi_output=True, y_numeric=True, dtype=np.float64)
        inputs, targets = np.asarray(X), np.asarray(y)
        self.n_features_in_ = inputs.shape[1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # hpelm's source has SyntaxWarnings
            from hpelm.nnets.slfn_python import SLFNPython

        features, rng = inputs.shape[1], np.random.default_rng(self.random_state)
        self.mean_, spread = inputs.mean(axis=0), inputs.std(axis=0)
        self.gain_ = np.where(spread > 1e-9, 1 / np.maximum(spread, max(self.least_spread, 1e-9)), 0.0)
        self.hidden_ = np.vstack([rng.normal(0, 0.5, (features, self.neurons)), rng.normal(0, 1, self.neurons)])
        self.intercept_ = targets.mean(axis=0)
        centred = (targets - self.intercept_).reshape(len(inputs), -1)
        network = SLFNPython(features, centred.shape[1], norm=self.ridge)
        network.add_neurons(self.neurons, "tanh", self.hidden_[:-1], self.hidden_[-1])
        network.add_neurons(features, "lin", np.eye(features), np.zeros(features))
        network.add_batch(standardise(inputs, self.mean_, self.gain_), centred)
        network.solve()
        self.output_: Floats = network.get_B().reshape(-1, *targets.shape[1:])
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Of the shape that y had."""
        check_is_fitted(self)
        inputs = standardise(validate_data(self, X, reset=False, dtype=np.float64), self.mean_, self.gain_)
        return activations(inputs, self.hidden_) @ self.output_ + self.intercept_


def bank_of(elms: Sequence[ELM]) -> ELMBank:
    stacked = (np.array([getattr(elm, name) for elm in elms]) for name in ("mean_", "gain_", "output_", "intercept_"))
    return ELMBank(elms[0].hidden_, *stacked)
