"""A leak anywhere along a pipe."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.errors import NetworkError
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.network import JUNCTION, LEAK_EXPONENT, PIPE

SHORTEST_PART = 1e-5  # of the pipe; EPANET takes no pipe of length 0


class LeakSolver(Solver):
    """A solver with one spare junction and one spare pipe, which split the leaking pipe.

    The pipe keeps its ID, check valve, status, controls and flow meter on the part before the leak. The part after it
    is a plain open pipe. The minor loss is shared by length, so a split with no leak changes nothing.
    """

    def _prepare(self) -> None:
        network, project = self.network, self._project
        if not len(network.pipes):
            raise NetworkError(f"{network.name}: has no pipes, so there is nowhere to look for a leak.")
        taken = {name.upper() for name in (*network.node_ids, *network.link_ids)}
        name = next(name for count in range(len(taken) + 1) if (name := f"LEAK{count}") not in taken).encode()
        self._leak_junction = len(network.junctions)
        self._leak = project.integer("addnode", name, JUNCTION)
        self._tail = project.integer("addlink", name, PIPE, name, project.name("getnodeid", 1).encode())
        project.call("setoption", en.EMITTER_EXPONENT, network.emitter_exponent)
        self._coefficient = 0.0
        self._node_numbers = self._number_nodes()
        self._split(int(network.pipes[0]), 0.5)

    def _number_nodes(self) -> Ints:
        nodes = np.arange(len(self.network.node_ids))
        return nodes + 1 + (nodes >= self._leak_junction)

    def _split(self, pipe: int, fraction: float) -> None:
        project, self.pipe = self._project, pipe
        start, end = self._node_numbers[self.network.link_nodes[pipe]].tolist()
        project.call("setlinknodes", pipe + 1, start, self._leak)
        project.call("setlinknodes", self._tail, self._leak, end)
        self._match_tail()
        self._move(fraction)

    def _match_tail(self) -> None:
        for code in (en.DIAMETER, en.ROUGHNESS):
            self._set_link(self._tail, code, self._project.number("getlinkvalue", self.pipe + 1, code))

    def scale_pipes(self, diameter: Floats, roughness: Floats) -> None:
        super().scale_pipes(diameter, roughness)
        self._match_tail()

    def _move(self, fraction: float) -> None:
        pipe, network, self._fraction = self.pipe, self.network, fraction
        fraction = min(max(fraction, SHORTEST_PART), 1 - SHORTEST_PART)
        self._set_length(pipe + 1, pipe, fraction)
        self._set_length(self._tail, pipe, 1 - fraction)
        first, last = network.pipe_elevations_m[pipe].tolist()
        self._project.call("setnodevalue", self._leak, en.ELEVATION, (first + fraction * (last - first)) / self._metres)

    def _resize(self, pipe: int) -> None:
        if pipe == self.pipe:
            self._move(self._fraction)
        else:
            super()._resize(pipe)

    def place(self, pipe: int, fraction: float) -> None:
        """Put the leak on a link, at this fraction of its length from the start node."""
        if pipe != self.pipe:
            self._project.call("closeH")
            super()._resize(self.pipe)
            ends = self._node_numbers[self.network.link_nodes[self.pipe]].tolist()
            self._project.call("setlinknodes", self.pipe + 1, *ends)
            self._split(int(pipe), float(fraction))
            self._start()
        elif fraction != self._fraction:
            self._move(float(fraction))

    def solve_flow(self, flow_lps: float) -> bool:
        """Solve with a leak of a given flow: the same state as an emitter that gives this flow, in fewer iterations."""
        if self._coefficient:
            self._set_emitter(0.0)
        self.set_outflow(self._leak_junction, flow_lps)
        return self.solve()

    def solve_emitter(self, coefficient: float) -> bool:
        """Solve with an emitter, in L/s per m^0.5."""
        if self._outflow:
            self.set_outflow(None)
        exponent = self.network.emitter_exponent
        if exponent == LEAK_EXPONENT or not coefficient:
            self._set_emitter(coefficient)
            return self.solve()
        # All emitters of a project share one exponent, so match the flow at the leak's own pressure.
        pressure = 30.0
        for _ in range(50):
            self._set_emitter(coefficient * pressure ** (LEAK_EXPONENT - exponent))
            if not self.solve():
                return False
            before, pressure = pressure, self.leak_pressure_m
            if pressure <= 0 or abs(pressure - before) < 1e-7 * pressure:
                return True
        return False

    def _set_emitter(self, coefficient: float) -> None:
        if coefficient == self._coefficient:
            return
        in_file_units = coefficient * self.network.pressure_unit_m**self.network.emitter_exponent / self._lps
        self._project.call("setnodevalue", self._leak, en.EMITTER, float(in_file_units))
        if not coefficient or not self._coefficient:
            self._project.call("initH", en.KEEP_FLOWS)  # else a cleared emitter's flow lingers
        self._coefficient = coefficient

    @property
    def leak_pressure_m(self) -> float:
        """At or below zero an emitter feeds water in, and the scenario means nothing."""
        return self.pressure_m(self._leak_junction)

    @property
    def leak_flow_lps(self) -> float:
        return self._project.number("getnodevalue", self._leak, en.DEMAND) * self._lps
