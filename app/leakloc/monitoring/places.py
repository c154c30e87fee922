"""From a change in the outflows to a place: each pipe's probability, and the pipe to send a crew to."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.inference import settings
from leakloc.inference.posterior import LeakShape, Ranker, Ranking, pipe_prior, search_area
from leakloc.monitoring.causes import Causes
from leakloc.monitoring.fit import Change

REACH_M = 300.0  # along the pipes: what a crew covers from the named pipe, as in BattLeDIM (Vrachimis et al. 2022)
SIGNATURE_ERROR = 0.2  # of a signature's length: its slopes are those of a network that has been calibrated only once
SPREAD_DIRECTIONS = 6
NEAR_JUNCTIONS, NEARBY_SHARE = 50, 0.25  # wrong resistances act as if this share were drawn from junctions nearby
SHORTLIST, PLACED_PIPES = 150, 20


class Places:
    def __init__(self, causes: Causes, leak_lps: tuple[float, float], reach_m: float) -> None:
        site, network = causes.site, causes.site.network
        self._causes, self._graph, self.reach_m = causes, PipeGraph(network), reach_m
        self._shape = LeakShape((leak_lps[0] / 2, leak_lps[1]), np.ones(1))  # leaks are followed before they matter
        self.length_m = network.length_m[network.pipes]
        self._prior = pipe_prior(self.length_m, site.usual.can_leak)

    def ranker(self, change: Change) -> Ranker:
        causes = self._causes
        basis = (causes.at_junctions @ change.whitened[0][causes.outflows])[causes.pipe_ends]
        return Ranker(self._shape, basis, self._prior, SIGNATURE_ERROR, settings.WINDOW_DEGREES)

    def rank(self, change: Change, sign: float) -> Ranking:
        return self.ranker(change).rank(change.whitened[1][None] * sign, PLACED_PIPES)

    def distances(self, pipes: Ints, others: Ints) -> Floats:
        """(pipes, others), in reaches of a crew; those far away are all alike."""
        return np.minimum(self._graph.between_pipes(pipes, others, 4 * self.reach_m) / self.reach_m, 4.0)

    def name(self, probability: Floats) -> tuple[int, float]:
        """The pipe from which the expected walk is shortest, and the chance that the leak is within reach of it."""
        pipes = search_area(probability, 0.995)[:SHORTLIST]
        gaps = self.distances(pipes, pipes)
        best = int(np.argmin((gaps + 3 * (gaps > 1)) @ probability[pipes]))
        return int(pipes[best]), float((gaps[best] <= 1) @ probability[pipes])

    def spread(self, probability: Floats, pipe: int, fraction: float, change: Change) -> Floats:
        """The directions, of those that the readings see best, in which the true leak may differ from this pipe's."""
        causes, pipes = self._causes, search_area(probability, 0.999)[:SHORTLIST]
        centre, outflows = causes.along(pipe, fraction), causes.at_junctions
        elsewhere = (outflows[causes.pipe_ends[pipes]] - centre) * np.sqrt(probability[pipes] / 2)[:, None, None]
        walk = self._graph.from_nodes(causes.pipe_ends[pipe]).min(axis=0)[: len(outflows)]
        near = np.argsort(walk, kind="stable")[: np.clip((walk <= REACH_M).sum(), 1, NEAR_JUNCTIONS)]
        nearby = (outflows[near] - centre) * NEARBY_SHARE / len(near) ** 0.5
        root = np.linalg.qr(np.vstack([elsewhere.reshape(-1, len(centre)), nearby])).R
        precision = change.precision[causes.outflows, causes.outflows]
        return np.linalg.eigh(root @ precision @ root.T)[1].T[::-1][:SPREAD_DIRECTIONS] @ root
