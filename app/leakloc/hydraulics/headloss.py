"""Slopes of EPANET's head-loss laws (Rossman et al. 2020, EPANET 2.2 User Manual), in metres per L/s."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet.solver import Solution
from leakloc.hydraulics.network import GPV, PIPE, PUMP, Network, metres_per_length_unit

GRAVITY_M_S2 = 32.2 * 0.3048  # EPANET's
LEAST_GRADIENT = 1e-8
LEAST_FLOW_LPS = 1e-3
LAMINAR_RE, TURBULENT_RE = 2000.0, 4000.0


def link_gradients(network: Network, solution: Solution) -> Floats:
    """Each link's slope at its flow, as if it were open."""
    flow = np.maximum(np.abs(solution.flow_lps), LEAST_FLOW_LPS)
    start, end = network.link_nodes.T
    drop = np.abs(solution.head_m[start] - solution.head_m[end])
    gradient = 2 * drop / flow  # an open or throttled valve
    pipes = network.link_kinds <= PIPE
    gradient[pipes] = (pipe_loss_m(network, flow[pipes] * 1.0001) - pipe_loss_m(network, flow[pipes] * 0.9999)) / (
        0.0002 * flow[pipes]
    )
    for link in np.flatnonzero(np.isin(network.link_kinds, (PUMP, GPV))).tolist():
        curve = network.curves.get(link)
        if network.link_kinds[link] == GPV:
            gradient[link] = _segment_slope(curve, flow[link]) if curve is not None else 0.0
        elif curve is None:  # constant power
            gradient[link] = drop[link] / flow[link]
        else:
            gradient[link] = _pump_slope(curve, flow[link], solution.settings[link] or 1.0)
    return np.maximum(gradient, LEAST_GRADIENT)


def pipe_loss_m(network: Network, flow_lps: Floats) -> Floats:
    """Friction and minor loss of each pipe at a positive flow."""
    pipes = network.pipes
    length, bore, roughness = network.length_m[pipes], network.diameter_mm[pipes] / 1000, network.roughness[pipes]
    flow = flow_lps / 1000
    velocity = flow / (np.pi * bore**2 / 4)
    velocity_head = velocity**2 / (2 * GRAVITY_M_S2)
    if network.headloss == "H-W":
        friction = 10.667 * length * (flow / roughness) ** 1.852 / bore**4.871
    elif network.headloss == "C-M":
        friction = 10.237 * length * (roughness * flow) ** 2 / bore**5.333
    else:
        relative = roughness * metres_per_length_unit(network.flow_units) / 1000 / bore
        friction = _friction_factor(velocity * bore / network.viscosity_m2_s, relative) * length / bore * velocity_head
    loss_m = friction + network.minor_loss[pipes] * velocity_head
    return loss_m if network.resistance is None else loss_m * network.resistance


def _friction_factor(reynolds: Floats, relative_roughness: Floats) -> Floats:
    """Laminar, Swamee-Jain, and between them the cubic that meets both in value and slope."""

    def swamee_jain(at: Floats | float) -> Floats:
        return 0.25 / np.log10(relative_roughness / 3.7 + 5.74 / at**0.9) ** 2

    span = TURBULENT_RE - LAMINAR_RE
    along = (reynolds - LAMINAR_RE) / span
    low, high = 64 / LAMINAR_RE, swamee_jain(TURBULENT_RE)
    low_slope, high_slope = -low * span / LAMINAR_RE, (swamee_jain(TURBULENT_RE + 1) - high) * span
    between = (1 - along) ** 2 * (low * (1 + 2 * along) + low_slope * along) + along**2 * (
        high * (3 - 2 * along) + high_slope * (along - 1)
    )
    return np.select([along <= 0, along < 1], [64 / reynolds, between], swamee_jain(np.maximum(reynolds, TURBULENT_RE)))


def _segment_slope(curve: Floats, flow_lps: float) -> float:
    if len(curve) < 2:
        return 0.0
    after = int(np.clip(np.searchsorted(curve[:, 0], flow_lps), 1, len(curve) - 1))
    run, rise = curve[after] - curve[after - 1]
    return abs(float(rise / run))


def _pump_slope(curve: Floats, flow_lps: float, speed: float) -> float:
    """EPANET fits h = a - b q^c through one point or three, and joins any other curve by straight lines."""
    if len(curve) == 1:
        curve = np.array([[0, 4 / 3], [1, 1], [2, 0]]) * curve[0]
    if len(curve) != 3 or curve[0, 0] != 0:
        return speed * _segment_slope(curve, flow_lps / speed)
    (_, shutoff), (design_flow, design_head), (top_flow, top_head) = curve
    exponent = np.log((shutoff - top_head) / (shutoff - design_head)) / np.log(top_flow / design_flow)
    relative = flow_lps / speed / design_flow
    return float(speed * (shutoff - design_head) * exponent * relative ** (exponent - 1) / design_flow)
