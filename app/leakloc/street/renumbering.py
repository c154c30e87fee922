"""The same street in two versions of a network. An export from a GIS may give every pipe another ID."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from leakloc.hydraulics.network import Network
from leakloc.results.alarm import Alarm, Estimate
from leakloc.results.leak import Leak, SearchArea, Section

NEAR_M = 10.0  # a main that is drawn again lies this near, and the next street's does not
_SAMPLES = (0.1, 0.3, 0.5, 0.7, 0.9)  # along a pipe that may have been split or joined
_MOST_POINTS = 200  # of one pipe


class Main(NamedTuple):
    """A pipe, as far as that is needed to know it again."""

    nodes: tuple[str, str]
    length_m: float
    line: tuple[tuple[float, float], ...]  # empty without coordinates


Mains = Mapping[str, Main]  # by ID, in the network's order


def mains_of(network: Network) -> dict[str, Main]:
    mains = {}
    for link, pipe in zip(network.pipes.tolist(), network.pipe_ids, strict=True):
        start, end = network.link_nodes[link].tolist()
        line = np.vstack([network.coordinates[start], *network.vertices.get(link, ()), network.coordinates[end]])
        points = line.tolist() if np.isfinite(line).all() else []
        mains[pipe] = main_of([(network.node_ids[start], network.node_ids[end]), float(network.length_m[link]), points])
    return mains


def main_of(plain: list[Any]) -> Main:
    (start, end), length_m, line = plain
    return Main((start, end), length_m, tuple((x, y) for x, y in line))


@dataclass(frozen=True)
class Renumbering:
    """From an earlier network's pipes to the present one's. Without `shares`, they are the same."""

    shares: Mapping[str, Mapping[str, float]] | None = None  # of each earlier pipe, by the pipes that it is now
    before: Mains | None = None
    now: Mains | None = None

    @classmethod
    def between(cls, before: Mains, now: Mains) -> Renumbering:
        """By the place of its ends; by its ID, nodes and length; by its nodes and length; and by what lies along it."""
        shares: dict[str, Mapping[str, float]] = {}
        for key in (_named_place, _place, _named_nodes, _nodes):
            taken, alike = {pipe for parts in shares.values() for pipe in parts}, defaultdict[Any, list[str]](list)
            for pipe, main in now.items():
                alike[key(pipe, main)] += [pipe] * (pipe not in taken)
            for pipe, main in before.items():
                if pipe not in shares and (facts := key(pipe, main)) and (found := alike[facts]):
                    shares[pipe] = dict.fromkeys(found, 1 / len(found))
        shares |= _along({pipe: main for pipe, main in before.items() if pipe not in shares and main.line}, now)
        unchanged = all(
            shares.get(pipe) == {pipe: 1.0} and main.nodes == now[pipe].nodes for pipe, main in before.items()
        )
        return cls() if unchanged else cls(shares, before, now)

    def pipes(self, pipes: Iterable[str]) -> list[str]:
        """Without those that are gone."""
        return list(dict.fromkeys(new for pipe in pipes for new in self._parts(pipe)))

    def pipe(self, pipe: str | None) -> str | None:
        return next(iter(self.pipes([] if pipe is None else [pipe])), None)

    def positions_m(self, positions_m: Mapping[str, float]) -> dict[str, float]:
        """Only along pipes that still start and end where they did."""
        if self.before is None or self.now is None:
            return dict(positions_m)
        pairs = ((pipe, new) for pipe in positions_m if (new := self.pipe(pipe)))
        return {new: positions_m[pipe] for pipe, new in pairs if _runs_alike(self.before[pipe], self.now[new])}

    def area(self, area: SearchArea) -> SearchArea | None:
        """None if all of it is gone."""
        if self.now is None:
            return area
        now = self.now

        def moved(pipes: Iterable[str]) -> tuple[tuple[str, ...], float]:
            return (new := tuple(self.pipes(pipes))), round(sum(now[pipe].length_m for pipe in new), 2)

        sections = (Section(*moved(section.pipes), section.probability) for section in area.sections)
        area = SearchArea(*moved(area.pipes)).divided(section for section in sections if section.pipes)
        return area if area.pipes else None

    def leak(self, leak: Leak) -> Leak | None:
        """None if all of its search area is gone."""
        if self.now is None:
            return leak
        if (area := self.area(leak.search_area)) is None:
            return None
        chances: defaultdict[str, float] = defaultdict(float)
        for pipe, chance in leak.candidates.items():
            for new, share in self._parts(pipe).items():
                chances[new] += share * chance
        return Leak(
            pipe=self.pipe(leak.pipe) or area.pipes[0],
            flow_lps=leak.flow_lps,
            search_area=area,
            candidates={pipe: min(chances[pipe], 1.0) for pipe in sorted(chances, key=lambda pipe: -chances[pipe])},
        )

    def alarm(self, alarm: Alarm) -> Alarm | None:
        if self.now is None:
            return alarm
        if (latest := self.leak(alarm.latest)) is None:
            return None
        pipe, area = self.pipe(alarm.pipe) or latest.pipe, self.area(alarm.search_area) or latest.search_area
        return replace(alarm, pipe=pipe, search_area=area, latest=Estimate.of(latest, alarm.latest.at))

    def _parts(self, pipe: str) -> Mapping[str, float]:
        return {pipe: 1.0} if self.shares is None else self.shares.get(pipe, {})


def _place(_: str, main: Main) -> Any:
    """Two nodes at one spot say nothing: some exports put all at the origin."""
    return frozenset((main.line[0], main.line[-1])) if main.line and main.line[0] != main.line[-1] else None


def _named_place(pipe: str, main: Main) -> Any:
    return _place(pipe, main) and (pipe, _place(pipe, main))


def _nodes(_: str, main: Main) -> Any:
    return frozenset(main.nodes), round(main.length_m)


def _named_nodes(pipe: str, main: Main) -> Any:
    return pipe, frozenset(main.nodes)


def _runs_alike(before: Main, now: Main) -> bool:
    same_start = before.line[0] == now.line[0] if before.line and now.line else before.nodes[0] == now.nodes[0]
    return same_start and round(before.length_m) == round(now.length_m)


def _along(before: Mains, now: Mains) -> dict[str, Mapping[str, float]]:
    from scipy.spatial import KDTree

    drawn = {pipe: main for pipe, main in now.items() if _place(pipe, main)}
    if not (before and drawn):
        return {}
    near = NEAR_M * float(np.median([_distances(main.line)[-1] / main.length_m for main in drawn.values()]))
    counts = {pipe: min(int(4 * main.length_m / NEAR_M) + 1, _MOST_POINTS) for pipe, main in drawn.items()}
    owners = [pipe for pipe, count in counts.items() for _ in range(count)]
    tree = KDTree(np.vstack([points_along(drawn[pipe].line, (np.arange(n) + 0.5) / n) for pipe, n in counts.items()]))
    shares: dict[str, Mapping[str, float]] = {}
    for pipe, main in before.items():
        gaps, nearest = tree.query(points_along(main.line, np.array(_SAMPLES)))
        # A pipe that was taken out only touches others at its ends.
        if len(found := nearest[gaps <= near]) > len(_SAMPLES) / 2:
            shares[pipe] = {new: count / len(found) for new, count in Counter(owners[at] for at in found).most_common()}
    return shares


def _distances(line: Any) -> Any:
    return np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())


def points_along(line: Any, shares: Any) -> Any:
    """(shares, 2): at these shares of a line's drawn length."""
    along = _distances(line)
    return np.column_stack([np.interp(shares * along[-1], along, axis) for axis in np.transpose(line)])
