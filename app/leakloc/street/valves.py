"""Isolation valves, and the segments of main between them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import ReadingsError
from leakloc.hydraulics.network import CHECK_VALVE_PIPE, FCV, GPV, PIPE, PRV, PSV, PUMP, TCV, Network
from leakloc.readings.formats.bundles import name_of
from leakloc.readings.lists import read_list
from leakloc.readings.tables.tags import Names
from leakloc.readings.text.headings import cell_text
from leakloc.readings.wording import counted, quoted
from leakloc.street.layers import Valve

_HEADINGS = {
    "valve": ("valve", "valveid", "name", "id"),
    "pipe": ("pipe", "pipeid", "link", "linkid"),
    "node": ("node", "nodeid", "junction", "junctionid"),
}


def read_valves(source: Any, network: Network) -> tuple[list[Valve], list[str]]:
    """Also returns warnings. A utility's list may cover more than this network, so other rows are only counted."""
    pipes, nodes = Names(network.pipe_ids), Names(network.node_ids)
    valves, faults = dict[str, Valve](), list[str]()
    for place, cells in read_list(source, _HEADINGS, ("pipe", "node"), network.node_ids + network.link_ids):
        name, pipe_text, node_text = map(cell_text, cells.values())
        pipe, node = _find(pipes, pipe_text), _find(nodes, node_text)
        if pipe is None:
            hint = "" if faults else pipes.suggest(pipe_text)  # only the first is shown, and hints take long
            faults.append(f"{place}: {network.name} has no pipe {quoted(pipe_text)}.{hint}")
        elif node not in (ends := network.link_nodes[network.pipes[pipe]].tolist()):
            start, end = (network.node_ids[each] for each in ends)
            faults.append(f"{place}: {quoted(node_text)} is no end of pipe {pipe_text}. Give {start} or {end}.")
        else:
            pipe_id, node_id = network.pipe_ids[pipe], network.node_ids[node or 0]
            valve = Valve(name or f"{pipe_id} at {node_id}", pipe_id, node_id)
            if valves.setdefault(valve.name, valve) != valve:
                raise ReadingsError(
                    f"{place}: the valve {quoted(name)} is listed in two places. Give each its own name."
                )
    if not valves:
        raise ReadingsError(faults[0] if faults else f"{name_of(source)}: it lists no valves. Add a row for each.")
    return list(valves.values()), [f"{counted(len(faults), 'valve')} left out. {fault}" for fault in faults[:1]]


def _find(names: Names, text: str) -> int | None:
    return found if (found := names.find(text)) is not None else names.find_without_zeros(text)


class Segments:
    """The parts of a network that no valve divides. The last stands for the supply.

    `valves` are those that a crew can shut: the links that the model draws as plain valves, and the `listed` ones.
    `shut` names the pipes that are known to be shut already.
    """

    def __init__(self, network: Network, listed: Sequence[Valve] = (), shut: Collection[str] = ()) -> None:
        nodes, links = len(network.node_ids), np.arange(len(network.link_ids))
        kinds, (starts, ends) = network.link_kinds, network.link_nodes.T
        # Each link is a vertex too, with an edge from its start node and one to its end node.
        edges = np.vstack([np.column_stack([starts, nodes + links]), np.column_stack([nodes + links, ends])])
        is_open, one_way = np.ones(len(edges), bool), np.zeros(len(edges), bool)
        is_open[links] = (network.initially_open | (kinds == PUMP)) & ~np.isin(network.link_ids, list(shut))
        one_way[links] = np.isin(kinds, (CHECK_VALVE_PIPE, PUMP, PRV, PSV, FCV))
        on_edge = {
            link: Valve(network.link_ids[link], network.link_ids[link], network.node_ids[starts[link]])
            for link in np.flatnonzero(np.isin(kinds, (TCV, GPV))).tolist()
        }
        for valve in listed:
            link, node = network.link_index.get(valve.pipe), network.node_index.get(valve.node)
            if link is not None and kinds[link] <= PIPE and node in (starts[link], ends[link]):
                on_edge[link if node == starts[link] else len(links) + link] = valve
        closable = np.isin(np.arange(len(edges)), list(on_edge))
        count, segment = connected_components(_matrix(edges[is_open & ~one_way & ~closable], nodes + len(links)), False)
        self.count, self.of_node, self.of_pipe = count + 1, segment[:nodes], segment[nodes + network.pipes]

        used = [edge for edge in sorted(on_edge) if is_open[edge]]
        others = np.flatnonzero(is_open & one_way & ~closable)
        fed = np.unique(self.of_node[network.sources])  # not an import, which may be shut or reversed that night
        self.valves = [on_edge[edge] for edge in used]
        # (joints, 2): the valves, and then what cannot be shut.
        self.joints: Ints = np.vstack([segment[edges[[*used, *others]]], np.column_stack([fed * 0 + count, fed])])
        self._two_way = np.r_[~one_way[used], np.zeros(len(self.joints) - len(used), bool)]

    def arcs(self, weights: Floats) -> Any:
        """A sparse array of the ways that water can take, through the joints whose weight is above 0."""
        forward, back = weights > 0, (weights > 0) & self._two_way
        ends = np.vstack([self.joints[forward], self.joints[back, ::-1]])
        return _matrix(ends, self.count, np.r_[weights[forward], weights[back]])

    def supplied(self, closed: Collection[int] = ()) -> Flags:
        """Per segment, with these of the `valves` shut."""
        weights, wet = np.ones(len(self.joints)), np.zeros(self.count, bool)
        weights[list(closed)] = 0.0
        wet[breadth_first_order(self.arcs(weights), self.count - 1, return_predecessors=False)] = True
        return wet


def _matrix(ends: Ints, size: int, weights: Floats | None = None) -> Any:
    return csr_array((np.ones(len(ends)) if weights is None else weights, tuple(ends.T.astype(np.int32))), (size, size))
