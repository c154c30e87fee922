"""A network with its sensors, as the file has it and as calibration corrects it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import FIELD_ACCURACY, FINE_ACCURACY, Solver, State
from leakloc.hydraulics.epanet.switches import EMPTY, FULL, IN_USE, TANK_MARGIN, Operation, Regime, observe_operation
from leakloc.hydraulics.gauges import Gauges
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import PUMP, Network
from leakloc.hydraulics.sensitivity import CUT_OFF_DROP_M
from leakloc.inference import settings
from leakloc.inference.cache import ArrayCache
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.parameters import Parameters
from leakloc.inference.model.state import StateSpace
from leakloc.inference.model.tanks import balance_gauges, tank_levels_m
from leakloc.readings import Readings, Sensor

SHUT_RESISTANCE = 1e9  # lets about as much through as a pipe that EPANET has closed
FIX_NETWORK = "Run `leakloc inspect` on it, and fix the model."


class Site:
    """Not for two threads at once. With `exact`, the only state is the file's own at time zero.

    Its `sensors` are the `installed` ones, followed by the tanks' water balances unless `balances` is false.
    """

    def __init__(
        self,
        network: Network,
        installed: tuple[Sensor, ...],
        exact: bool = False,
        operation: Operation | None = None,
        balances: bool = True,
    ) -> None:
        if not len(network.pipes) or not len(network.junctions):
            raise NetworkError(f"{network.name}: needs at least one pipe and one junction to look for leaks in.")
        sensors = (*installed, *(balance_gauges(network, installed) if balances and not exact else ()))
        self.network, self.installed, self.sensors, self.exact = network, installed, sensors, exact
        self.gauges, self.tags = Gauges(network, sensors), [sensor.tag for sensor in sensors]
        self.pump_meters = self.gauges.on_links[np.isin(self.gauges.links, network.pumps)]
        self.accuracy = FINE_ACCURACY if exact else FIELD_ACCURACY
        if exact:
            tanks, levels_m = (IN_USE,) * len(network.tanks), network.tank_levels_m[:, 0]
            self.operation = operation or Operation([self.solver.initial_regime + tanks], levels_m)
            multipliers = network.multipliers_at(np.zeros(1, int))[0]
        else:
            self.operation = operation or observe_operation(network)
            multipliers = np.array([pattern.mean() for pattern in network.patterns])
        self.regimes = self.operation.regimes
        self.switch_count = len(self.regimes[0]) - len(network.tanks)
        self.space = StateSpace(network, self.gauges, multipliers, self.operation.tank_mean_m)
        default = settings.EXACT_NOISE if exact else settings.SENSOR_NOISE
        self.sensor_noise = np.array([default if s.sigma is None else max(s.sigma, 1e-9) for s in sensors])
        self.parameters = Parameters(self.space, self.gauges, self.sensor_noise)

    def copy(self) -> Site:
        """The same site with EPANET projects of its own, for another thread."""
        return Site(self.network, self.installed, self.exact, self.operation, bool(len(self.gauges.tanks)))

    def widened(self, readings: Readings) -> Readings:
        """The installed sensors' readings, and an empty column for each tank's balance."""
        values = np.full((len(readings.values), len(self.sensors)), np.nan)
        values[:, : len(self.installed)] = readings.values[:, : len(self.installed)]
        return replace(readings, values=values)

    def levels_within_tanks(self, row: Floats) -> Flags:
        """The sensors that read a level which their tank may have, however far that is from its usual one."""
        network, (_, lowest, highest) = self.network, self.network.tank_levels_m.T
        levels_m, near_m = tank_levels_m(network, self.gauges, row[None])[0], settings.NEAR_LIMIT * (highest - lowest)
        within = network.tanks[(levels_m > lowest - near_m) & (levels_m < highest + near_m)]
        return np.isin(self.gauges.elements, within) & ~self.gauges.is_flow

    def unseen_pumps(self, read: Flags) -> list[str]:
        """The IDs of those that start and stop, and have no meter among the sensors that are `read`."""
        network, metered = self.network, self.gauges.links[read[self.gauges.on_links]]
        switching = [pump for slot, pump in enumerate(network.pumps) if len({each[slot] for each in self.regimes}) > 1]
        return [network.link_ids[pump] for pump in switching if pump not in metered]

    @cached_property
    def switch_zones(self) -> Ints:
        """For each entry of a regime, a number for the part of the network between pumps that it acts on."""
        network = self.network
        nodes = np.r_[network.link_nodes[self.solver.switches.links, 1], network.tanks]
        return PipeGraph(network, network.link_kinds != PUMP).parts()[nodes]

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.network, self.sensors, self.accuracy)

    @cached_property
    def leak_solver(self) -> LeakSolver:
        return LeakSolver(self.network, self.sensors, self.accuracy)

    @cached_property
    def as_drawn(self) -> Hydraulics:
        """Without any correction."""
        return Hydraulics(self, np.zeros(self.parameters.size))

    @cached_property
    def usual(self) -> OperatingPoint:
        """As drawn, at mean demand, with every tank in use and the switches that supply the most pipes."""
        regimes = (regime[: self.switch_count] + (IN_USE,) * len(self.network.tanks) for regime in self.regimes)
        points = (self.as_drawn.point(regime, self.space.mean) for regime in regimes)
        best = next(points)
        while not best.can_leak.all() and (point := next(points, None)):
            best = max(best, point, key=lambda point: int(point.can_leak.sum()))
        return best

    @cached_property
    def grid_steps(self) -> Floats:
        """How far each boundary may move at mean demand before another operating point is needed."""
        steps, heads = self.usual.grid_steps(), slice(self.space.sources.start, None)
        steps[heads] = np.minimum(steps, settings.HEAD_STEP_M * self.space.units)[heads]
        return steps


class Hydraulics:
    """A site with a vector of parameters, and perhaps with leaks and shut pipes. Several may share one site.

    `leaks_lps` is each junction's leakage at its usual pressure, and `shut` counts among the pipes. What is computed
    depends on these arguments alone, never on what was solved before.
    """

    def __init__(self, site: Site, vector: Floats, leaks_lps: Floats | None = None, shut: Ints | None = None) -> None:
        self.site, self.vector, self.leaks_lps, self.shut = site, vector, leaks_lps, shut
        network, parameters, space = site.network, site.parameters, site.space
        resistance, emitters = np.exp(parameters.log_resistance(vector)), network.emitters.copy()
        self._outflow_lps = vector[parameters.blocks["outflow"]]
        if shut is not None:
            resistance[shut] = SHUT_RESISTANCE
        if leaks_lps is not None:  # a negative leak is one that was counted as normal, and has stopped
            pressure_m = np.maximum(site.usual.junction_pressure_m, 1.0)
            emitters[network.junctions] += np.maximum(leaks_lps, 0.0) / pressure_m**network.emitter_exponent
            self._outflow_lps = self._outflow_lps + np.minimum(leaks_lps, 0.0)
        self.network = replace(network, resistance=resistance, emitters=emitters)
        factors = np.where(space.is_consumer[space.groups, None], np.exp(parameters.log_demand(vector)), 1.0)
        self._shares, self._offsets = space.shares * factors, vector[parameters.blocks["boundary"]]
        self._points: ArrayCache[OperatingPoint] = ArrayCache(300, entries=1000)
        self._switchings: ArrayCache[Floats] = ArrayCache(10, entries=10_000)

    def with_parameters(self, vector: Floats) -> Hydraulics:
        return Hydraulics(self.site, vector, self.leaks_lps, self.shut)

    def with_shut(self, pipe: int) -> Hydraulics:
        shut = np.array([*(() if self.shut is None else self.shut), pipe], int)
        return Hydraulics(self.site, self.vector, self.leaks_lps, shut)

    def on(self, site: Site) -> Hydraulics:
        """The same on a copy of the site."""
        return Hydraulics(site, self.vector, self.leaks_lps, self.shut)

    def with_leaks(self, outflows_lps: Floats, pressure_m: Floats) -> Hydraulics:
        """With further leaks, which lose these flows at these pressures. Both are per junction."""
        usual = np.maximum(self.site.usual.junction_pressure_m, 1.0) / np.maximum(pressure_m, 1.0)
        more = outflows_lps * np.where(outflows_lps > 0, usual**self.network.emitter_exponent, 1.0)
        return Hydraulics(self.site, self.vector, more if self.leaks_lps is None else self.leaks_lps + more, self.shut)

    def state(self, regime: Regime, boundaries: Floats) -> State:
        """What EPANET is given for these boundaries."""
        space, actual = self.site.space, self._within_tanks(regime, boundaries) + self._offsets
        demand_lps = actual[space.groups] @ self._shares + self._outflow_lps
        return State(demand_lps, actual[space.sources], regime, actual[space.regulators])

    def simulate(self, regime: Regime, boundaries: Floats) -> Floats:
        """The true pressures and flows at the sensors, by EPANET; NaN if it does not converge."""
        solver = self.site.solver
        solver.adopt(self.network)
        solver.set_state(self.state(regime, boundaries))
        solver.restart()
        return solver.read() if solver.solve() else np.full(len(self.site.sensors), np.nan)

    def switching(self, point: OperatingPoint, regime: Regime) -> Floats:
        """(sensors,): what another regime does to the readings at this point; 0 if EPANET cannot solve it."""
        site = self.site

        def make() -> Floats:
            values = self.simulate(regime, point.boundaries)
            values[values < -CUT_OFF_DROP_M] = 0.0  # its main has drained
            # Only a tank's flow counts here, and not that its level is at the limit.
            moved = (self._within_tanks(regime, point.boundaries) - point.boundaries)[site.space.is_tank]
            return np.nan_to_num(values - point.values - moved @ point.to_state[1:][site.space.is_tank])

        if regime == point.regime:
            return np.zeros(len(site.sensors))
        return self._switchings.get((point.regime, point.boundaries.tobytes(), regime), make)

    def point(self, regime: Regime, boundaries: Floats) -> OperatingPoint:
        """The operating point at these boundaries, or as near them as EPANET can solve."""
        return self._points.get((regime, boundaries.tobytes()), lambda: self._linearise(regime, boundaries))

    def _linearise(self, regime: Regime, wanted: Floats) -> OperatingPoint:
        site, space = self.site, self.site.space
        if not site.exact:  # consumers draw water
            wanted = np.where(space.is_consumer, np.maximum(wanted, settings.LEVEL_RANGE[0] * space.mean), wanted)
        # A regime may have no solution, as when a shut main leaves a district without a source. Another then stands in.
        for tried, share in product(dict.fromkeys([regime, *site.regimes]), (1.0, 0.9, 0.5, 0.0)):
            boundaries = self._within_tanks(tried, space.mean + share * (wanted - space.mean))
            if np.isfinite(values := self.simulate(tried, boundaries)).all():
                solution = site.solver.solution()
                return OperatingPoint(
                    self.network, site.gauges, space, self._shares, tried, boundaries, solution, values
                )
        if self is not site.as_drawn:  # corrections that EPANET cannot solve are no fault of the user's model
            return site.as_drawn.point(regime, wanted)
        raise NetworkError(f"{site.network.name}: the hydraulics do not converge. {FIX_NETWORK}")

    def _within_tanks(self, regime: Regime, boundaries: Floats) -> Floats:
        """A tank stands at a limit if the regime says so, and otherwise short of them, where EPANET would shut it."""
        site, space, network = self.site, self.site.space, self.site.network
        if site.exact or not len(network.tanks):
            return boundaries
        _, lowest, highest = network.tank_levels_m.T + network.elevation_m[network.tanks]
        margin, states = TANK_MARGIN * (highest - lowest), np.array(regime[site.switch_count :])
        in_use, within = np.clip(boundaries[space.is_tank], lowest + margin, highest - margin), boundaries.copy()
        within[space.is_tank] = np.select([states == FULL, states == EMPTY], [highest, lowest], in_use)
        return within

    def readings(self, point: OperatingPoint, boundaries: Floats) -> Floats:
        """(rows, sensors): what the sensors show at boundaries near this point, with their own errors."""
        values = point.predict(boundaries)
        return values + self.site.parameters.sensor_bias(self.vector, values, self.site.space.level_of(boundaries))
