"""Extreme Learning Machines (Huang, Zhu and Siew 2006), one per pipe, applied with NumPy alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints

FARTHEST = 4.0  # standard deviations; an input beyond what was trained on is held here


@dataclass(frozen=True)
class ELMBank:
    """One ELM per pipe, stacked along the first axis so that any mix of pipes is applied at once."""

    hidden: Floats
    mean: Floats
    gain: Floats
    output: Floats
    intercept: Floats

    @classmethod
    def joined(cls, banks: Sequence[ELMBank]) -> ELMBank:
        """Of banks that share their hidden layer."""
        names = "mean", "gain", "output", "intercept"
        return cls(banks[0].hidden, *(np.concatenate([getattr(bank, name) for bank in banks]) for name in names))

    def predict(self, pipes: Ints, inputs: Floats) -> Floats:
        """(..., outputs) from pipes of shape (...) and inputs of shape (..., features)."""
        layer = activations(standardise(inputs, self.mean[pipes], self.gain[pipes]), self.hidden)
        return (layer[..., None, :] @ self.output[pipes])[..., 0, :] + self.intercept[pipes]


def standardise(inputs: Floats, mean: Floats, gain: Floats) -> Floats:
    return np.clip((inputs - mean) * gain, -FARTHEST, FARTHEST)


def activations(inputs: Floats, hidden: Floats) -> Floats:
    layer = inputs.reshape(-1, inputs.shape[-1]) @ hidden[:-1] + hidden[-1]
    return np.concatenate([np.tanh(layer).reshape(*inputs.shape[:-1], -1), inputs], axis=-1)
