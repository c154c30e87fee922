"""What each pipe's ELM is shown: the pressure changes, projected on the two directions in which that pipe's leak acts.

The projection is a generalised least-squares fit, so it means the same whichever sensors are present.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.locating.ranking import Ranker


@dataclass(frozen=True)
class Projector:
    """Linear estimates of a leak's flow, and of its flow times its distance from the pipe's middle."""

    weights: Floats  # (pipes, 2, basis), applied to the projections; results are in units of the largest trained leak
    vagueness: Floats  # (pipes,): the share of the position's prior spread that the readings leave
    least: float  # flow below which the position is no longer scaled up
    log_level: float

    @classmethod
    def of(cls, ranker: Ranker, level: float) -> Projector:
        low, high = ranker.signatures.leak_lps
        start, middle, end = ranker.signatures.weights(np.array([0.0, 0.5, 1.0]), np.full(3, (low + high) / 2))
        spreads = np.array([4.0, 0.3])  # the prior of each: flow is left nearly free
        directions = np.stack([middle, end - start]) * spreads[:, None]
        gram = directions @ ranker.gram @ directions.T
        inflation = 1 + ranker.error**2 * gram[:, :1, :1] / spreads[0] ** 2 / max(ranker.dimensions, 1)
        inverse = np.linalg.inv(gram + inflation * np.eye(2))
        weights = (low + high) / (2 * high) * spreads[:, None] * inverse @ directions
        return cls(weights, np.sqrt(inflation[:, 0, 0] * inverse[:, 1, 1]), low / high / 2, float(np.log(level)))

    def estimates(self, pipes: Ints, projections: Floats) -> Floats:
        return np.einsum("...ib,...b->...i", self.weights[pipes], projections)

    def features(self, pipes: Ints, estimates: Floats) -> Floats:
        return elm_inputs(estimates, self.least, self.log_level, self.vagueness[pipes])


def elm_inputs(estimates: Floats, least: float, log_level: Floats | float, vagueness: Floats | float) -> Floats:
    """(..., 4): flow, position, and two that say how far to trust them."""
    inputs = np.empty((*estimates.shape[:-1], 4))
    inputs[..., 0] = estimates[..., 0]
    inputs[..., 1] = np.clip(estimates[..., 1] / np.maximum(estimates[..., 0], least), -1.5, 1.5)
    inputs[..., 2], inputs[..., 3] = log_level, vagueness
    return inputs
