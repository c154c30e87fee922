"""What each pipe's ELM is shown, and how its outputs become a position and a size.

An ELM corrects an estimate. With `--exact` that is the linear one, as in the paper. In the field it is the posterior
mean, which allows for the signature error of an average pipe and not for that of this one. It is shown with its spread,
so the inputs mean the same whichever sensors are present.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference import settings
from leakloc.inference.posterior import LeakShape, Ranker, Sizing, interpolation_weights

PRIOR_SPREADS = np.array([4.0, 0.3])  # of the flow, which is left nearly free, and of the position along the pipe
FARTHEST = 1.5  # pipe lengths from the middle; noise can put a linear estimate anywhere
LEAST_SPREAD = 1e-6


@dataclass(frozen=True)
class Features:
    """A leak is (fraction of the pipe's length, flow as a share of the largest trained leak)."""

    inputs: Floats  # (..., inputs)
    estimate: Floats  # (..., 2): the leak that the ELM corrects
    scale: Floats  # (..., 2): the ELM's outputs are in these units, so that its errors shrink with the noise

    def take(self, rows: slice | int) -> Features:
        return Features(self.inputs[rows], self.estimate[rows], self.scale[rows])

    def targets(self, leaks: Floats) -> Floats:
        return (leaks - self.estimate) / self.scale

    def leaks(self, outputs: Floats) -> Floats:
        return np.clip(self.estimate + self.scale * outputs, (0.0, 1e-4), (1.0, np.inf))


@dataclass(frozen=True)
class LinearFit:
    """Generalised least squares on the two directions in which a pipe's leak acts."""

    flow: Floats  # as a share of the largest trained leak
    position: Floats  # in pipe lengths from the middle
    vagueness: Floats  # the share of the position's prior spread that the readings leave

    @classmethod
    def of(
        cls, shape: LeakShape, gram: Floats, projections: Floats, readings: int, size_lps: Floats | None = None
    ) -> LinearFit:
        """From a pipe's whitened basis: its Gram matrix (..., basis, basis), and the residual's projections on it.

        The signature is taken at `size_lps`, or else at the middle of the range.
        """
        (low, high), knots = shape.leak_lps, shape.flows_lps
        size_lps = np.array((low + high) / 2) if size_lps is None else size_lps
        start, middle, end = shape.weights(np.array([[0.0], [0.5], [1.0]]), knots) / knots[:, None]
        sizes = interpolation_weights(knots, size_lps) * size_lps[..., None]
        by_flow, by_place = sizes @ (PRIOR_SPREADS[0] * middle), sizes @ (PRIOR_SPREADS[1] * (end - start))
        # Two normal equations for each of many cases: written out, they take a fraction of `np.linalg`'s time.
        on_flow, on_place = (np.einsum("...ab,...b->...a", gram, each) for each in (by_flow, by_place))
        first, second, cross = _dot(by_flow, on_flow), _dot(by_place, on_place), _dot(by_place, on_flow)
        # Without noise, the interpolation alone keeps the equations of a pipe that is the only feed solvable.
        ridge = 1 + settings.EXACT_ERROR**2 * first / PRIOR_SPREADS[0] ** 2 / max(readings, 1)
        first, second = first + ridge, second + ridge
        determinant = np.maximum(first * second - cross**2, ridge**2)
        on_flow, on_place = _dot(by_flow, projections), _dot(by_place, projections)
        flow = size_lps / high * PRIOR_SPREADS[0] * (second * on_flow - cross * on_place) / determinant
        moment = size_lps / high * PRIOR_SPREADS[1] * (first * on_place - cross * on_flow) / determinant
        position = np.clip(moment / np.maximum(flow, low / high / 2), -FARTHEST, FARTHEST)
        return cls(flow, position, np.sqrt(ridge * first / determinant))

    @property
    def leak(self) -> Floats:
        return np.stack([0.5 + self.position, self.flow], axis=-1)

    def as_features(self) -> Features:
        """An exact model has one state, in which the ELM learns how the signature bends with size."""
        inputs = np.stack([self.flow, self.position, *np.zeros((3, *self.flow.shape))], axis=-1)
        return Features(inputs, self.leak, np.ones(self.leak.shape))


def linear_fit(ranker: Ranker, whitened: Floats, pipes: Ints, size_lps: Floats | None = None) -> LinearFit:
    projections = ranker.projections(whitened, pipes)
    return LinearFit.of(ranker.shape, ranker.gram[pipes], projections, ranker.likelihood.readings, size_lps)


def field_features(shape: LeakShape, sizing: Sizing) -> Features:
    largest = shape.leak_lps[1]
    mean = np.stack([sizing.fraction, sizing.flow_lps / largest], axis=-1)
    spread = np.maximum(np.stack([sizing.fraction_sd, sizing.flow_sd / largest], axis=-1), LEAST_SPREAD)
    return Features(
        np.concatenate([mean[..., :1], spread[..., :1], np.log(mean[..., 1:]), np.log(spread[..., 1:])], axis=-1),
        mean,
        spread,
    )


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("...b,...b->...", left, right)
