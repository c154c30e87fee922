"""How every sensor responds to every node and link, from one sparse factorisation of the network's Jacobian."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.epanet import toolkit as en
from leakloc.hydraulics.epanet.solver import Gauges, Solution
from leakloc.hydraulics.headloss import link_gradients
from leakloc.hydraulics.network import FCV, JUNCTION, PBV, PRV, PSV, Network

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


def sensitivity(network: Network, gauges: Gauges, solution: Solution) -> Sensitivity:
    """Linearise the mass balance of each junction and the energy balance of each link, then solve once per sensor."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    node_count, link_count = len(network.node_ids), len(network.link_ids)
    nodes, links = np.arange(node_count), node_count + np.arange(link_count)
    start, end = network.link_nodes.T
    junction = network.node_kinds == JUNCTION
    shut = solution.link_states <= en.CLOSED
    headloss_m = solution.head_m[start] - solution.head_m[end]
    active = np.where(solution.link_states == en.ACTIVE, network.link_kinds, -1)

    # A link's row: at_start * dH(start) - at_end * dH(end) - gradient * dQ = its extra head loss.
    gradient = np.where(shut | (active == FCV), SHUT_GRADIENT, link_gradients(network, solution))
    gradient[np.isin(active, (PRV, PSV, PBV))] = 0.0
    at_start, at_end = (active != PRV) * 1.0, (active != PSV) * 1.0
    # A junction's row: inflow - outflow - slope * dH = the flow drawn. A fixed head's row: dH = its change.
    diagonal = np.where(junction, -_outflow_slopes(network, solution) - 1e-12, 1.0)
    entries = [
        (nodes, nodes, diagonal),
        (start, links, -1.0 * junction[start]),
        (end, links, 1.0 * junction[end]),
        (links, start, at_start),
        (links, end, -at_end),
        (links, links, -gradient),
    ]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    transposed = csc_array((values, (columns, rows)), shape=(node_count + link_count,) * 2)

    picks = np.zeros((node_count + link_count, len(gauges)), order="F")
    picks[gauges.nodes, gauges.on_nodes] = gauges.scale
    picks[node_count + gauges.links, gauges.on_links] = 1.0
    factors = splu(transposed)
    response = factors.solve(picks)
    everywhere = np.concatenate([1e-3 * junction, np.zeros(link_count)])
    cut_off = factors.solve(everywhere, "T")[:node_count] < -CUT_OFF_DROP_M
    response[:, gauges.on_nodes[cut_off[gauges.nodes]]] = 0.0
    return Sensitivity(response[:node_count], response[node_count:], np.where(shut, 0.0, headloss_m), shut, cut_off)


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
