"""Steady-state solves of one open EPANET project, each starting warm from the one before."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ctypes import byref, c_double, c_long
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.switches import Switches
from leakloc.hydraulics.network import LPS_PER_FLOW_UNIT, Network, metres_per_length_unit

FINE_ACCURACY = 1e-8  # the least that EPANET takes; at its usual 1e-3 the error exceeds a small leak's signal
FIELD_ACCURACY = 1e-5  # Newton's next step would be far smaller, and so is far below any sensor's noise
LOOSEST_ACCURACY = 1e-3
MIN_TRIALS = 100


class Gauge(Protocol):
    """What the solver needs to know of a sensor."""

    @property
    def kind(self) -> str: ...

    @property
    def element(self) -> str: ...


class Gauges:
    """Sensors as arrays. A node sensor reads `(head - datum_m) * scale`; a flow sensor reads its link's flow."""

    def __init__(self, network: Network, sensors: Sequence[Gauge]) -> None:
        kinds = np.array([sensor.kind for sensor in sensors], dtype=str)
        self.is_flow = kinds == "flow"
        self.elements = np.array(
            [(network.link_index if s.kind == "flow" else network.node_index)[s.element] for s in sensors], dtype=int
        )
        self.on_nodes, self.on_links = np.flatnonzero(~self.is_flow), np.flatnonzero(self.is_flow)
        self.nodes, self.links = self.elements[self.on_nodes], self.elements[self.on_links]
        self.datum_m = np.where(kinds[self.on_nodes] == "head", 0.0, network.elevation_m[self.nodes])
        self.scale = np.where(kinds[self.on_nodes] == "pressure", network.specific_gravity, 1.0)

    def __len__(self) -> int:
        return len(self.elements)


@dataclass(frozen=True)
class State:
    """An operating state. What is None stays as the file has it at time zero."""

    level: float = 1.0  # multiplies every demand
    multipliers: tuple[float, ...] | None = None  # the value of each pattern
    regime: tuple[float, ...] | None = None  # the setting of each switched link; see `switches`
    tank_levels_m: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Solution:
    """Every node and link of one solve."""

    head_m: Floats
    outflow_lps: Floats  # demand met, and emitters
    flow_lps: Floats
    link_states: Ints
    settings: Floats  # a pump's is its speed


