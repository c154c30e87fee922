"""Steady-state solves of one open EPANET project, each starting warm from the one before."""

from __future__ import annotations

from collections.abc import Sequence
from ctypes import byref, c_double, c_long
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.switches import Regime, Switches
from leakloc.hydraulics.gauges import Gauge, Gauges
from leakloc.hydraulics.network import LPS_PER_FLOW_UNIT, PIPE, TANK, Network, metres_per_length_unit

FINE_ACCURACY = 1e-8  # the least that EPANET takes; at its usual 1e-3 the error exceeds a small leak's signal
FIELD_ACCURACY = 1e-5  # Newton's next step would be far smaller, and so is far below any sensor's noise
LOOSEST_ACCURACY = 1e-3
MIN_TRIALS = 100
ROUNDING_M = 1e-9  # EPANET refuses a level that rounding has put outside its tank


@dataclass(frozen=True, eq=False)
class State:
    """All that EPANET is given for one solve. What is None stays as the file has it at time zero."""

    demand_lps: Floats | None = None  # per junction
    head_m: Floats | None = None  # per source
    regime: Regime | None = None
    adjustments: Floats | None = None  # per regulator: added to its setting, in m, L/s or relative speed

    @classmethod
    def scaled(
        cls,
        network: Network,
        level: float | Floats = 1.0,
        multipliers: Sequence[float] | Floats | None = None,
        regime: Regime | None = None,
        tank_levels_m: Sequence[float] | Floats | None = None,
    ) -> State:
        """The file's demands times `level`, which may be one per junction, at these values of the patterns."""
        patterns = network.multipliers_at(np.zeros(1, int))[0] if multipliers is None else np.asarray(multipliers)
        tanks = network.tank_levels_m[:, 0] if tank_levels_m is None else np.asarray(tank_levels_m)
        demand_lps = level * (patterns @ network.base_demand_lps[:, network.junctions])
        return cls(demand_lps, network.heads_at(patterns, tanks), regime)


@dataclass(frozen=True)
class Solution:
    """Every node and link of one solve."""

    head_m: Floats
    outflow_lps: Floats  # demand met, and emitters
    flow_lps: Floats
    link_states: Ints
    settings: Floats  # a pump's is its speed, and a pipe's 0

    @property
    def shut(self) -> Flags:
        return self.link_states <= en.CLOSED

    @property
    def closed(self) -> Flags:
        """Those of the shut links that were told to be."""
        return np.equal(self.link_states, en.CLOSED)

    @property
    def active(self) -> Flags:
        """The valves that hold their setting."""
        return np.equal(self.link_states, en.ACTIVE)


