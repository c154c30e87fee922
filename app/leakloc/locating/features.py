"""What each pipe's ELM is shown, and how its outputs become a position and a size.

It sees the residual projected on the two directions in which that pipe's leak acts. The projection is a generalised
least-squares fit, so it means the same whichever sensors are present, and for a window as for a row. The ELM learns
how far the true leak lies from that linear estimate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.posterior import LeakShape, interpolation_weights

PRIOR_SPREADS = np.array([4.0, 0.3])  # of the flow, which is left nearly free, and of the position along the pipe
FARTHEST = 1.5  # pipe lengths from the middle; noise can put a linear estimate anywhere
MOST_SHORTFALL = 3.0  # standard deviations


@dataclass(frozen=True)
class Features:
    """A leak is (fraction of the pipe's length, flow as a share of the largest trained leak)."""

    inputs: Floats  # (..., 5): linear flow and position, the log of the flow's spread, vagueness, and shortfall
    scale: Floats  # (..., 2): the ELM's outputs are in these units, so that its errors shrink with the noise

    @property
    def vagueness(self) -> Floats:
        """The share of the position's prior spread that the readings leave."""
        return self.inputs[..., 3]

    def take(self, rows: slice) -> Features:
        return Features(self.inputs[rows], np.broadcast_to(self.scale, (len(self.inputs), 2))[rows])

    def _linear(self) -> Floats:
        return np.stack([0.5 + self.inputs[..., 1], self.inputs[..., 0]], axis=-1)

    def targets(self, leaks: Floats) -> Floats:
        return (leaks - self._linear()) / self.scale

    def leaks(self, outputs: Floats) -> Floats:
        return np.clip(self._linear() + self.scale * outputs, (0.0, 1e-4), (1.0, np.inf))


@dataclass(frozen=True)
class Projector:
    """`error` is that of a signature, and `readings` their number."""

    shape: LeakShape
    error: float
    readings: int
    exact: bool

    def __call__(self, gram: Floats, projections: Floats) -> Features:
        """From a pipe's whitened basis: its Gram matrix (..., basis, basis), and the residual's projections on it."""
        low, high = self.shape.leak_lps
        estimates, spreads = self._fit(gram, projections, np.array((low + high) / 2))
        # An exact model has one state, in which the ELM learns how the signature bends with size. Elsewhere it varies.
        if not self.exact:
            size_lps = np.clip(estimates[..., 0] * high, low, settings.BEYOND_RANGE * high)
            estimates, spreads = self._fit(gram, projections, size_lps)
        flow, vagueness = estimates[..., 0], spreads[..., 1]
        position = np.clip(estimates[..., 1] / np.maximum(flow, low / high / 2), -FARTHEST, FARTHEST)
        if self.exact:
            return Features(np.stack([flow, position, *np.zeros((3, *flow.shape))], axis=-1), np.ones(2))
        flow_sd = np.minimum(np.hypot(spreads[..., 0], self.error * flow / 2), 1.0)
        shortfall = np.clip((np.clip(flow, low / high, 1) - flow) / flow_sd, -MOST_SHORTFALL, MOST_SHORTFALL)
        inputs = np.stack([flow, position, np.log(flow_sd), vagueness, shortfall], axis=-1)
        return Features(inputs, np.stack([np.hypot(vagueness * PRIOR_SPREADS[1], self.error), flow_sd], axis=-1))

    @cached_property
    def _directions(self) -> tuple[Floats, Floats]:
        """(swept sizes, basis) twice: how the signature per L/s changes with the flow, and with the position."""
        knots = self.shape.flows_lps
        start, middle, end = self.shape.weights(np.array([[0.0], [0.5], [1.0]]), knots) / knots[:, None]
        return PRIOR_SPREADS[0] * middle, PRIOR_SPREADS[1] * (end - start)

    def _fit(self, gram: Floats, projections: Floats, size_lps: Floats) -> tuple[Floats, Floats]:
        """Flow, and flow times distance from the middle, by the signature at this size; and how sure the two are."""
        sizes = interpolation_weights(self.shape.flows_lps, size_lps) * size_lps[..., None]
        by_flow, by_place = (sizes @ direction for direction in self._directions)
        # Two normal equations for each of many cases: written out, they take a fraction of `np.linalg`'s time.
        on_flow, on_place = (np.einsum("...ab,...b->...a", gram, each) for each in (by_flow, by_place))
        first, second, cross = _dot(by_flow, on_flow), _dot(by_place, on_place), _dot(by_place, on_flow)
        inflation = 1 + self.error**2 * first / PRIOR_SPREADS[0] ** 2 / max(self.readings, 1)
        first, second = first + inflation, second + inflation
        determinant = np.maximum(first * second - cross**2, inflation**2)
        flow, place = _dot(by_flow, projections), _dot(by_place, projections)
        units = [size_lps / self.shape.leak_lps[1] * spread for spread in PRIOR_SPREADS]
        estimates = (
            units[0] * (second * flow - cross * place) / determinant,
            units[1] * (first * place - cross * flow) / determinant,
        )
        spreads = units[0] * np.sqrt(inflation * second / determinant), np.sqrt(inflation * first / determinant)
        return np.stack(estimates, axis=-1), np.broadcast_to(np.stack(spreads, axis=-1), (*estimates[0].shape, 2))


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("...b,...b->...", left, right)
