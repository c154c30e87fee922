"""The network as a graph: its separate parts, and distances along its pipes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.network import PIPE, Network

Point = tuple[str, float]  # a pipe's ID, and the share of its length from the start node
NO_LENGTH_M = 1e-9  # of a pump or a valve; a sparse array would drop a zero


def length_matrix(node_count: int, link_nodes: Ints, lengths: Floats) -> Any:
    """A sparse upper triangle. Of parallel links only the shortest counts: a sparse array would add them up."""
    from scipy.sparse import csr_array

    links = np.argsort(lengths, kind="stable")
    ends, first = np.unique(np.sort(link_nodes[links], axis=1), axis=0, return_index=True)
    return csr_array((lengths[links[first]], tuple(ends.T.astype(np.int32))), shape=(node_count, node_count))


class PipeGraph:
    """Of all links, or of those that are `kept`."""

    def __init__(self, network: Network, kept: Flags | None = None) -> None:
        self._network = network
        lengths = np.where(network.link_kinds <= PIPE, network.length_m, NO_LENGTH_M)
        links = slice(None) if kept is None else kept
        self.lengths = length_matrix(len(network.node_ids), network.link_nodes[links], lengths[links])

    def parts(self) -> Ints:
        """For each node, the number of the connected part that it is in."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.lengths, directed=False)[1]

    def supplied(self) -> Flags:
        """Which nodes have a path to a reservoir or a tank."""
        parts = self.parts()
        return np.isin(parts, parts[self._network.sources])

    def from_nodes(self, nodes: Ints, limit_m: float = math.inf) -> Floats:
        """(given nodes, all nodes), in metres; infinite beyond the limit."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self.lengths, directed=False, indices=nodes, limit=limit_m)

    def from_nearest(self, nodes: Ints) -> Floats:
        """For each node, the metres to the nearest of the given ones."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self.lengths, directed=False, indices=nodes, min_only=True)

    def nearest(self, nodes: Ints) -> Ints:
        """For each node, the nearest of the given ones; negative where none can be reached."""
        from scipy.sparse.csgraph import dijkstra

        return dijkstra(self.lengths, directed=False, indices=nodes, min_only=True, return_predecessors=True)[2]

    def between_pipes(self, pipes: Ints, others: Ints, limit_m: float = math.inf) -> Floats:
        """(pipes, others), from middle to middle. Both are counted among the pipes."""
        network = self._network
        here, there = network.pipes[pipes], network.pipes[others]
        nodes, ends = np.unique(network.link_nodes[here], return_inverse=True)
        to_others = self.from_nodes(nodes, limit_m)[:, network.link_nodes[there]].min(axis=2)
        halves = (network.length_m[here, None] + network.length_m[there]) / 2
        return np.where(here[:, None] == there, 0.0, to_others[ends.reshape(-1, 2)].min(axis=1) + halves)

    def between(self, first: Point, second: Point) -> float:
        """In metres; infinite if nothing joins them."""
        network = self._network
        here, there = network.link_index[first[0]], network.link_index[second[0]]
        within = abs(first[1] - second[1]) * float(network.length_m[here]) if here == there else math.inf
        gaps = self.from_nodes(network.link_nodes[here])[:, network.link_nodes[there]]
        leaving = network.length_m[here] * np.array([[first[1]], [1 - first[1]]])
        arriving = network.length_m[there] * np.array([second[1], 1 - second[1]])
        return min(within, float((leaving + gaps + arriving).min()))