class Solver:
    """Solves a network in any operating state, with an extra outflow at one junction if asked."""

    def __init__(self, network: Network, sensors: Sequence[Gauge] = (), accuracy: float = FINE_ACCURACY) -> None:
        self.network, self.gauges = network, Gauges(network, sensors)
        self._lps, self._metres = LPS_PER_FLOW_UNIT[network.flow_units], metres_per_length_unit(network.flow_units)
        self._project = project = en.Project(network.text)
        self._clock, self._statistic = c_long(), c_double()
        self._file_multiplier = project.number("getoption", en.DEMAND_MULTIPLIER)
        project.call("setoption", en.TRIALS, max(float(MIN_TRIALS), project.number("getoption", en.TRIALS)))
        project.call("setoption", en.UNBALANCED, -1.0)
        self._spare_categories: dict[int, int] = {}
        if network.bore_factors is not None and network.demand_factors is not None:
            Solver.scale_pipes(self, network.bore_factors, np.ones(len(network.pipes)))
            self.scale_demands(network.demand_factors)
            del self._base_demands
        self._prepare()
        self._node_numbers = self._number_nodes()
        self._heads = project.reader("getnodevalue", self._node_numbers[self.gauges.nodes], en.HEAD)
        self._flows = project.reader("getlinkvalue", self.gauges.links + 1, en.FLOW)
        self._outflow: tuple[int, int, float] | None = None  # node number, demand category, L/s
        self._start()
        self.accuracy = self._reachable(accuracy)
        project.call("setoption", en.ACCURACY, self.accuracy)
        self.switches = Switches(project, network)
        multipliers, levels = network.multipliers_at(np.zeros(1, int))[0], network.tank_levels_m[:, 0]
        self.initial = State(1.0, tuple(multipliers.tolist()), self.switches.read(), tuple(levels.tolist()))
        self.switches.take_over()
        self.state = State()
        self.set_state(self.initial)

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
            raise NetworkError(f"{self.network.name}: cannot be solved: {cause}. Mend the network model.") from None
        self.restart()

    def _reachable(self, wanted: float) -> float:
        """Large networks never reach the finest accuracy: find where rounding stops this one."""
        self._project.call("setoption", en.ACCURACY, max(wanted, 1e-6))
        self._iterate()  # first come close, as some valves converge slowly, and that is no rounding
        self._project.call("setoption", en.ACCURACY, LOOSEST_ACCURACY)
        errors = [self._iterate() for _ in range(12)]
        return float(np.clip(10 * max(errors[-4:]), wanted, LOOSEST_ACCURACY))

    def set_state(self, state: State) -> None:
        project, initial, old = self._project, self.initial, self.state
        multipliers = state.multipliers or initial.multipliers or ()
        regime = state.regime or initial.regime or ()
        levels = state.tank_levels_m or initial.tank_levels_m or ()
        project.call("setoption", en.DEMAND_MULTIPLIER, float(state.level * self._file_multiplier))
        if multipliers != old.multipliers:
            for pattern, value in enumerate(multipliers[1:], 1):
                project.call("setpattern", pattern, byref(c_double(value)), 1)
        if regime != old.regime:
            self.switches.set(regime)
            project.call("initH", en.KEEP_FLOWS)
        if levels != old.tank_levels_m:
            for tank, level, (_, low, high) in zip(self.network.tanks, levels, self.network.tank_levels_m, strict=True):
                inside = min(max(level, low + 1e-9), high - 1e-9) / self._metres
                project.call("setnodevalue", int(self._node_numbers[tank]), en.TANK_LEVEL, float(inside))
        self.state = State(state.level, multipliers, regime, levels)
        self._apply_outflow()

    def set_outflow(self, junction: int | None, flow_lps: float = 0.0) -> None:
        """Draw a fixed flow at one junction, whatever the demand level. This ends the outflow set before."""
        self._draw(None if junction is None else int(junction) + 1, flow_lps)

    def _draw(self, number: int | None, flow_lps: float) -> None:
        if self._outflow and self._outflow[0] != number:
            self._project.call("setbasedemand", *self._outflow[:2], 0.0)
        if number is not None and number not in self._spare_categories:
            self._project.call("adddemand", number, 0.0, b"", b"")
            self._spare_categories[number] = self._project.integer("getnumdemands", number)
        self._outflow = None if number is None else (number, self._spare_categories[number], flow_lps)
        self._apply_outflow()

    def _apply_outflow(self, delivered: float = 1.0) -> None:
        if self._outflow:
            number, category, flow_lps = self._outflow
            base = flow_lps / (self._lps * self.state.level * self._file_multiplier * delivered)
            self._project.call("setbasedemand", number, category, float(base))

    def _iterate(self) -> float:
        """Run EPANET's Newton iteration, and return the relative flow change of its last step."""
        lib, handle = self._project.lib, self._project.handle
        if lib.EN_runH(handle, byref(self._clock)) >= en.FIRST_ERROR:
            return np.inf
        lib.EN_getstatistic(handle, en.RELATIVE_ERROR, byref(self._statistic))
        error = self._statistic.value
        return error if error >= 0 else np.inf  # NaN is no convergence

    @contextmanager
    def shut(self, link: int) -> Iterator[None]:
        """Keep an open pipe closed meanwhile."""
        self._set_link(link + 1, en.INITIAL_STATUS, 0.0)
        self.restart()
        try:
            yield
        finally:
            self._set_link(link + 1, en.INITIAL_STATUS, 1.0)
            self.restart()

    def restart(self) -> None:
        """Forget the last solution, so that what follows does not depend on what went before."""
        self._project.call("initH", en.RESET_FLOWS)

    def solve(self) -> bool:
        """Solve, and say whether it converged."""
        if not (self._outflow and self._outflow[2] and self.network.pressure_driven):
            return self._converge()
        # EPANET starves the outflow as it does any demand, so ask for as much more as it withholds.
        (minimum, required, exponent), delivered = self.network.pressure_driven, 1.0
        for _ in range(MIN_TRIALS):
            self._apply_outflow(delivered)
            if not self._converge():
                return False
            supply = (self.pressure_m(self._outflow[0] - 1) - minimum) / (required - minimum)
            before, delivered = delivered, min(max(supply, 1e-6), 1.0) ** exponent
            if supply <= 0 or abs(delivered - before) < 1e-7 + self.accuracy:
                return True
        return False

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
        if not len(gauges.links):
            return at_nodes
        values = np.empty(len(gauges))
        values[gauges.on_nodes], values[gauges.on_links] = at_nodes, self._flows() * self._lps
        return values

    def simulate(self, state: State) -> Floats:
        """What each sensor shows in this state; NaN if the solve does not converge."""
        self.set_state(state)
        return self.read() if self.solve() else np.full(len(self.gauges), np.nan)

    def pressure_m(self, junction: int) -> float:
        return self._project.number("getnodevalue", int(junction) + 1, en.PRESSURE) * self.network.pressure_unit_m

    def solution(self) -> Solution:
        heads, outflows, flows, states, settings = (read() for read in self._everything)
        return Solution(heads * self._metres, outflows * self._lps, flows * self._lps, states.astype(int), settings)

    @cached_property
    def _everything(self) -> list[en.Reader]:
        project, links = self._project, range(1, len(self.network.link_ids) + 1)
        return [
            *(project.reader("getnodevalue", self._node_numbers, code) for code in (en.HEAD, en.DEMAND)),
            *(project.reader("getlinkvalue", links, code) for code in (en.FLOW, en.LINK_STATE, en.SETTING)),
        ]

    def scale_pipes(self, diameter: Floats, roughness: Floats) -> None:
        """Multiply each pipe's bore and roughness coefficient, to simulate a network that differs from its model."""
        for pipe, bore, rough in zip(self.network.pipes.tolist(), diameter, roughness, strict=True):
            for code, factor in ((en.DIAMETER, bore), (en.ROUGHNESS, rough)):
                self._set_link(pipe + 1, code, self._project.number("getlinkvalue", pipe + 1, code) * factor)

    def scale_demands(self, factors: Floats) -> None:
        """Make each junction's demand this multiple of the network's."""
        for number, category, base in self._base_demands:
            self._project.call("setbasedemand", number, category, base * float(factors[number - 1]))

    @cached_property
    def _base_demands(self) -> list[tuple[int, int, float]]:
        project = self._project
        return [
            (number, category, base)
            for number in range(1, len(self.network.junctions) + 1)
            for category in range(1, project.integer("getnumdemands", number) + 1)
            if category != self._spare_categories.get(number)
            and (base := project.number("getbasedemand", number, category))
        ]

    def _set_link(self, number: int, code: int, value: float) -> None:
        self._project.call("setlinkvalue", number, code, float(value))

    def close(self) -> None:
        self._project.close()
