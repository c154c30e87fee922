"""A short walk along every pipe of a search area.

Streets are taken to follow the pipes. The shortest walk is the rural postman problem, which is NP-hard, so this goes
to the nearest pipe each time, and then reverses stretches for as long as that shortens the walk (2-opt).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network

MOST_STEPS = 168  # several days' work
_STARTS = 8
_APART_M = 1e9  # stands for the way between parts that no pipe joins


class Step(NamedTuple):
    pipe: str
    start: str  # the node at which the crew enters the pipe
    end: str
    length_m: float
    diameter_mm: float
    approach_m: float | None  # along other pipes, from the end of the step before; None if none joins them


def walk(pipes: Sequence[str], probabilities: Mapping[str, float], network: Network) -> list[Step]:
    """Order the first `MOST_STEPS` of `pipes`. Of the walk's two ends, start at the one that meets the leak sooner."""
    links = np.array([network.link_index[pipe] for pipe in pipes[:MOST_STEPS]])
    nodes = network.link_nodes[links].ravel()  # so pipe k has the ends 2k and 2k + 1, and `end ^ 1` is the other one
    gaps = np.minimum(PipeGraph(network).from_nodes(nodes)[:, nodes], _APART_M)
    starts = np.argsort(-gaps.sum(axis=1), kind="stable")[:_STARTS]  # the outermost
    entries = min((_shortened(_nearest_first(s, gaps), gaps) for s in starts), key=lambda e: _approaches(e, gaps).sum())
    weights = np.array([probabilities.get(network.link_ids[link], 0.0) for link in links])

    def expected_m(entries: Ints) -> float:
        lengths = network.length_m[links[entries // 2]]
        return float(weights[entries // 2] @ ((lengths + _approaches(entries, gaps)).cumsum() - lengths / 2))

    entries = min(entries, entries[::-1] ^ 1, key=expected_m)
    return [
        Step(
            network.link_ids[link],
            network.node_ids[nodes[entry]],
            network.node_ids[nodes[entry ^ 1]],
            float(network.length_m[link]),
            float(network.diameter_mm[link]),
            round(float(approach), 3) if approach < _APART_M else None,
        )
        for entry, link, approach in zip(entries, links[entries // 2], _approaches(entries, gaps), strict=True)
    ]


def _approaches(entries: Ints, gaps: Floats) -> Floats:
    return np.append(0.0, gaps[entries[:-1] ^ 1, entries[1:]])


def _nearest_first(start: int, gaps: Floats) -> Ints:
    entries, done = [start], np.zeros(len(gaps), bool)
    while len(entries) < len(gaps) // 2:
        done[[entries[-1], entries[-1] ^ 1]] = True
        entries.append(int(np.where(done, np.inf, gaps[entries[-1] ^ 1]).argmin()))
    return np.array(entries)


def _shortened(entries: Ints, gaps: Floats) -> Ints:
    gaps = np.pad(gaps, (0, 1))  # the last row and column are the walk's free ends
    while True:
        exits = entries ^ 1
        before, after = np.append(-1, exits[:-1]), np.append(entries[1:], -1)
        # [i, j]: the metres saved by walking steps i to j backwards
        saved = gaps[before, entries][:, None] + gaps[exits, after]
        saved = np.triu(saved - gaps[np.ix_(before, exits)] - gaps[np.ix_(entries, after)])
        first, last = np.unravel_index(saved.argmax(), saved.shape)
        if saved[first, last] < 0.01:
            return entries
        entries[first : last + 1] = exits[first : last + 1][::-1]
