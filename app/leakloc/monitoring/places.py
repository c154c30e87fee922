"""From a scan of the pipes to a place: probabilities, the pipe to name, and the search area."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.locating.judge import AREA_PROBABILITY
from leakloc.locating.ranking import pipe_prior
from leakloc.locating.site import UNIT_RUNG
from leakloc.monitoring.fit import Scan
from leakloc.monitoring.unknowns import Unknowns

SIGNATURE_ERROR = 0.025  # of a signature's length, in the one direction that tells it from its neighbour's
NOISE_DOUBT = 1.5  # the factor on the noise variance that allows for its being estimated
WALK_M = 300.0  # along the pipes: what a crew covers from the named pipe, as in BattLeDIM (Vrachimis et al. 2022)
SPREAD_DIRECTIONS = 6
NEAR_JUNCTIONS, NEARBY_SHARE = 50, 0.25
SHORTLIST = 150


class Places:
    def __init__(self, unknowns: Unknowns) -> None:
        from scipy.sparse import csr_array

        site, network = unknowns.site, unknowns.site.network
        self._unknowns, self.length_m = unknowns, network.length_m[network.pipes]
        wet = np.any([site.rung(regime, UNIT_RUNG).can_leak for regime in site.regimes[:4]], axis=0)
        self._log_prior = np.log(pipe_prior(self.length_m, wet))
        self._ends = network.link_nodes[network.pipes]
        order = np.argsort(network.length_m, kind="stable")  # of parallel links, the shortest
        pairs, first = np.unique(np.sort(network.link_nodes[order], axis=1), axis=0, return_index=True)
        lengths = np.maximum(network.length_m[order][first], 1e-3)
        self._graph = csr_array((lengths, pairs.T.astype(np.int32)), shape=(len(network.node_ids),) * 2)

    def chances(self, scan: Scan, sign: float) -> Floats:
        """Each pipe's probability of holding the change, which has this sign."""
        evidence = np.where(scan.score * sign > 0, scan.evidence, 0.0)
        logs = evidence / (2 * tolerance(evidence.max())) + self._log_prior
        chances = np.exp(logs - logs.max())
        return chances / chances.sum()

    def distances(self, pipes: Ints) -> Floats:
        """(pipes, pipes), along the network between their middles."""
        from scipy.sparse.csgraph import dijkstra

        nodes, ends = np.unique(self._ends[pipes], return_inverse=True)
        ends, half = ends.reshape(-1, 2), self.length_m[pipes] / 2
        between = dijkstra(self._graph, directed=False, indices=nodes, limit=4 * WALK_M)[:, nodes]
        gaps = between[ends][:, :, ends].min(axis=(1, 3)) + half + half[:, None]
        return np.where(pipes == pipes[:, None], 0.0, np.minimum(gaps, 4 * WALK_M))

    def name(self, chances: Floats) -> tuple[int, float]:
        """The pipe from which the expected walk is shortest, and the chance that the leak is within a walk of it."""
        pipes = self.search_area(chances, 0.995)[:SHORTLIST]
        gaps = self.distances(pipes)
        best = int(np.argmin((gaps + 3 * WALK_M * (gaps > WALK_M)) @ chances[pipes]))
        return int(pipes[best]), float((gaps[best] <= WALK_M) @ chances[pipes])

    def search_area(self, chances: Floats, probability: float = AREA_PROBABILITY) -> Ints:
        order = np.argsort(-chances, kind="stable")
        return order[: (chances[order].cumsum() < probability).sum() + 1]

    def spread(self, chances: Floats, pipe: int, precision: Floats) -> Floats:
        """The directions, of those that the readings see best, in which the true leak may differ from this pipe's.

        It may be in another pipe; and wrong resistances nearby act as if some of it were drawn from other junctions.
        """
        from scipy.sparse.csgraph import dijkstra

        unknowns, pipes = self._unknowns, self.search_area(chances, 0.999)[:SHORTLIST]
        centre, outflows = unknowns.pipe_directions[pipe], unknowns.bases.outflows / unknowns.background_sd
        elsewhere = (outflows[unknowns.pipe_ends[pipes]] - centre) * np.sqrt(chances[pipes] / 2)[:, None, None]
        walk = dijkstra(self._graph, directed=False, indices=self._ends[pipe], min_only=True)[: len(outflows)]
        near = np.argsort(walk, kind="stable")[: np.clip((walk <= WALK_M).sum(), 1, NEAR_JUNCTIONS)]
        nearby = (outflows[near] - centre) * NEARBY_SHARE / len(near) ** 0.5
        root = np.linalg.qr(np.vstack([elsewhere.reshape(-1, len(centre)), nearby])).R
        return np.linalg.eigh(root @ precision @ root.T)[1].T[::-1][:SPREAD_DIRECTIONS] @ root


def tolerance(evidence: float) -> float:
    """The difference in evidence that counts as one unit, for a change seen this strongly."""
    return NOISE_DOUBT + SIGNATURE_ERROR**2 * evidence
