"""Choose the junctions to sweep, when there is no time for all.

Leaks look alike along pipes and open valves in series, and throughout a branch without sensors. So a few junctions
can stand for the rest: those that leave the least sum of distances between linear signatures (k-medoids).
"""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.inference.model.grouping import medoids

MOST_COMPARED = 3000  # junctions, as memory grows with their square
SAME = 1e-3  # of the median length: signatures this close are taken as equal


def representatives(network: Network, signatures: Floats, most: int) -> tuple[Ints, Ints]:
    """Return at most so many junctions, and for every junction the place of the most alike among them.

    `signatures` has one row per junction. Of equal ones, that nearest to a source is taken: it is the root of their
    branch, and can deliver the largest leak.
    """
    pipe_ends = np.bincount(network.link_nodes[network.pipes].ravel(), minlength=len(network.node_ids))
    order = np.argsort(PipeGraph(network).from_nearest(network.sources)[network.junctions], kind="stable")
    same = SAME * float(np.median(np.linalg.norm(signatures, axis=1)))
    compared = order[:: -(-len(order) // max(MOST_COMPARED, most))]
    distances = _distances(signatures[compared], signatures[compared])
    central = compared[medoids(np.where(distances > same, distances, 0.0), pipe_ends[compared], most)]
    to_medoids = _distances(signatures[order], signatures[central])
    chosen = np.unique(order[(to_medoids <= to_medoids.min(axis=0) + same).argmax(axis=0)])
    nearest = _distances(signatures, signatures[chosen]).argmin(axis=1)
    nearest[chosen] = np.arange(len(chosen))
    return chosen, nearest


def _distances(rows: Floats, others: Floats) -> Floats:
    squares = (rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * rows @ others.T
    return np.sqrt(np.maximum(squares, 0.0))
