"""What a leak does to the readings, beyond the linear model.

Once offsets, roughness and demand are allowed for, what tells a leak's place is a tenth of its effect, and so is about
as large as the linear model's error. EPANET therefore solves each leak. The fit has its leakage spread evenly, and each
solve gathers some of that at one place, so that the flows in the trunk mains stay as they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.solver import Solver
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network
from leakloc.inference.operating_point import OperatingPoint
from leakloc.inference.settings import BEYOND_RANGE, OUTSIDE_RANGE
from leakloc.surveying import settings
from leakloc.surveying.linear import Linearised
from leakloc.surveying.sampling import Candidates, Kind

MOST_PLACES, MOST_PER_PIPE = 700, 4  # at which a leak is tried: the long pipes of a small network need several
MOST_SOLVED = 350  # junctions; any other takes the nearest one's correction
GROWTH = 0.8  # the correction per L/s grows with this power of the flow, as the curvature of head loss does


@dataclass(frozen=True)
class Signatures:
    to_ends: Floats  # (places, 2): how near each place along a pipe is to its start and to its end
    flow_lps: float
    corrections: Floats  # (pipes, places, readings): such a leak's effect per L/s, less the linear model's

    def leaks(self, model: Linearised, whitening: Floats) -> tuple[Kind, Floats]:
        """Every leak that may be, and its effect per L/s, of shape (pipes, places, sizes, readings)."""
        flows_lps, flow_sd, log_share = _leak_sizes(*model.fit.leak_lps)
        linear, growth = self.to_ends @ model.outflows.of_pipe_ends, (flows_lps[:, None] / self.flow_lps) ** GROWTH
        effects = linear[:, :, None] + self.corrections[:, :, None] * growth
        whitened, shape = effects.reshape(-1, len(whitening)) @ whitening, effects.shape[:3]
        priors = (np.log(model.outflows.pipe_prior / shape[1])[:, None, None] + log_share, flows_lps, flow_sd)
        candidates = Candidates(whitened, *(np.broadcast_to(values, shape).ravel() for values in priors))
        log_odds = np.full(settings.MOST_LEAKS, np.log(settings.LEAK_COUNT / (1 + settings.LEAK_COUNT)))
        return Kind(candidates, log_odds, run=shape[1] * shape[2]), effects


def _leak_sizes(low: float, high: float) -> tuple[Floats, Floats, Floats]:
    """Every size in the range is equally likely, and a few leaks are larger."""
    low = min(low, high / 1.5)
    edges = np.array([low, (2 * low + high) / 3, high, high * BEYOND_RANGE])
    shares = np.r_[np.array([1, 2]) / 3 * (1 - OUTSIDE_RANGE), OUTSIDE_RANGE]
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 3, np.log(shares)


def solve_signatures(model: Linearised) -> Signatures:
    network, flow_lps = model.site.network, float(np.mean(model.fit.leak_lps))
    count = int(np.clip(MOST_PLACES // len(network.pipes), 1, MOST_PER_PIPE))
    along = (np.arange(count) + 0.5) / count
    to_ends = np.column_stack([1 - along, along])
    flows_lps = flow_lps * model.outflows.relative_flow(settings.LEAK_EXPONENT)
    solve = _along_pipes if count == MOST_PER_PIPE else _at_junctions
    parts = [solve(model, point, lps, to_ends) for point, lps in zip(model.fit.points, flows_lps, strict=True)]
    return Signatures(to_ends, flow_lps, np.nan_to_num(np.concatenate(parts, axis=2)) / flow_lps)


def _gather(model: Linearised, solver: Solver, point: OperatingPoint, flows_lps: Floats) -> Floats:
    """Take one leak's flow out of the even leakage. Returns the linear model's readings for that."""
    hydraulics, evenly = model.fit.hydraulics, flows_lps * model.outflows.even_share
    state = hydraulics.state(point.regime, point.boundaries)
    assert state.demand_lps is not None
    solver.adopt(hydraulics.network)
    solver.set_state(replace(state, demand_lps=state.demand_lps - evenly))
    solver.restart()
    return np.where(point.blind, np.nan, point.values - evenly @ point.to_outflow)


def _along_pipes(model: Linearised, point: OperatingPoint, flows_lps: Floats, to_ends: Floats) -> Floats:
    """Splitting a pipe is slow, so this is for small networks."""
    network, solver = model.site.network, model.site.leak_solver
    sizes_lps = np.pad(flows_lps, (0, len(network.sources)), "mean")[network.link_nodes[network.pipes]] @ to_ends.T
    leaking = to_ends @ point.leak_signatures(network, model.site.gauges) * sizes_lps[..., None]
    linear, solved = _gather(model, solver, point, flows_lps) + leaking, np.full(leaking.shape, np.nan)
    for pipe in np.flatnonzero(point.can_leak).tolist():
        for place, fraction in enumerate(to_ends[:, 1].tolist()):
            solver.place(int(network.pipes[pipe]), fraction)
            if solver.solve_flow(sizes_lps[pipe, place]):
                solved[pipe, place] = solver.read()
    return solved - linear


def _at_junctions(model: Linearised, point: OperatingPoint, flows_lps: Floats, to_ends: Floats) -> Floats:
    network, solver, nearest = model.site.network, model.site.solver, _nearest_solved(model.site.network)
    linear = _gather(model, solver, point, flows_lps) + flows_lps[:, None] * point.to_outflow
    at_nodes = np.zeros((len(network.node_ids), linear.shape[1]))
    for junction in np.unique(nearest).tolist():
        solver.set_outflow(junction, flows_lps[junction])
        if point.to_outflow[junction].any() and solver.solve():
            at_nodes[junction] = solver.read() - linear[junction]
    solver.set_outflow(None)
    at_nodes[network.junctions] = at_nodes[nearest]
    return to_ends @ at_nodes[network.link_nodes[network.pipes]]


def _nearest_solved(network: Network) -> Ints:
    """For each junction. Those that are solved are drawn at random, which spreads them as the junctions are."""
    solved = np.random.default_rng(0).permutation(network.junctions)[:MOST_SOLVED]
    nearest = PipeGraph(network).nearest(solved)[network.junctions]
    return np.where(nearest < 0, network.junctions, nearest)
