"""A search area as a crew works it: a few connected stretches of main, the most promising first."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import lru_cache
from heapq import heappop, heappush

from leakloc.arrays import Floats
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import PIPE, Network
from leakloc.results.leak import SearchArea, Section

USUAL_M, LONGEST_M = 1000.0, 1500.0  # a section grows to the first, and takes in what is left over up to the second
BRIDGE_M = 150.0  # a gap that a crew would sooner sound on foot than pack up and drive past
START_M = 100.0  # the main that it could sound in the time that starting a section takes


class _Layout:
    """Pipes by their number. Nodes that only a valve or a pump parts count as one."""

    def __init__(self, network: Network) -> None:
        nodes = PipeGraph(network, network.link_kinds > PIPE).parts()
        self.ends: list[list[int]] = nodes[network.link_nodes[network.pipes]].tolist()
        self.length_m: list[float] = network.length_m[network.pipes].tolist()
        self.number = {pipe: number for number, pipe in enumerate(network.pipe_ids)}
        self.at = defaultdict[int, list[int]](list)
        for pipe, ends in enumerate(self.ends):
            for node in ends:
                self.at[node].append(pipe)

    def beyond(self, pipe: int, node: int) -> int:
        return sum(self.ends[pipe]) - node

    def beside(self, pipe: int) -> list[int]:
        start, end = self.ends[pipe]
        return self.at[start] + self.at[end]

    def total_m(self, pipes: list[int]) -> float:
        return sum(self.length_m[pipe] for pipe in pipes)


_layout_of = lru_cache(maxsize=4)(_Layout)


def in_sections(area: SearchArea, network: Network, probability: Floats) -> SearchArea:
    """`probability` is per pipe. Each of the area's pipes is in one section, with the pipes that join them up."""
    layout, chances = _layout_of(network), probability.tolist()
    wanted = {layout.number[pipe] for pipe in area.pipes}
    per_metre = {pipe: chances[pipe] / layout.length_m[pipe] for pipe in wanted.union(_bridges(layout, wanted))}
    sections = []
    for pipes in _without_remnants(layout, list(_grown(layout, per_metre))):
        if pipes := sorted(_trimmed(layout, pipes, wanted), key=lambda pipe: (-chances[pipe], pipe)):
            ids, chance = tuple(network.pipe_ids[pipe] for pipe in pipes), sum(chances[pipe] for pipe in pipes)
            sections.append(Section(ids, round(layout.total_m(pipes), 2), round(min(chance, 1.0), 6)))
    # Most chance for the time that it takes, which makes the expected search the shortest.
    return area.divided(sorted(sections, key=lambda section: -section.probability / (section.length_m + START_M)))


def _bridges(layout: _Layout, wanted: set[int]) -> Iterator[int]:
    """The pipes across short gaps: Dijkstra's search, which starts afresh from each part of the area that it meets."""
    in_area, gaps_m, came_by = {node for pipe in wanted for node in layout.ends[pipe]}, {}, dict[int, int]()
    for start in sorted(in_area):
        if start in gaps_m:
            continue
        waiting, gaps_m[start] = [(0.0, start)], 0.0
        while waiting:
            gap_m, node = heappop(waiting)
            if gap_m > gaps_m[node]:
                continue
            if gap_m and node in in_area:
                while gaps_m[node]:
                    gaps_m[node] = 0.0
                    heappush(waiting, (0.0, node))
                    yield came_by[node]
                    node = layout.beyond(came_by[node], node)
                continue
            for pipe in layout.at[node]:
                other, further_m = layout.beyond(pipe, node), 0.0 if pipe in wanted else gap_m + layout.length_m[pipe]
                if further_m <= BRIDGE_M and further_m < gaps_m.get(other, math.inf):
                    gaps_m[other], came_by[other] = further_m, pipe
                    heappush(waiting, (further_m, other))


def _grown(layout: _Layout, per_metre: dict[int, float]) -> Iterator[list[int]]:
    """Each from the most promising pipe that is left, along the most promising of its neighbours."""
    left = set(per_metre)
    for seed in sorted(per_metre, key=lambda pipe: (-per_metre[pipe], pipe)):
        waiting, pipes, length_m = [(0.0, seed)], list[int](), 0.0
        while waiting:
            pipe = heappop(waiting)[1]
            if pipe in left and not (pipes and length_m + layout.length_m[pipe] > USUAL_M):
                left.remove(pipe)
                pipes.append(pipe)
                length_m += layout.length_m[pipe]
                for other in left.intersection(layout.beside(pipe)):
                    heappush(waiting, (-per_metre[other], other))
        if pipes:
            yield pipes


def _without_remnants(layout: _Layout, groups: list[list[int]]) -> list[list[int]]:
    """The shortest first, each joins the shortest of its neighbours, if there is room."""
    owner = {pipe: number for number, pipes in enumerate(groups) for pipe in pipes}
    lengths_m = list(map(layout.total_m, groups))
    for number in sorted(range(len(groups)), key=lengths_m.__getitem__):
        beside = {owner.get(other, number) for pipe in groups[number] for other in layout.beside(pipe)} - {number}
        if beside and lengths_m[number] <= LONGEST_M - USUAL_M:
            host = min(sorted(beside), key=lengths_m.__getitem__)
            if lengths_m[host] + lengths_m[number] <= LONGEST_M:
                owner |= dict.fromkeys(groups[number], host)
                groups[host], groups[number] = groups[host] + groups[number], []
                lengths_m[host] += lengths_m[number]
    return groups


def _trimmed(layout: _Layout, pipes: list[int], wanted: set[int]) -> set[int]:
    """Without the bridges that lead out of this section."""
    kept, degree = set(pipes), Counter(node for pipe in pipes for node in layout.ends[pipe])
    waiting = list(kept - wanted)
    while waiting:
        if (pipe := waiting.pop()) in kept and any(degree[node] == 1 for node in layout.ends[pipe]):
            kept.remove(pipe)
            degree.subtract(layout.ends[pipe])
            waiting += kept.intersection(layout.beside(pipe)) - wanted
    return kept
