"""A step test: valves are shut one after another at night, and the inflow's falls show where the water goes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.errors import InputError
from leakloc.inference.area import pipe_probabilities
from leakloc.results.leak import Leak
from leakloc.street.cuts import CutChooser, Stage
from leakloc.street.geography import Geography
from leakloc.street.layers import Layers, Valve
from leakloc.street.search import CAUTIONS, Search
from leakloc.street.valves import Segments

USUAL_STEPS, MOST_STEPS = 6, 12
# Assumptions, not measurements. As shares: of the inflow, from one step to the next; of a part's use; of the leak.
FLICKER, USE_ERROR, FLOW_ERROR = 0.05, 0.3, 0.3
PASSING = 0.1  # the chance that a step's valves let water by
OTHER_DRAW = 0.02  # and that something else falls as the leak would
LARGE_USER = 0.1  # of all demand
_CLEAR = 0.75  # how often a step must tell
NO_VALVES = (
    "draws no isolation valves, and no valves file was given. List the valves in a file with the header "
    "valve,pipe,node. Without such records, sound the sections in their order, or narrow the area with more loggers."
)


class Night(NamedTuple):
    """What the inflow is made of in its quietest hour, without the leak that is sought."""

    use_lps: Floats  # per node; 0 where the net inflow does not count it
    other_leaks: Sequence[Leak] = ()
    connections: int | None = None
    warnings: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Step:
    close: list[str]  # the valves that are shut now, and stay shut
    pipes: list[str]  # that this newly cuts off
    probability: float  # that the leak is in those
    valves: list[dict[str, Any]]  # where each of `close` is
    length_m: float
    streets: list[str]
    demand_share: float  # of the district's, which loses its water now
    connections: int | None
    large_users: list[str]  # nodes
    fall_lps: float  # if the leak is elsewhere
    fall_with_leak_lps: float
    fall_error_lps: float  # the standard deviation of the first
    measured_lps: float | None = None

    @property
    def factor(self) -> float:
        """What the measured fall multiplies its pipes' odds by."""
        if self.measured_lps is None:
            return 1.0
        error_lps = math.hypot(self.fall_error_lps, FLOW_ERROR * (self.fall_with_leak_lps - self.fall_lps))
        with_leak = _density(self.measured_lps - self.fall_with_leak_lps, error_lps)
        without = _density(self.measured_lps - self.fall_lps, self.fall_error_lps)
        return ((1 - PASSING) * with_leak + PASSING * without) / ((1 - OTHER_DRAW) * without + OTHER_DRAW * with_leak)


@dataclass(frozen=True, kw_only=True)
class StepTest:
    steps: list[Step]
    area_m: float
    expected_area_m: float  # afterwards
    night_flow_lps: float  # with the leak
    warnings: list[str]

    def with_falls(self, falls_lps: Sequence[float | None]) -> StepTest:
        """None for a step whose fall is not known. A test that was ended early has fewer."""
        if len(falls_lps) > len(self.steps):
            raise InputError(f"There are {len(falls_lps)} falls for {len(self.steps)} steps. Give one for each step.")
        for number, fall_lps in enumerate(falls_lps, 1):
            if fall_lps is not None and not abs(fall_lps) <= 3 * self.night_flow_lps:
                raise InputError(
                    f"Step {number} has a fall of {fall_lps:g} L/s, but the whole night flow is about "
                    f"{self.night_flow_lps:.3g} L/s. Give each fall in L/s."
                )
        falls_lps = [*falls_lps, *[None] * (len(self.steps) - len(falls_lps))]
        return replace(self, steps=[replace(s, measured_lps=f) for s, f in zip(self.steps, falls_lps, strict=True)])

    def cautions(self) -> list[str]:
        """Of the measured falls."""
        measured = [(number, step) for number, step in enumerate(self.steps, 1) if step.measured_lps is not None]
        texts = [
            f"The inflow hardly fell at step {number}. A valve may pass water or be missing from the records."
            for number, step in measured
            if (step.measured_lps or 0.0) < step.fall_lps - 2.5 * step.fall_error_lps
        ]
        if len(showing := [str(number) for number, step in measured if step.factor > 3]) > 1:
            texts.append(
                f"Steps {' and '.join(showing)} each show a leak. There may be several, or a large night user."
            )
        return texts

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"steps": [dict(vars(step)) for step in self.steps]}

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> StepTest:
        steps: Any = {"steps": [Step(**step) for step in plain["steps"]]}
        return cls(**{**plain, **steps})


