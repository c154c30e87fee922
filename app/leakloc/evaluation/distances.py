"""How far apart two points are along the pipes."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from leakloc.hydraulics.network import PIPE, Network

Point = tuple[str, float]  # a pipe's ID, and the share of its length from the start node


class Distances:
    """Pumps and valves have no length."""

    def __init__(self, network: Network) -> None:
        self.network = network
        lengths = np.where(network.link_kinds <= PIPE, network.length_m, 1e-9)
        order = np.argsort(lengths, kind="stable")
        # Of parallel links only the shortest counts: a sparse array would add them up.
        ends, first = np.unique(np.sort(network.link_nodes[order], axis=1), axis=0, return_index=True)
        self._graph = csr_array((lengths[order[first]], tuple(ends.T)), shape=(len(network.node_ids),) * 2)

    def between(self, first: Point, second: Point) -> float:
        """In metres; infinite if nothing joins them."""
        network = self.network
        here, there = network.link_index[first[0]], network.link_index[second[0]]
        if here == there:
            return abs(first[1] - second[1]) * float(network.length_m[here])
        gaps = dijkstra(self._graph, directed=False, indices=network.link_nodes[here])[:, network.link_nodes[there]]
        leaving = network.length_m[here] * np.array([[first[1]], [1 - first[1]]])
        arriving = network.length_m[there] * np.array([second[1], 1 - second[1]])
        return float((leaving + gaps + arriving).min())
