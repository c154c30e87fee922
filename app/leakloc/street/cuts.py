"""Choose the valves of a step test, and their order, to leave the least main to search.

A cut is a set of valves that parts some segments from the supply. Cuts are added one at a time, and then swapped.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from leakloc.arrays import Flags, Floats
from leakloc.street.valves import Segments

MOST_VALVES = 6  # of one cut
# As shares of the search area: what is worth shutting one more valve for, and cutting off every consumer.
VALVE_COST, OUTAGE_COST = 0.01, 0.03
_TREES, _FINALISTS, _ROUNDS = 60, 10, 3
_TELLING = 0.002  # a cut with less of the chance than this on one side tells nothing


class Stage(NamedTuple):
    valves: list[int]  # that are shut now
    segments: Flags  # that this newly cuts off


@dataclass(frozen=True)
class CutChooser:
    """The arrays are per segment. `clarity` is the chance that the fall tells, when these segments are cut off."""

    segments: Segments
    probability: Floats
    area_m: Floats
    demand_lps: Floats
    clarity: Callable[[Flags], float]

    def choose(self, count: int) -> list[Stage]:
        """From several first cuts, as a costly one may make the next ones cheap."""
        return self._stages(min(self._improved(start, count) for start in [[], *self._additions([])])[1])

    def _improved(self, chosen: list[int], count: int) -> tuple[float, list[int]]:
        cost = self._cost(chosen)
        for _ in range(_ROUNDS):
            before = cost
            for dropped in [*[None] * (count - len(chosen)), *chosen]:
                others = [cut for cut in chosen if cut != dropped]
                lower, option = min((self._cost(each), each) for each in [others, *self._additions(others)])
                if lower < cost - 1e-9:
                    chosen, cost = option, lower
            if cost == before:
                break
        return cost, chosen

    def left_m(self, stages: Sequence[Stage]) -> float:
        """The search area to expect afterwards. A fall that does not tell leaves all of it."""
        whole_m, rest = self.area_m.sum(), np.ones(self.segments.count, bool)
        left_m = 0.0
        for stage in stages:
            clarity, rest = self.clarity(stage.segments), rest & ~stage.segments
            own_m = clarity * self.area_m[stage.segments].sum() + (1 - clarity) * whole_m
            left_m += self.probability[stage.segments].sum() * own_m
        return float(left_m + self.probability[rest].sum() * self.area_m[rest].sum())

    def _cost(self, cuts: list[int]) -> float:
        stages = self._stages(cuts)
        outage = sum(self.demand_lps[stage.segments].sum() for stage in stages) / max(self.demand_lps.sum(), 1e-9)
        valves = sum(len(stage.valves) for stage in stages)
        return float(self.left_m(stages) / self.area_m.sum() + VALVE_COST * valves + OUTAGE_COST * outage)

    def _stages(self, cuts: list[int]) -> list[Stage]:
        """The cut with the fewest consumers first, which also puts one that lies within another before it."""
        (valves, inside), stages, closed, wet = self._cuts, [], list[int](), self._wet
        for cut in sorted(cuts, key=lambda cut: (self.demand_lps[inside[cut]].sum(), inside[cut].sum(), cut)):
            # A valve that is dry on either side has nothing to stop.
            new = [valve for valve in valves[cut] if valve not in closed and wet[self.segments.joints[valve]].all()]
            if new and (wet != (after := self.segments.supplied(closed + new))).any():
                stages.append(Stage(new, wet & ~after))
                closed, wet = closed + new, after
        return stages

    def _additions(self, chosen: list[int]) -> Iterator[list[int]]:
        """With each of the cuts that best split the present parts, if they cut off nothing but their own segments."""
        (valves, inside), stages = self._cuts, self._stages(chosen)
        closed = {valve for stage in stages for valve in stage.valves}
        gains = -VALVE_COST * self.area_m.sum() * np.array([len(set(each) - closed) for each in valves])
        rest = ~np.any([np.zeros(self.segments.count, bool), *(stage.segments for stage in stages)], axis=0)
        for part in [rest, *(stage.segments for stage in stages)]:
            part = part & ((self.probability > 1e-6) | (self.area_m > 0))
            chance, length_m = self.probability[part], self.area_m[part]
            cut_chance, cut_m = inside[:, part] @ chance, inside[:, part] @ length_m
            gains = gains + cut_chance * (length_m.sum() - cut_m) + cut_m * (chance.sum() - cut_chance)
        for cut in np.argsort(-gains, kind="stable")[:_FINALISTS].tolist():
            yield [*chosen, cut]

    @cached_property
    def _wet(self) -> Flags:
        return self.segments.supplied()

    @cached_property
    def _cuts(self) -> tuple[list[list[int]], Flags]:
        """Each cut's valves, and (cuts, segments): what lies behind them.

        Any branch of a tree that spans the segments from the supply is parted from it by the joints that leave that
        branch. So random trees give the cuts of a looped network too. Sets are held as the bits of an integer.
        """
        segments, random, found = self.segments, np.random.default_rng(0), dict[int, int]()
        at_segment = [0] * segments.count
        for joint, ends in enumerate(segments.joints.tolist()):
            for end in ends if self._wet[ends].all() else ():
                at_segment[end] ^= 1 << joint
        for _ in range(_TREES):
            arcs = segments.arcs(random.exponential(size=len(segments.joints)) ** 3 + 1e-6)
            distances, parents = dijkstra(arcs, indices=segments.count - 1, return_predecessors=True)
            leaving = list(at_segment)
            branch = [1 << at for at in range(segments.count)]
            chance = self.probability.copy()
            for at in np.argsort(-distances, kind="stable").tolist():
                if (parent := parents[at]) >= 0:
                    can_be_shut = leaving[at].bit_count() <= MOST_VALVES and not leaving[at] >> len(segments.valves)
                    if can_be_shut and _TELLING < chance[at] < 1 - _TELLING:
                        found[leaving[at]] = branch[at]
                    leaving[parent], branch[parent] = leaving[parent] ^ leaving[at], branch[parent] | branch[at]
                    chance[parent] += chance[at]
        valves = [np.flatnonzero(_bits(cut, len(segments.valves))).tolist() for cut in found]
        return valves, np.array([_bits(each, segments.count) for each in found.values()], bool).reshape(
            -1, segments.count
        )


def _bits(number: int, count: int) -> Flags:
    packed = np.frombuffer(number.to_bytes(count // 8 + 1, "little"), np.uint8)
    return np.unpackbits(packed, count=count, bitorder="little").astype(bool)
