"""How wrong a leak's signature may be: the spread of its effect over what calibration leaves unknown.

A leak adds head loss to each pipe that feeds it, and that loss is as unsure as the pipe's resistance. The error is the
same in every row, so more rows do not shrink it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference import settings
from leakloc.inference.area import at_junctions, pipe_prior
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Site
from leakloc.inference.posterior import ONE_SCALE, LeakShape, Ranker
from leakloc.inference.whitening import gram, unit_rows

DRAWS = 12  # pipes that stand for all those where the leak may be
SCALES = 3  # sizes of the error that a close look tries
FAINTEST = 0.1  # of the usual strength: a leak that the sensors barely see must not magnify the errors of all others
MOST_READINGS = 600  # beyond these all pipes share one error, as each further one costs their cube


def pipe_error(baseline: Baseline, points: Sequence[OperatingPoint], pipe: int, flow_lps: float) -> Floats:
    """(readings, readings): the covariance per (L/s)^2, for a leak of about this flow in one pipe."""
    site, parameters = baseline.site, baseline.site.parameters
    if baseline.uncertainty is None:
        return np.zeros((len(points) * len(site.sensors),) * 2)
    outflows_lps = at_junctions(site.network, pipe, flow_lps)
    by_point = [point.pooled([part.to_resistance_with(outflows_lps) for part in point.parts]) for point in points]
    by_pipe = np.hstack(by_point) / flow_lps
    gross = parameters.gross(baseline.hydraulics.vector, parameters.scales_of(baseline.uncertainty.spread))
    corrected = settings.MISPLACED_CORRECTION * gross[parameters.blocks["pipe_resistance"], None]
    return baseline.uncertainty.covariance(parameters.by_resistances(by_pipe)) + gram(corrected * by_pipe)


def mean_error(baseline: Baseline, points: Sequence[OperatingPoint], odds: Floats, flow_lps: float) -> Floats:
    """`pipe_error` for a leak with these odds by pipe."""
    pairs = zip(*stand_ins(odds), strict=True)
    return reduce(np.add, (weight * pipe_error(baseline, points, pipe, flow_lps) for pipe, weight in pairs))


class PossibleLeaks(NamedTuple):
    """Those that may be."""

    shape: LeakShape
    basis: Floats  # whitened
    prior: Floats
    flow_lps: float  # about which their errors are taken


@dataclass(frozen=True)
class SignatureErrors:
    """Covariances of signatures, per (L/s)^2 and before `whitening`."""

    of_pipe: Callable[[int], Floats]  # see `pipe_error`
    interpolation: Floats  # see `interpolation_error`
    whitening: Floats

    def ranker(self, leaks: PossibleLeaks, degrees: float, temperature: float, odds: Floats | None = None) -> Ranker:
        """At a first look all pipes share one error. With the `odds` from that, each gets its stand-in's own."""
        signatures = leaks.shape.middles(leaks.basis, leaks.flow_lps) / leaks.flow_lps
        strengths, chances = (signatures**2).sum(axis=1), leaks.prior if odds is None else odds
        pipes, weights = stand_ins(chances)
        units = np.maximum(strengths[pipes], FAINTEST * (strengths[pipes] @ weights) + 1e-30)
        relative = (self.of_pipe(pipe) / unit for pipe, unit in zip(pipes.tolist(), units, strict=True))
        shared, scales = self.interpolation / (strengths @ chances + 1e-30), ONE_SCALE if odds is None else _scales()

        def ranker(error: Floats, members: Ints | slice = slice(None)) -> Ranker:
            whitened = self.whitening.T @ (error + shared) @ self.whitening
            given = leaks.shape, leaks.basis[members], leaks.prior[members], whitened
            return Ranker(*given, degrees, scales, temperature)

        if odds is None or len(shared) > MOST_READINGS:
            return ranker(reduce(np.add, map(np.multiply, relative, weights)))
        own, nearest = np.array(list(relative)), (signatures @ unit_rows(signatures[pipes]).T).argmax(axis=1)
        whole = ranker(mean := np.tensordot(weights, own, 1))
        for stand_in in np.unique(nearest).tolist():
            members = np.flatnonzero(nearest == stand_in)
            whole.parts.append((members, ranker(mean + settings.OWN_ERROR * (own[stand_in] - mean), members)))
        return whole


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


def _scales() -> Floats:
    """Equally likely factors on the error's variance.

    Resistances have a Student-t prior, for wrong bores and throttled valves, and so the error has one too.
    """
    from scipy.special import chdtri

    return settings.PRIOR_DEGREES / chdtri(settings.PRIOR_DEGREES, (np.arange(SCALES) + 0.5) / SCALES)
