"""A network with its sensors, as the file has it and as calibration corrects it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import FIELD_ACCURACY, FINE_ACCURACY, Solver, State
from leakloc.hydraulics.epanet.switches import TANK_MARGIN, Operation, Regime, observe_operation
from leakloc.hydraulics.gauges import Gauges
from leakloc.hydraulics.network import Network
from leakloc.inference import settings
from leakloc.inference.cache import ArrayCache
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.parameters import Parameters
from leakloc.inference.model.state import StateSpace
from leakloc.readings import Sensor

SHUT_RESISTANCE = 1e9  # lets about as much through as a pipe that EPANET has closed
FIX_NETWORK = "Run `leakloc inspect` on it, and fix the model."


class Site:
    """Not for two threads at once. With `exact`, the only state is the file's own at time zero."""

    def __init__(
        self, network: Network, sensors: tuple[Sensor, ...], exact: bool = False, operation: Operation | None = None
    ) -> None:
        if not len(network.pipes) or not len(network.junctions):
            raise NetworkError(f"{network.name}: needs at least one pipe and one junction to look for leaks in.")
        self.network, self.sensors, self.exact = network, sensors, exact
        self.gauges, self.tags = Gauges(network, sensors), [sensor.tag for sensor in sensors]
        self.accuracy = FINE_ACCURACY if exact else FIELD_ACCURACY
        if exact:
            self.operation = operation or Operation([self.solver.initial_regime], network.tank_levels_m[:, 0])
            multipliers = network.multipliers_at(np.zeros(1, int))[0]
        else:
            self.operation = operation or observe_operation(network)
            multipliers = np.array([pattern.mean() for pattern in network.patterns])
        self.regimes = self.operation.regimes
        self.space = StateSpace(network, self.gauges, multipliers, self.operation.tank_mean_m)
        default = settings.EXACT_NOISE if exact else settings.SENSOR_NOISE
        self.sensor_noise = np.array([default if s.sigma is None else max(s.sigma, 1e-9) for s in sensors])
        self.parameters = Parameters(self.space, self.gauges, self.sensor_noise)

    def copy(self) -> Site:
        """The same site with EPANET projects of its own, for another thread."""
        return Site(self.network, self.sensors, self.exact, self.operation)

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
        """As drawn, at mean demand, in the regime that supplies the most pipes."""
        points = (self.as_drawn.point(regime, self.space.mean) for regime in self.regimes)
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
        self._points: ArrayCache[OperatingPoint] = ArrayCache(300, entries=400)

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
        space, actual = self.site.space, boundaries + self._offsets
        demand_lps = actual[space.groups] @ self._shares + self._outflow_lps
        return State(demand_lps, actual[space.sources], regime, actual[space.regulators])

    def simulate(self, regime: Regime, boundaries: Floats) -> Floats:
        """The true pressures and flows at the sensors, by EPANET; NaN if it does not converge."""
        solver = self.site.solver
        solver.adopt(self.network)
        solver.set_state(self.state(regime, boundaries))
        solver.restart()
        return solver.read() if solver.solve() else np.full(len(self.site.sensors), np.nan)

    def point(self, regime: Regime, boundaries: Floats) -> OperatingPoint:
        """The operating point at these boundaries, or as near them as EPANET can solve."""
        return self._points.get((regime, boundaries.tobytes()), lambda: self._linearise(regime, boundaries))

    def _linearise(self, regime: Regime, wanted: Floats) -> OperatingPoint:
        site, space = self.site, self.site.space
        wanted = self._possible(wanted)
        # A regime may have no solution, as when a shut main leaves a district without a source. Another then stands in.
        for tried, share in product(dict.fromkeys([regime, *site.regimes]), (1.0, 0.9, 0.5, 0.0)):
            boundaries = space.mean + share * (wanted - space.mean)
            if np.isfinite(values := self.simulate(tried, boundaries)).all():
                solution = site.solver.solution()
                return OperatingPoint(
                    self.network, site.gauges, space, self._shares, tried, boundaries, solution, values
                )
        if self is not site.as_drawn:  # corrections that EPANET cannot solve are no fault of the user's model
            return site.as_drawn.point(regime, wanted)
        raise NetworkError(f"{site.network.name}: the hydraulics do not converge. {FIX_NETWORK}")

    def _possible(self, boundaries: Floats) -> Floats:
        """Consumers draw water, and tanks stay short of full and empty, at which EPANET would shut them."""
        site, space, network = self.site, self.site.space, self.site.network
        if site.exact:
            return boundaries
        boundaries = np.where(
            space.is_consumer, np.maximum(boundaries, settings.LEVEL_RANGE[0] * space.mean), boundaries
        )
        _, lowest, highest = network.tank_levels_m.T + network.elevation_m[network.tanks]
        margin = TANK_MARGIN * (highest - lowest)
        boundaries[space.is_tank] = np.clip(boundaries[space.is_tank], lowest + margin, highest - margin)
        return boundaries

    def readings(self, point: OperatingPoint, boundaries: Floats) -> Floats:
        """(rows, sensors): what the sensors show at boundaries near this point, with their own errors."""
        values = point.predict(boundaries)
        return values + self.site.parameters.sensor_bias(self.vector, values, self.site.space.level_of(boundaries))
