"""How every sensor responds to every node and link, from one sparse factorisation of the network's Jacobian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.epanet.solver import Solution
from leakloc.hydraulics.gauges import Gauges
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.headloss import GRAVITY_M_S2, link_gradients
from leakloc.hydraulics.network import FCV, JUNCTION, PBV, PRV, PSV, PUMP, Network

SHUT_GRADIENT = 1e7  # m per L/s; EPANET too lets a trickle through a closed link, to keep its matrix regular
CUT_OFF_DROP_M = 500.0  # a node that loses this much head when all draw 1 mL/s lies behind closed links


@dataclass(frozen=True)
class Sensitivity:
    """Derivatives of the readings (m or L/s), one row per element and one column per sensor."""

    to_node: Floats  # per L/s drawn at a junction; per metre of head at a tank or reservoir
    to_link: Floats  # per metre of extra head loss; for an active valve, per unit of its setting
    headloss_m: Floats  # of each link, 0 where it is shut
    shut: Flags  # per link
    cut_off: Flags  # per node


class Jacobian:
    """The mass balance of each junction and the energy balance of each link, linearised at one solution.

    The unknowns are the changes of each node's head, then of each link's flow. The causes, in the same order, are a
    flow drawn at a junction or a rise of a source's head, then an extra head loss in a link.
    """

    def __init__(self, network: Network, solution: Solution) -> None:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        self._network, self._solution = network, solution
        node_count, link_count = len(network.node_ids), len(network.link_ids)
        nodes, links = np.arange(node_count), node_count + np.arange(link_count)
        start, end = network.link_nodes.T
        junction = network.node_kinds == JUNCTION
        self.shut = solution.shut
        self.headloss_m = np.where(self.shut, 0.0, solution.head_m[start] - solution.head_m[end])
        self.active = active = _active_kinds(network, solution, self.headloss_m)

        # A link's row: at_start * dH(start) - at_end * dH(end) - gradient * dQ = its extra head loss.
        self.gradient = np.where(self.shut | (active == FCV), SHUT_GRADIENT, link_gradients(network, solution))
        self.gradient[np.isin(active, (PRV, PSV, PBV))] = 0.0
        at_start, at_end = (active != PRV) * 1.0, (active != PSV) * 1.0
        # A junction's row: inflow - outflow - slope * dH = the flow drawn. A fixed head's row: dH = its change.
        slopes = _outflow_slopes(network, solution)
        diagonal = np.where(junction, -slopes - 1e-12, 1.0)
        entries = [
            (nodes, nodes, diagonal),
            (start, links, -1.0 * junction[start]),
            (end, links, 1.0 * junction[end]),
            (links, start, at_start),
            (links, end, -at_end),
            (links, links, -self.gradient),
        ]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        transposed = csc_array((values, (columns, rows)), shape=(node_count + link_count,) * 2)
        self._transposed = splu(transposed, relax=1, panel_size=1)  # too sparse to gain from dense blocks
        everywhere = np.concatenate([1e-3 * junction, np.zeros(link_count)])
        self.cut_off = self._transposed.solve(everywhere, "T")[:node_count] < -CUT_OFF_DROP_M
        if slopes.any() and self.shut.any():  # by its slopes, an emitter or a starved consumer would feed its main
            self.cut_off |= ~PipeGraph(network, ~self.shut).supplied()

    def sensitivity(self, gauges: Gauges) -> Sensitivity:
        """What every cause does to the sensors. This takes one solve per sensor."""
        node_count = len(self._network.node_ids)
        picks = np.zeros((node_count + len(self.shut), len(gauges)), order="F")
        picks[gauges.nodes, gauges.on_nodes] = gauges.scale
        picks[node_count + gauges.links, gauges.on_links] = 1.0
        start, end = self._network.link_nodes.T[..., None]
        picks[node_count:, gauges.on_tanks] = (end == gauges.tanks) * 1.0 - (start == gauges.tanks)
        response = self._transposed.solve(picks)
        response[:, gauges.on_nodes[self.cut_off[gauges.nodes]]] = 0.0
        return Sensitivity(response[:node_count], response[node_count:], self.headloss_m, self.shut, self.cut_off)

    def flow_changes(self, causes: Floats) -> Floats:
        """(rows, links): what each row of `causes`, of shape (rows, nodes + links), does to the flows."""
        return self._transposed.solve(np.asfortranarray(causes.T), "T")[len(self._network.node_ids) :].T

    def setting_losses(self) -> Floats:
        """The extra head loss that stands for one more unit of each regulator's setting; 0 where it is not in force."""
        links, solution = self._network.regulators, self._solution
        active, running = self.active[links], (self._network.link_kinds[links] == PUMP) & ~self.shut[links]
        # By the affinity laws a pump's gain is speed^2 * curve(flow / speed).
        by_speed = 2 * self.headloss_m[links] - self.gradient[links] * solution.flow_lps[links]
        by_speed /= np.maximum(solution.settings[links], 1e-3)
        return np.select([running, active == PRV, active == PSV, active == FCV], [by_speed, -1.0, 1.0, -SHUT_GRADIENT])


def sensitivity(network: Network, gauges: Gauges, solution: Solution) -> Sensitivity:
    return Jacobian(network, solution).sensitivity(gauges)


def _active_kinds(network: Network, solution: Solution, headloss_m: Floats) -> Ints:
    """The kind of each valve that holds its setting, and -1 for every other link."""
    active = np.where(solution.active, network.link_kinds, -1)
    # EPANET still calls a pressure breaker active when its minor loss exceeds its setting, but solves it as open.
    breakers = np.flatnonzero(active == PBV)
    velocity = solution.flow_lps[breakers] * 1000 / (np.pi / 4 * network.diameter_mm[breakers] ** 2)
    minor_loss_m = network.minor_loss[breakers] * velocity**2 / (2 * GRAVITY_M_S2)
    active[breakers[minor_loss_m > 0.995 * np.abs(headloss_m[breakers])]] = -1
    return active


def _outflow_slopes(network: Network, solution: Solution) -> Floats:
    """L/s more that each node lets out per metre of head, through emitters and pressure-driven demand."""
    pressure = (solution.head_m - network.elevation_m) * network.specific_gravity
    size = np.maximum(np.abs(pressure), 1e-3)
    emitted = network.emitters * size**network.emitter_exponent
    slopes = network.emitter_exponent * emitted / size
    if network.pressure_driven:
        minimum, required, exponent = network.pressure_driven
        demand = np.maximum(solution.outflow_lps - np.sign(pressure) * emitted, 0.0)
        starved = (pressure > minimum) & (pressure < required)
        slopes = slopes + starved * exponent * demand / np.maximum(pressure - minimum, 1e-3)
    return slopes * network.specific_gravity
