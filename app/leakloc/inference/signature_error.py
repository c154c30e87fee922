"""How wrong a leak's signature may be: the spread of its effect over what calibration leaves unknown.

A leak adds head loss to each pipe that feeds it, and that loss is as unsure as the pipe's resistance. The error is the
same in every row, so more rows do not shrink it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference import settings
from leakloc.inference.area import at_junctions, pipe_prior
from leakloc.inference.baseline import Baseline
from leakloc.inference.operating_point import OperatingPoint
from leakloc.inference.site import Site

DRAWS = 12  # pipes that stand for all those where the leak may be
SCALES = 3  # sizes of the error that a close look tries
FAINTEST = 0.1  # of the usual strength: a leak that the sensors barely see must not magnify the errors of all others


def relative_error(of_pipe: Callable[[int], Floats], odds: Floats, strengths: Floats) -> Floats:
    """The error's covariance per unit of a signature's strength, for a leak with these odds by pipe.

    `of_pipe` is `pipe_error` for one pipe. `strengths` are each pipe's squared whitened signature, per (L/s)^2.
    """
    pipes, weights = stand_ins(odds)
    weights = weights / np.maximum(strengths[pipes], FAINTEST * (strengths[pipes] @ weights) + 1e-30)
    return reduce(np.add, (weight * of_pipe(pipe) for pipe, weight in zip(pipes.tolist(), weights, strict=True)))


def pipe_error(baseline: Baseline, points: Sequence[OperatingPoint], pipe: int, flow_lps: float) -> Floats:
    """(readings, readings): the covariance per (L/s)^2, for a leak of about this flow in one pipe."""
    site = baseline.site
    if baseline.uncertainty is None:
        return np.zeros((len(points) * len(site.sensors),) * 2)
    outflows_lps = at_junctions(site.network, pipe, flow_lps)
    by_pipe = np.hstack([point.to_resistance_with(outflows_lps) for point in points]) / flow_lps
    return baseline.uncertainty.covariance(site.parameters.by_resistances(by_pipe))


def stand_ins(probability: Floats) -> tuple[Ints, Floats]:
    """A few pipes and their weights, evenly through the odds, so that the same odds give the same pipes."""
    drawn = probability.cumsum().searchsorted((np.arange(DRAWS) + 0.5) / DRAWS * probability.sum())
    pipes, counts = np.unique(drawn, return_counts=True)
    return pipes, counts / DRAWS


def widened(probability: Floats) -> Floats:
    """Odds to take the errors from. Were they the best pipe's alone, they would excuse it and none of its rivals."""
    return np.sqrt(probability) / np.sqrt(probability).sum()


def interpolation_error(site: Site, signatures: Floats, share: float) -> Floats:
    """What signatures that EPANET has not solved add: this `share` of what differs between places, at each sensor.

    `signatures` are (pipes, readings), per L/s. Exact readings show even the rounding of what all places share.
    """
    prior, sensor = pipe_prior(site.network), np.arange(signatures.shape[1]) % len(site.sensors)
    spread = share * np.sqrt(prior @ (signatures - (not site.exact) * (prior @ signatures)) ** 2)
    return (sensor[:, None] == sensor) * np.outer(spread, spread)


def error_scales() -> Floats:
    """Equally likely factors on the error's variance.

    Resistances have a Student-t prior, for wrong bores and throttled valves, and so the error has one too.
    """
    from scipy.special import chdtri

    return settings.PRIOR_DEGREES / chdtri(settings.PRIOR_DEGREES, (np.arange(SCALES) + 0.5) / SCALES)