def plan_step_test(
    search: Search, geography: Geography, layers: Layers, night: Night, count: int, shut: Sequence[str] = ()
) -> StepTest:
    """Of at most `count` steps. `shut` names the pipes that are known to be shut already."""
    if not 1 <= count <= MOST_STEPS:
        raise InputError(f"A step test takes 1 to {MOST_STEPS} steps, and {count} were asked for.")
    if not search.flow_lps:
        raise InputError(f"{search.label}: it shows no leak, so no fall could be expected of one.")
    if not (segments := Segments(geography.network, layers.valves, shut)).valves:
        raise InputError(f"{geography.network.name} {NO_VALVES}")
    planner = _Planner(search, geography, layers, night, segments)
    stages = planner.chooser.choose(count)
    warnings = [*([CAUTIONS[search.state]] if search.state in CAUTIONS else []), *night.warnings]
    if not stages:
        warnings.append("No valves split this search area enough to be worth shutting. Sound its sections instead.")
    if unclear := [str(n) for n, stage in enumerate(stages, 1) if planner.clarity(stage.segments) < _CLEAR]:
        warnings.append(
            f"At step {', '.join(unclear)}, the leak is small beside the night use, so the fall may not tell."
        )
    for number, stage in enumerate(stages, 1):
        for node in np.flatnonzero(stage.segments[segments.of_node] & (geography.network.mean_demand_lps < 0)):
            inlet = geography.network.node_ids[node]
            warnings.append(
                f"Step {number} needs the import at {inlet} to be shut too, or that keeps its part supplied."
            )
    return StepTest(
        steps=list(map(planner.step, stages)),
        area_m=round(float(planner.chooser.area_m.sum()), 1),
        expected_area_m=round(planner.chooser.left_m(stages), 1),
        night_flow_lps=round(planner.night_flow_lps, 3),
        warnings=warnings,
    )


class _Planner:
    def __init__(self, search: Search, geography: Geography, layers: Layers, night: Night, segments: Segments) -> None:
        self._geography, self._layers, self._night, self._segments = geography, layers, night, segments
        network, self._flow_lps = geography.network, search.flow_lps or 0.0
        self._lengths_m, self._demand_lps = network.length_m[network.pipes], network.mean_demand_lps.clip(min=0)

        def by_segment(of_pipes: Floats) -> Floats:
            return np.bincount(segments.of_pipe, of_pipes, segments.count) * 1.0

        self._use_lps = np.bincount(segments.of_node, night.use_lps, segments.count)
        self._others = [(leak.flow_lps, by_segment(pipe_probabilities(network, leak))) for leak in night.other_leaks]
        self.night_flow_lps = float(night.use_lps.sum()) + self._flow_lps + sum(flow for flow, _ in self._others)
        self.chooser = CutChooser(
            segments,
            by_segment(pipe_probabilities(network, search.leak)),
            by_segment(self._lengths_m * np.isin(network.pipe_ids, search.area)),
            np.bincount(segments.of_node, self._demand_lps, segments.count) * 1.0,
            self.clarity,
        )

    def _fall(self, cut_off: Flags) -> tuple[float, float]:
        """Without the leak: the mean and the standard deviation."""
        fall_lps = float(self._use_lps[cut_off].sum())
        variance = (FLICKER * self.night_flow_lps) ** 2 + (USE_ERROR * fall_lps) ** 2
        for flow_lps, probability in self._others:
            chance = min(float(probability[cut_off].sum()), 1.0)
            fall_lps += chance * flow_lps
            variance += chance * (1 - chance + FLOW_ERROR**2) * flow_lps**2
        return fall_lps, math.sqrt(variance)

    def clarity(self, cut_off: Flags) -> float:
        """The chance that the fall lies nearer to the truth, less the chance that it does not."""
        return math.erf(self._flow_lps / self._fall(cut_off)[1] / math.sqrt(8))

    def step(self, stage: Stage) -> Step:
        network, segments, connections = self._geography.network, self._segments, self._night.connections
        numbers, at_nodes = np.flatnonzero(stage.segments[segments.of_pipe]), stage.segments[segments.of_node]
        pipes, (fall_lps, error_lps) = [network.pipe_ids[pipe] for pipe in numbers], self._fall(stage.segments)
        shares = self._demand_lps * at_nodes / max(self._demand_lps.sum(), 1e-9)
        valves = [segments.valves[valve] for valve in stage.valves]
        return Step(
            close=[valve.name for valve in valves],
            pipes=pipes,
            probability=round(float(self.chooser.probability[stage.segments].sum()), 6),
            valves=list(map(self._place, valves)),
            length_m=round(float(self._lengths_m[numbers].sum()), 1),
            streets=self._layers.streets_of(pipes),
            demand_share=round(float(shares.sum()), 4),
            connections=connections and round(connections * float(shares.sum())),
            large_users=[network.node_ids[node] for node in np.flatnonzero(shares > LARGE_USER)],
            fall_lps=round(fall_lps, 3),
            fall_with_leak_lps=round(fall_lps + self._flow_lps, 3),
            fall_error_lps=max(round(error_lps, 3), 0.001),
        )

    def _place(self, valve: Valve) -> dict[str, Any]:
        """It is drawn a few metres into its pipe, so that the map shows which of a junction's valves is meant."""
        geography, network = self._geography, self._geography.network
        link, node = network.link_index[valve.pipe], network.node_index[valve.node]
        point, length_m = geography.nodes[node], float(network.length_m[link])
        if length_m:
            inset_m = min(8.0, length_m / 4)
            point = geography.place(valve.pipe, inset_m if network.link_nodes[link, 0] == node else length_m - inset_m)
        beside = (network.link_ids[other] for other in np.flatnonzero((network.link_nodes == node).any(axis=1)))
        streets = self._layers.streets_of([valve.pipe]) or self._layers.streets_of(beside)
        about = {"valve": valve.name, "pipe": valve.pipe, "node": valve.node, "street": next(iter(streets), None)}
        return about | dict(zip("xy", point.tolist(), strict=True)) | geography.coordinates(point)


def _density(miss: float, scale: float) -> float:
    """Student's t of 4 degrees, but for a constant: night use has heavy tails."""
    return float((1 + (miss / scale) ** 2 / 4) ** -2.5 / scale)
