"""From a change in the outflows to a place: each pipe's probability, and the pipe to send a crew to."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference import settings
from leakloc.inference.area import likeliest, pipe_prior
from leakloc.inference.cache import ArrayCache
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.posterior import LeakShape, Ranker, Ranking
from leakloc.inference.settings.monitor import ALONE, COINCIDENCE, NEAR_JUNCTIONS, NEARBY_SHARE, REACH_M, WATCHED_SHARE
from leakloc.inference.signatures.error import (
    PossibleLeaks,
    SignatureErrors,
    interpolation_error,
    pipe_error,
    widened,
)
from leakloc.inference.whitening import gram
from leakloc.monitoring.causes import FAINTEST, Causes, usual_points
from leakloc.monitoring.fit import Change

SPREAD_DIRECTIONS = 6
ERROR_POINTS = 4  # from night to peak
SHORTLIST, PLACED_PIPES = 150, 20


class Places:
    def __init__(self, baseline: Baseline, causes: Causes, leak_lps: tuple[float, float], reach_m: float) -> None:
        site, network = causes.site, causes.site.network
        self._baseline, self._causes, self._graph, self.reach_m = baseline, causes, PipeGraph(network), reach_m
        self._shape = LeakShape((leak_lps[0] / 2, leak_lps[1]), np.ones(1))  # leaks are followed before they matter
        self._prior = pipe_prior(network, site.usual.can_leak)
        # A wrong resistance acts as water moved from one end of its pipe to the other, and so as outflows.
        points, whitening = usual_points(baseline, ERROR_POINTS)
        design = np.hstack([causes.design(point)[causes.outflows] for point in points]) @ whitening
        self._to_outflows = whitening @ np.linalg.solve(gram(design.T) + FAINTEST * np.eye(len(design)), design).T
        linear = np.hstack([point.to_outflow for point in points])[causes.pipe_ends].mean(axis=1)
        self._interpolation = self._as_outflows(interpolation_error(site, linear, settings.LINEAR_ERROR))
        self._errors: ArrayCache[Floats] = ArrayCache(50, entries=len(network.pipes))
        self._misplacements: ArrayCache[Floats] = ArrayCache(50)
        self._kept_points: ArrayCache[tuple[OperatingPoint, ...]] = ArrayCache(50)

    @property
    def _points(self) -> list[OperatingPoint]:
        """In a cache, as they are a third of an idle monitor's memory."""
        return [*self._kept_points.get(None, lambda: tuple(usual_points(self._baseline, ERROR_POINTS)[0]))]

    def _as_outflows(self, covariance: Floats) -> Floats:
        return self._to_outflows.T @ covariance @ self._to_outflows

    def _error_of(self, pipe: int) -> Floats:
        """(outflows, outflows): the covariance of its signature's error per (L/s)^2."""
        flow_lps = sum(self._shape.leak_lps) / 2
        return self._errors.get(
            pipe, lambda: self._as_outflows(pipe_error(self._baseline, self._points, pipe, flow_lps))
        )

    def misplacement(self, pipe: int) -> Floats:
        """(outflows, outflows): per (L/s)^2, the covariance of what a leak that is followed in this pipe may leave."""

        def make() -> Floats:
            causes = self._causes
            walk = self._graph.from_nodes(causes.pipe_ends[pipe]).min(axis=0)[: len(causes.at_junctions)]
            near = np.argsort(walk, kind="stable")[: np.clip((walk <= REACH_M).sum(), 1, NEAR_JUNCTIONS)]
            nearby = (causes.at_junctions[near] - causes.at_pipes[pipe]) * NEARBY_SHARE / len(near) ** 0.5
            return self._error_of(pipe) + gram(nearby)

        return self._misplacements.get(pipe, make)

    def _ranker(self, change: Change, earlier: Floats | None = None) -> Ranker:
        """`earlier` is each pipe's probability at an earlier look. It says whose signature error to allow for."""
        causes, whitening = self._causes, change.whitened[0][self._causes.outflows]
        basis = (causes.at_junctions @ whitening)[causes.pipe_ends].astype(np.float32)
        return SignatureErrors(self._error_of, self._interpolation, whitening).ranker(
            PossibleLeaks(self._shape, basis, self._prior, 1.0),
            settings.WINDOW_DEGREES,
            self._baseline.temperature("monitor"),
            None if earlier is None else widened(earlier),
        )

    def rank(
        self, change: Change, sign: float, earlier: Floats | None = None, beside: int = -1
    ) -> tuple[Ranker, Ranking]:
        """`beside` is a logger that fell with it. Elsewhere than on its spur, it must have failed at that moment."""
        whitened = change.whitened[1][None] * sign
        if earlier is None:
            earlier = self._ranker(change).rank(whitened, 1).probability[0]
        factors = 0.0 if beside < 0 else np.log(COINCIDENCE) * ~self.spur_of(beside)
        return (ranker := self._ranker(change, earlier)), ranker.rank(whitened, PLACED_PIPES, factors)

    def spur_of(self, logger: int) -> Flags:
        """The pipes whose leaks draw through a main that only this logger feels, and whose bore no reference shows."""
        site, point = self._causes.site, self._points[-1]
        falls = -point.to_outflow[:, logger]
        losses = -point.to_resistance_with((falls == falls.max()) * self._shape.leak_lps[1]) * site.gauges.is_logger
        others = np.abs(np.delete(losses, logger, axis=1)).max(axis=1, initial=0.0)
        own = (losses[:, logger] > ALONE * others) & (losses[:, logger] > np.abs(point.to_resistance[:, logger]))
        at_ends = falls[self._causes.pipe_ends]
        return own | (at_ends.min(axis=1) >= at_ends[own].max(axis=1).min(initial=np.inf))

    def is_watched(self, pipe: int, present: Flags, usual: Flags) -> bool:
        """Whether these sensors would see a leak in this pipe stop: by a meter, or much as the `usual` ones would."""
        point, site = self._points[-1], self._causes.site
        signature = point.to_outflow[self._causes.pipe_ends[pipe]].mean(axis=0)
        if (np.abs(signature[site.gauges.is_flow & present]) > WATCHED_SHARE).any():
            return True
        now, before = (
            signature @ self._baseline.gain(point, each & ~point.blind, True)[1] for each in (present, usual)
        )
        return bool(now @ now >= WATCHED_SHARE * (before @ before))

    def log_odds_of_same_place(self, first: Floats, second: Floats) -> float:
        """The log Bayes factor that two changes, with these probabilities by pipe, are in one pipe."""
        return float(np.log(first @ (second / self._prior) + 1e-30))

    def distances(self, pipes: Ints, others: Ints) -> Floats:
        """(pipes, others), in reaches of a crew; those far away are all alike."""
        return np.minimum(self._graph.between_pipes(pipes, others, 4 * self.reach_m) / self.reach_m, 4.0)

    def name(self, probability: Floats) -> tuple[int, float]:
        """The pipe from which the expected walk is shortest, and the chance that the leak is within reach of it."""
        pipes = likeliest(probability, 0.995, SHORTLIST)
        gaps = self.distances(pipes, pipes)
        best = int(np.argmin((gaps + 3 * (gaps > 1)) @ probability[pipes]))
        return int(pipes[best]), float((gaps[best] <= 1) @ probability[pipes])

    def spread(self, probability: Floats, pipe: int, fraction: float, change: Change) -> Floats:
        """The directions, of those that the readings see best, in which the true leak may differ from this pipe's."""
        causes, pipes = self._causes, likeliest(probability, 0.999, SHORTLIST)
        centre, weights = causes.along(pipe, fraction), np.sqrt(probability[pipes] / 2)[:, None, None]
        elsewhere = (causes.at_junctions[causes.pipe_ends[pipes]] - centre) * weights
        variances, axes = np.linalg.eigh(gram(elsewhere.reshape(-1, len(centre))) + self.misplacement(pipe))
        root = (axes * np.sqrt(np.maximum(variances, 0.0))).T
        precision = change.precision[causes.outflows, causes.outflows]
        return np.linalg.eigh(root @ precision @ root.T)[1].T[::-1][:SPREAD_DIRECTIONS] @ root