class Solver:
    """Solves a network in any operating state, with an extra outflow at one junction if asked."""

    def __init__(self, network: Network, sensors: Sequence[Gauge] = (), accuracy: float = FINE_ACCURACY) -> None:
        self.network, self.gauges = network, Gauges(network, sensors)
        self._lps, self._metres = LPS_PER_FLOW_UNIT[network.flow_units], metres_per_length_unit(network.flow_units)
        self._project = project = en.Project(network.text)
        self._clock, self._statistic = c_long(), c_double()
        project.call("setoption", en.TRIALS, max(float(MIN_TRIALS), project.number("getoption", en.TRIALS)))
        project.call("setoption", en.UNBALANCED, -1.0)
        self._resistance = np.ones(len(network.link_ids))
        self._prepare()
        self._node_numbers = self._number_nodes()
        self._heads = project.reader("getnodevalue", self._node_numbers[self.gauges.nodes], en.HEAD)
        self._flows = project.reader("getlinkvalue", self.gauges.links + 1, en.FLOW)
        self._tank_inflows = project.reader("getnodevalue", self._node_numbers[self.gauges.tanks], en.DEMAND)
        self._outflow: tuple[int, float] | None = None  # junction, L/s
        self._start()
        self.accuracy = self._reachable(accuracy)
        project.call("setoption", en.ACCURACY, self.accuracy)
        self.switches = Switches(project, network)
        self.initial_regime = self.switches.read()
        self.switches.take_over()
        self._take_over_patterns()
        self._file_state = State.scaled(network)
        self._emitters = np.full(len(network.junctions), np.nan)
        self._demand_lps, self._head_m = np.zeros(len(network.junctions) + 1), np.full(len(network.sources), np.nan)
        self.adopt(network)
        self.set_state(State())

    def _take_over_patterns(self) -> None:
        """Leave each junction one demand and no pattern, so that a state can set any demand and any head."""
        project = self._project
        project.call("setoption", en.DEMAND_MULTIPLIER, 1.0)
        for number in range(1, project.integer("getcount", en.NODE_COUNT) - len(self.network.sources) + 1):
            for category in range(project.integer("getnumdemands", number), 0, -1):
                project.call("deletedemand", number, category)
            project.call("adddemand", number, 0.0, b"", b"")
        for node in np.flatnonzero(self.network.head_patterns).tolist():
            project.call("setnodevalue", int(self._node_numbers[node]), en.NODE_PATTERN, 0.0)

    def adopt(self, network: Network) -> None:
        """Take the resistances and the emitters of a calibrated copy of the network."""
        self.network, resistance = network, np.ones(len(network.link_ids))
        resistance[network.pipes] = 1.0 if network.resistance is None else network.resistance
        changed, self._resistance = np.flatnonzero(resistance != self._resistance), resistance
        for link in changed.tolist():
            self._resize(link)
        emitters = network.emitters[network.junctions]
        for junction in np.flatnonzero(emitters != self._emitters).tolist():
            in_file_units = emitters[junction] * network.pressure_unit_m**network.emitter_exponent / self._lps
            self._project.call("setnodevalue", junction + 1, en.EMITTER, float(in_file_units))
        self._emitters = emitters

    def _resize(self, pipe: int) -> None:
        self._set_length(pipe + 1, pipe, 1.0)

    def _set_length(self, number: int, pipe: int, share: float) -> None:
        """Give a link this share of a pipe's resistance. Every head-loss law is proportional to the length."""
        share *= self._resistance[pipe]
        self._set_link(number, en.LENGTH, self.network.length_m[pipe] * share / self._metres)
        # EPANET takes no minor loss of exactly 0 through this call.
        self._set_link(number, en.MINOR_LOSS, max(self.network.minor_loss[pipe] * share, 1e-30))

    def _prepare(self) -> None:
        """Change the network before the first solve."""

    def _number_nodes(self) -> Ints:
        return np.arange(1, len(self.network.node_ids) + 1)

    def _start(self) -> None:
        try:
            self._project.call("openH")
        except en.EpanetError as error:
            linked = set(self.network.link_nodes.ravel().tolist())
            loose = [name for node, name in enumerate(self.network.node_ids) if node not in linked]
            cause = f"no link reaches node {', '.join(loose[:5])}" if loose else str(error)
            raise NetworkError(f"{self.network.name}: cannot be solved: {cause}. Fix the network model.") from None
        self.restart()

    def _reachable(self, wanted: float) -> float:
        """Large networks never reach the finest accuracy: find where rounding stops this one."""
        if self.network.pressure_driven:  # each run starts from full demands, so its last step is no measure of that
            while wanted < LOOSEST_ACCURACY:
                self._project.call("setoption", en.ACCURACY, wanted)
                if self._iterate() <= wanted:
                    return wanted
                wanted *= 10
            return LOOSEST_ACCURACY
        self._project.call("setoption", en.ACCURACY, max(wanted, 1e-6))
        self._iterate()  # first come close, as some valves converge slowly, and that is no rounding
        self._project.call("setoption", en.ACCURACY, LOOSEST_ACCURACY)
        errors = [self._iterate() for _ in range(12)]
        return float(np.clip(10 * max(errors[-4:]), wanted, LOOSEST_ACCURACY))

    def set_state(self, state: State) -> None:
        demand_lps = self._file_state.demand_lps if state.demand_lps is None else state.demand_lps
        head_m = self._file_state.head_m if state.head_m is None else state.head_m
        assert demand_lps is not None and head_m is not None
        changed = np.flatnonzero(demand_lps != self._demand_lps[:-1])
        self._demand_lps[:-1] = demand_lps
        set_demand, handle = self._project.lib.EN_setbasedemand, self._project.handle
        for junction, base in zip(changed.tolist(), (demand_lps[changed] / self._lps).tolist(), strict=True):
            set_demand(handle, junction + 1, 1, c_double(base))
        for source in np.flatnonzero(head_m != self._head_m).tolist():
            self._set_head(int(self.network.sources[source]), float(head_m[source]))
        self._head_m = head_m.copy()
        adjustments = np.zeros(len(self.network.regulators)) if state.adjustments is None else state.adjustments
        if self.switches.set(state.regime or self.initial_regime, adjustments):
            self._project.call("initH", en.KEEP_FLOWS)
        self._apply_outflow()

    def _set_head(self, node: int, head_m: float) -> None:
        network, number = self.network, int(self._node_numbers[node])
        if network.node_kinds[node] != TANK:
            self._project.call("setnodevalue", number, en.ELEVATION, head_m / self._metres)
            return
        _, low, high = network.tank_levels_m[network.tanks.searchsorted(node)].tolist()
        if high - low > 2 * ROUNDING_M:  # otherwise it has one level only, at which EPANET keeps it shut
            level = min(max(head_m - float(network.elevation_m[node]), low + ROUNDING_M), high - ROUNDING_M)
            self._project.call("setnodevalue", number, en.TANK_LEVEL, level / self._metres)

    def set_outflow(self, junction: int | None, flow_lps: float = 0.0) -> None:
        """Draw a fixed flow at one junction, beside its demand. This ends the outflow set before."""
        self._apply_outflow(0.0)
        self._outflow = None if junction is None else (int(junction), flow_lps)
        self._apply_outflow()

    def _apply_outflow(self, factor: float = 1.0) -> None:
        if self._outflow:
            junction, flow_lps = self._outflow
            self._draw(junction, factor * flow_lps)

    def _draw(self, junction: int, flow_lps: float) -> None:
        self._project.call("setbasedemand", junction + 1, 1, float((self._demand_lps[junction] + flow_lps) / self._lps))

    def _iterate(self) -> float:
        """Run EPANET's Newton iteration, and return the relative flow change of its last step."""
        lib, handle = self._project.lib, self._project.handle
        if lib.EN_runH(handle, byref(self._clock)) >= en.FIRST_ERROR:
            return np.inf
        lib.EN_getstatistic(handle, en.RELATIVE_ERROR, byref(self._statistic))
        error = self._statistic.value
        return error if error >= 0 else np.inf  # NaN is no convergence

    def restart(self) -> None:
        """Forget the last solution, so that what follows does not depend on what went before."""
        self._project.call("initH", en.RESET_FLOWS)

    def solve(self) -> bool:
        """Solve, and say whether it converged."""
        if self._outflow and self._outflow[1] and self.network.pressure_driven:
            return self._converge_unstarved(*self._outflow, *self.network.pressure_driven)
        return self._converge()

    def _converge_unstarved(
        self, junction: int, flow_lps: float, minimum_m: float, required_m: float, exponent: float
    ) -> bool:
        """EPANET would starve the outflow as it does any demand, so lower its junction by the required pressure.

        The junction's own demand and emitter then draw too much. The secant method finds how much to take off.
        """
        project, network = self._project, self.network
        demand_lps = max(float(self._demand_lps[junction]), 0.0)
        emitter = float(self._emitters[junction]) if junction < len(self._emitters) else 0.0

        def excess_lps(pressure_m: float) -> float:
            supply = min(max((pressure_m - minimum_m) / (required_m - minimum_m), 0.0), 1.0)
            emitted = (pressure_m + required_m) ** network.emitter_exponent - pressure_m**network.emitter_exponent
            return float(demand_lps * (1 - supply**exponent) + emitter * emitted)

        elevation = project.number("getnodevalue", junction + 1, en.ELEVATION)
        lowered = elevation - required_m / network.specific_gravity / self._metres
        project.call("setnodevalue", junction + 1, en.ELEVATION, lowered)
        try:
            taken_off, step, last_miss = excess_lps(required_m), 0.0, 0.0
            for _ in range(MIN_TRIALS):
                self._draw(junction, flow_lps - taken_off)
                if not self._converge():
                    return False
                miss = excess_lps(max(self.pressure_m(junction) - required_m, 0.0)) - taken_off
                if abs(miss) < 1e-7 + 10 * self.accuracy * abs(flow_lps):
                    return True
                slope = max((last_miss - miss) / step, 1.0) if step else 1.0
                step, last_miss = miss / slope, miss
                taken_off += step
            return False
        finally:
            project.call("setnodevalue", junction + 1, en.ELEVATION, elevation)

    def _converge(self) -> bool:
        """A warm start that fails is tried again cold."""
        if self._iterate() <= self.accuracy:
            return True
        self.restart()
        # Rounding alone can keep a single scenario just above a very fine accuracy.
        if self._iterate() <= max(self.accuracy, FIELD_ACCURACY):
            return True
        self.restart()
        return False

    def read(self) -> Floats:
        """What each sensor shows, in m or L/s."""
        gauges = self.gauges
        at_nodes = (self._heads() * self._metres - gauges.datum_m) * gauges.scale
        if len(at_nodes) == len(gauges):
            return at_nodes
        values = np.empty(len(gauges))
        values[gauges.on_nodes], values[gauges.on_links] = at_nodes, self._flows() * self._lps
        values[gauges.on_tanks] = self._tank_inflows() * self._lps
        return values

    def simulate(self, state: State) -> Floats:
        """What each sensor shows in this state; NaN if the solve does not converge."""
        self.set_state(state)
        return self.read() if self.solve() else np.full(len(self.gauges), np.nan)

    def pressure_m(self, junction: int) -> float:
        return self._project.number("getnodevalue", int(junction) + 1, en.PRESSURE) * self.network.pressure_unit_m

    def solution(self) -> Solution:
        heads, outflows, flows, states, of_others = (read() for read in self._everything)
        settings = np.zeros(len(flows))
        settings[self.network.link_kinds > PIPE] = of_others
        return Solution(heads * self._metres, outflows * self._lps, flows * self._lps, states.astype(int), settings)

    @cached_property
    def _everything(self) -> list[en.Reader]:
        project, links = self._project, range(1, len(self.network.link_ids) + 1)
        return [
            *(project.reader("getnodevalue", self._node_numbers, code) for code in (en.HEAD, en.DEMAND)),
            *(project.reader("getlinkvalue", links, code) for code in (en.FLOW, en.LINK_STATE)),
            project.reader("getlinkvalue", np.flatnonzero(self.network.link_kinds > PIPE) + 1, en.SETTING),
        ]

    def scale_pipes(self, diameter: Floats, roughness: Floats) -> None:
        """Multiply each pipe's bore and roughness coefficient, to simulate a network that differs from its model."""
        for pipe, bore, rough in zip(self.network.pipes.tolist(), diameter, roughness, strict=True):
            for code, factor in ((en.DIAMETER, bore), (en.ROUGHNESS, rough)):
                self._set_link(pipe + 1, code, self._project.number("getlinkvalue", pipe + 1, code) * factor)

    def _set_link(self, number: int, code: int, value: float) -> None:
        self._project.call("setlinkvalue", number, code, float(value))

    def close(self) -> None:
        self._project.close()
