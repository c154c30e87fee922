"""A network that differs from its model, and what its sensors read: single snapshots, or a series in time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.extended import ExtendedRun
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import FINE_ACCURACY, Solver, State
from leakloc.hydraulics.gauges import Gauges
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import DAY_S, LEAK_EXPONENT, WEEK_S, Network
from leakloc.inference.model.site import SHUT_RESISTANCE
from leakloc.inference.model.state import A_MONDAY
from leakloc.readings import Readings, Sensor
from leakloc.readings.records import Times

AREAS = 8  # of junctions around random centres, whose demands vary together
AREA_DAYS, HABIT_DAYS, DRIFT_DAYS = 2 / 24, 4 / 24, 60.0  # the time that each variation takes to change
LEAST_PRESSURE_M = 1.0  # for turning a flow into an emitter


@dataclass(frozen=True)
class ModelErrors:
    """What is wrong with the model and stays wrong. Each is uniform within these bounds, and a share unless in m."""

    roughness: float = 0.1
    bore: float = 0.03
    demand: float = 0.1  # of each junction
    offset_m: float = 0.2  # of each pressure, head and level sensor
    meter_gain: float = 0.0
    pattern: float = 0.0  # of each area's demand, by time of day; in a series only


@dataclass(frozen=True)
class Variation:
    """What changes between readings. Standard deviations, as shares of demand."""

    junction: float = 0.1  # anew in each reading
    area: float = 0.0  # anew in each snapshot; in a series, over about two hours
    day: float = 0.0  # of all demand, from day to day; this and the next two are for a series
    drift: float = 0.0  # of each area, over about two months
    season: float = 0.0  # the amplitude of a yearly wave that is lowest on 1 January
    sensor: float = 1.0  # times each sensor's sigma; one without a sigma has no noise
    levels: tuple[float, float] = (0.6, 1.0)  # of demand, for a snapshot that is given no state


NO_ERRORS = ModelErrors(0.0, 0.0, 0.0, 0.0)
NO_VARIATION = Variation(junction=0.0, sensor=0.0, levels=(1.0, 1.0))


class SimulatedLeak(NamedTuple):
    """Days count from the start of a series. In a series the flow follows the root of the pressure."""

    pipe: str
    fraction: float = 0.5  # of the pipe's length, from its start node
    flow_lps: float = 0.0  # in a series: when fully grown, at the pressure of mean demand
    emitter: float | None = None  # L/s per m^0.5, in place of the flow
    start_day: float = -math.inf
    growth_days: float = 0.0  # in which the hole widens steadily, so that the flow grows with the square of time
    end_day: float = math.inf

    def grown(self, days: Floats) -> Floats:
        """The share of its full size."""
        width = np.clip((days - self.start_day) / self.growth_days, 0, 1) if self.growth_days else 1.0
        return np.where((days >= self.start_day) & (days < self.end_day), np.square(width), 0.0)


class Closure(NamedTuple):
    """A pipe that is shut, or only throttled, for a part of a series."""

    pipe: str
    start_day: float
    end_day: float = math.inf
    resistance: float = SHUT_RESISTANCE  # times its own


class Snapshot(NamedTuple):
    values: Floats  # in m and L/s; NaN if EPANET did not converge, or the leak had no pressure
    flow_lps: float


class Series(NamedTuple):
    readings: Readings
    leak_lps: Floats  # (rows, leaks)


class Simulator:
    """One true network, drawn from `seed`. `rng` gives all that varies, and is derived from `seed` unless given.

    `throttled` multiplies the resistance of some pipes; `SHUT_RESISTANCE` shuts one. `background_lps` is leakage along
    all mains at mean demand, which follows the pressure to the power `background_exponent`. `demands` (a factor per
    junction), `offsets` and `gains` (per sensor) are the drawn errors, and may be changed in place.
    """

    def __init__(
        self,
        network: Network,
        sensors: Sequence[Sensor],
        errors: ModelErrors = ModelErrors(),
        variation: Variation = Variation(),
        *,
        seed: int = 0,
        rng: np.random.Generator | None = None,
        throttled: Mapping[str, float] | None = None,
        background_lps: float = 0.0,
        background_exponent: float = 1.0,
        accuracy: float = FINE_ACCURACY,
    ) -> None:
        self.sensors, self.variation, self._accuracy = tuple(sensors), variation, accuracy
        self.rng, truth = rng or np.random.default_rng([seed, 1]), np.random.default_rng(seed)
        is_flow, pipes, junctions = Gauges(network, sensors).is_flow, len(network.pipes), len(network.junctions)
        self._bores = 1 + errors.bore * truth.uniform(-1, 1, pipes)
        self._roughness = 1 + errors.roughness * truth.uniform(-1, 1, pipes)
        self.demands = 1 + errors.demand * truth.uniform(-1, 1, junctions)
        self.offsets = errors.offset_m * truth.uniform(-1, 1, len(sensors)) * ~is_flow
        self.gains = 1 + errors.meter_gain * truth.uniform(-1, 1, len(sensors)) * is_flow
        self._centres = truth.choice(junctions, min(AREAS, junctions), replace=False)
        self._habits = errors.pattern * truth.uniform(-1, 1, (AREAS, round(1 / HABIT_DAYS)))
        self._sigma = np.array([sensor.sigma or 0.0 for sensor in sensors])

        self._resistance = np.ones(pipes) if network.resistance is None else network.resistance.copy()
        for pipe, factor in (throttled or {}).items():
            self._resistance[network.pipe_ids.index(pipe)] *= factor
        self.network = replace(network, resistance=self._resistance)
        if background_lps:
            self.network = self._with_background(background_lps, background_exponent)

    @cached_property
    def solver(self) -> LeakSolver:
        solver = LeakSolver(self.network, self.sensors, self._accuracy)
        solver.scale_pipes(self._bores, self._roughness)
        return solver

    @cached_property
    def areas(self) -> Ints:
        """The number of each junction's area."""
        nearest = PipeGraph(self.network).nearest(self._centres)[self.network.junctions]
        return np.asarray((nearest[:, None] == self._centres).argmax(axis=1))

    @cached_property
    def usual_pressure_m(self) -> Floats:
        """Of each junction at mean demand, before any leakage is added."""
        network = self.network
        with closing(Solver(network, accuracy=self._accuracy)) as solver:
            solver.scale_pipes(self._bores, self._roughness)
            solver.simulate(State.scaled(network, self.demands, [pattern.mean() for pattern in network.patterns]))
            pressure_m = (solver.solution().head_m - network.elevation_m) * network.specific_gravity
        return np.maximum(pressure_m[network.junctions], LEAST_PRESSURE_M)

    def _with_background(self, flow_lps: float, exponent: float) -> Network:
        """EPANET has one exponent for all emitters, so the model's own take this one, at their usual flows."""
        network, pressure_m = self.network, self.usual_pressure_m
        ends, lengths = network.link_nodes[network.pipes].ravel(), network.length_m[network.pipes].repeat(2)
        mains = np.bincount(ends, lengths, len(network.node_ids))[network.junctions]
        emitters = network.emitters.copy()
        emitters[network.junctions] *= pressure_m ** (network.emitter_exponent - exponent)
        emitters[network.junctions] += mains * flow_lps / (mains @ pressure_m**exponent)
        return replace(network, emitters=emitters, emitter_exponent=exponent)

    def snapshot(self, leak: SimulatedLeak | None = None, state: State | None = None) -> Snapshot:
        """`state` is as the model has it; by default that of time zero, at a level within `variation.levels`."""
        solver, variation = self.solver, self.variation
        factors = self._demand_factors()
        if variation.area:
            factors *= self.rng.normal(1, variation.area, AREAS)[self.areas]
        state = state or State.scaled(self.network, self.rng.uniform(*variation.levels))
        demand_lps = State.scaled(self.network).demand_lps if state.demand_lps is None else state.demand_lps
        solver.set_state(replace(state, demand_lps=factors * np.asarray(demand_lps)))
        if leak is None:
            solved = solver.solve_flow(0.0)
        else:
            solver.place(self.network.link_index[leak.pipe], leak.fraction)
            solved = solver.solve_flow(leak.flow_lps) if leak.emitter is None else solver.solve_emitter(leak.emitter)
            solved &= solver.leak_pressure_m > 0
        values = self._as_logged(solver.read())
        return Snapshot(values if solved else values * np.nan, solver.leak_flow_lps if leak else 0.0)

    def series(
        self,
        start: str | np.datetime64,
        days: float,
        leaks: Sequence[SimulatedLeak] = (),
        closures: Sequence[Closure] = (),
        step_s: int = 900,
    ) -> Series:
        """The model runs with its own controls and tanks, from the Monday before, on which its patterns start.

        A leak is shared between its pipe's two ends, by its nearness to each, which is right to the first order.
        """
        network, rows = self.network, round(days * DAY_S / step_s)
        times = np.asarray(start, "datetime64[ms]") + np.arange(rows) * np.timedelta64(step_s, "s")
        elapsed_s = ((times - A_MONDAY) // np.timedelta64(1, "s") - network.start_clock_s) % WEEK_S
        multipliers, base_lps = network.multipliers_at(elapsed_s), network.base_demand_lps[:, network.junctions]
        by_area, day = self._area_factors(times), np.arange(rows) * step_s / DAY_S
        ends, coefficients = self._leak_emitters(leaks)
        grown = np.array([leak.grown(day) for leak in leaks]).reshape(len(leaks), rows)
        values, lost = np.empty((rows, len(self.sensors))), np.empty((rows, len(leaks)))
        pressure_m = self.usual_pressure_m[ends]
        with closing(ExtendedRun(network, self.sensors, int(elapsed_s[0]), step_s, rows)) as run:
            run.scale_pipes(self._bores, self._roughness)
            for row in range(rows):
                demand_lps = multipliers[row] @ base_lps
                demand_lps *= np.where(demand_lps > 0, by_area[row, self.areas], 1.0) * self._demand_factors()
                # Where the network's emitters have another exponent, match the leak's at the last pressure.
                matching = np.maximum(pressure_m, LEAST_PRESSURE_M) ** (LEAK_EXPONENT - network.emitter_exponent)
                sizes, emitters = coefficients * grown[:, row, None] * matching, network.emitters[network.junctions]
                np.add.at(emitters, ends, sizes)
                values[row] = self._as_logged(run.solve(demand_lps, emitters, self._closed(closures, day[row])))
                pressure_m = np.reshape([run.pressure_m(end) for end in ends.ravel().tolist()], ends.shape)
                lost[row] = (sizes * np.maximum(pressure_m, 0) ** network.emitter_exponent).sum(axis=1)
                run.advance()
        return Series(Readings(values, times), lost)

    def close(self) -> None:
        if "solver" in vars(self):
            self.solver.close()

    def _demand_factors(self) -> Floats:
        return self.demands * np.maximum(self.rng.normal(1, self.variation.junction, len(self.demands)), 0.0)

    def _as_logged(self, values: Floats) -> Floats:
        """A meter on a stopped pump or a closed pipe shows exactly 0."""
        errors = self.offsets + self.rng.normal(0, self.variation.sensor * self._sigma)
        return values * self.gains + errors * (values != 0)

    def _area_factors(self, times: Times) -> Floats:
        """(rows, areas): what multiplies the patterns."""
        variation, days = self.variation, (times - times[0].astype("datetime64[Y]")) / np.timedelta64(1, "D")
        knots = np.arange(self._habits.shape[1]) * HABIT_DAYS
        habits = np.column_stack([np.interp(days, knots, habit, period=1) for habit in self._habits])
        own = variation.area * self._wander(days / AREA_DAYS) + variation.drift * self._wander(days / DRIFT_DAYS)
        shared = variation.day * self._wander(days)[:, 0] - variation.season * np.cos(2 * np.pi * days / 365)
        return np.maximum(1 + habits + own, 0.0) * np.maximum(1 + shared, 0.0)[:, None]

    def _wander(self, steps: Floats) -> Floats:
        """(rows, areas): smooth noise of unit variance that takes one step to change."""
        whole, part = np.divmod(steps - steps[0] + self.rng.random(), 1)
        knots, angle = self.rng.standard_normal((int(whole[-1]) + 2, AREAS)), np.pi / 2 * part[:, None]
        return knots[whole.astype(int)] * np.cos(angle) + knots[whole.astype(int) + 1] * np.sin(angle)

    def _leak_emitters(self, leaks: Sequence[SimulatedLeak]) -> tuple[Ints, Floats]:
        """Each of shape (leaks, 2): junctions, and their coefficients. A source's share goes to the other end."""
        network = self.network
        ends = network.link_nodes[np.array([network.link_index[leak.pipe] for leak in leaks], int)]
        ends = np.where(ends < len(network.junctions), ends, ends[:, ::-1])
        shares = np.reshape([(1 - leak.fraction, leak.fraction) for leak in leaks], ends.shape)
        roots = (shares * self.usual_pressure_m[ends] ** LEAK_EXPONENT).sum(axis=1)
        whole = [leak.emitter or leak.flow_lps / root for leak, root in zip(leaks, roots, strict=True)]
        return ends, shares * np.array(whole)[:, None]

    def _closed(self, closures: Sequence[Closure], day: float) -> Floats:
        resistance = self._resistance.copy()
        for closure in closures:
            if closure.start_day <= day < closure.end_day:
                resistance[self.network.pipe_ids.index(closure.pipe)] *= closure.resistance
        return resistance
