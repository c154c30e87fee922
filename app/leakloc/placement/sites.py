"""The junctions that are tried as sites for a logger."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import dijkstra

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network

MOST_ENTRIES = 8_000_000  # sites times nodes and links: the size of the Jacobian's table, which sets time and memory
MOST_SITES = 1000  # their covariance grows with the square
SITES_PER_LOGGER = 4  # at least, so that there is a choice
UNREACHED_M = 1e9


def shortlist(network: Network, nodes: Ints, count: int, near_pipes: Ints | None = None) -> Ints:
    """Which of these nodes to try: all, or on a large network an even spread that is denser near the given pipes."""
    affordable = min(MOST_ENTRIES // (len(network.node_ids) + len(network.link_ids)), MOST_SITES)
    most = max(affordable, SITES_PER_LOGGER * count)
    if len(nodes) <= most:
        return np.arange(len(nodes))
    if near_pipes is None:
        return np.sort(spread_evenly(network, nodes, most))
    ends = np.unique(network.link_nodes[network.pipes[near_pipes]])
    away_m = dijkstra(PipeGraph(network).lengths, directed=False, indices=ends, min_only=True)[nodes]
    spacing = np.minimum(away_m, UNREACHED_M) + np.median(network.length_m[network.pipes])
    return np.sort(spread_evenly(network, nodes, most, int(spacing.argmin()), spacing))


def spread_evenly(network: Network, nodes: Ints, count: int, first: int = 0, spacing: Floats | float = 1.0) -> Ints:
    """Positions in `nodes`. Each is the farthest along the pipes from those before it, in units of its `spacing`."""
    graph, chosen, apart_m = PipeGraph(network), [first], np.full(len(nodes), UNREACHED_M)
    while len(chosen) < count:
        apart_m = np.minimum(apart_m, graph.from_nodes(nodes[chosen[-1:]], apart_m.max())[0, nodes])
        apart_m[chosen[-1]] = -1.0
        chosen.append(int((apart_m / spacing).argmax()))
    return np.array(chosen)
