"""What a leak does to the readings, beyond the linear model.

Once offsets, roughness and demand are allowed for, what tells a leak's place is a tenth of its effect, and so is about
as large as the linear model's error. EPANET therefore solves each leak. The fit has its leakage spread evenly, and each
solve gathers some of that at one place, so that the flows in the trunk mains stay as they are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import LEAK_EXPONENT, Network
from leakloc.inference.settings import ABOVE_RANGE, BEYOND_RANGE
from leakloc.inference.settings import survey as settings
from leakloc.progress import steps
from leakloc.surveying.linear import Linearised
from leakloc.surveying.sampling import Candidates, Kind

MOST_PLACES, MOST_PER_PIPE = 700, 4  # at which a leak is tried: the long pipes of a small network need several
MOST_WORK, FEWEST_SOLVED = 150_000, 150  # pipes solved times pipes in all; the others take the nearest one's correction
GROWTH = 0.4  # the correction per L/s grows with this power of the flow: 0.85 in a branch, and 0 in a still loop


@dataclass(frozen=True)
class SolvedLeaks:
    """Per L/s. They keep the linear effects that they were solved beside, which change abruptly in still pipes."""

    to_ends: Floats  # (places, 2): how near each place along a pipe is to its start and to its end
    effects: Floats  # (pipes, places, sizes, readings)

    def leaks(self, model: Linearised, whitening: Floats) -> Kind:
        """Every leak that may be."""
        (flows_lps, flow_sd, log_share), shape = _leak_sizes(*model.fit.leak_lps), self.effects.shape[:3]
        priors = (np.log(model.outflows.pipe_prior / shape[1])[:, None, None] + log_share, flows_lps, flow_sd)
        whitened = self.effects.reshape(-1, len(whitening)) @ whitening
        candidates = Candidates(whitened, *(np.broadcast_to(values, shape).ravel() for values in priors))
        log_odds = np.full(settings.MOST_LEAKS, np.log(settings.LEAK_COUNT / (1 + settings.LEAK_COUNT)))
        return Kind(candidates, log_odds, run=shape[1] * shape[2])


def _leak_sizes(low: float, high: float) -> tuple[Floats, Floats, Floats]:
    """Every size in the range is equally likely, and a few leaks are larger."""
    low = min(low, high / 1.5)
    edges = np.array([low, (2 * low + high) / 3, high, high * BEYOND_RANGE])
    shares = np.r_[np.array([1, 2]) / 3 * (1 - ABOVE_RANGE / 2), ABOVE_RANGE / 2]
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 3, np.log(shares)


def solve_signatures(model: Linearised) -> SolvedLeaks:
    site, outflows, flow_lps = model.site, model.outflows, float(np.mean(model.fit.leak_lps))
    network, solver, hydraulics = site.network, site.leak_solver, model.fit.hydraulics
    count = int(np.clip(MOST_PLACES // len(network.pipes), 1, MOST_PER_PIPE))
    along = (np.arange(count) + 0.5) / count
    solved_along = along if count == MOST_PER_PIPE else np.array([0.5])
    pipes, nearest = _solved_pipes(network, outflows.pipe_prior)

    # Each pool's state with one leak's flow taken out of the even leakage, and the linear model's readings for a leak.
    flows_lps, states, linear = flow_lps * outflows.relative_flow(LEAK_EXPONENT), [], []
    at_ends = np.pad(flows_lps, ((0, 0), (0, len(network.sources))), "mean")[
        :, network.link_nodes[network.pipes[pipes]]
    ]
    sizes_lps = at_ends @ _to_ends(solved_along).T  # (pools, pipes, places)
    points = [point.alone for point in model.fit.points]
    for point, evenly, sizes in zip(points, flows_lps * outflows.even_share, sizes_lps, strict=True):
        state = hydraulics.state(point.regime, point.boundaries)
        assert state.demand_lps is not None
        states.append(replace(state, demand_lps=state.demand_lps - evenly))
        leaking = _to_ends(solved_along) @ point.leak_signatures(network, site.gauges)[pipes] * sizes[..., None]
        known = point.can_leak[pipes, None, None] & ~point.blind
        linear.append(np.where(known, point.values - evenly @ point.to_outflow + leaking, np.nan))

    solver.adopt(hydraulics.network)
    solved = np.full(np.shape(linear), np.nan)
    for row, pipe in enumerate(steps(model.fit.progress, "Solving leaks", network.pipes[pipes].tolist())):
        for pool in range(len(states)):  # like pools follow each other, so each solve starts near its answer
            solver.set_state(states[pool])
            for place, fraction in enumerate(solved_along.tolist()):
                solver.place(pipe, fraction)
                if solver.solve_flow(sizes_lps[pool, row, place]):
                    solved[pool, row, place] = solver.read()
    corrections = np.concatenate(np.nan_to_num(solved - linear), axis=2)[nearest] / flow_lps
    growth = (_leak_sizes(*model.fit.leak_lps)[0][:, None] / flow_lps) ** GROWTH
    effects = (_to_ends(along) @ outflows.of_pipe_ends)[:, :, None] + corrections[:, :, None] * growth
    return SolvedLeaks(_to_ends(along), effects)


def _to_ends(fractions: Floats) -> Floats:
    return np.column_stack([1 - fractions, fractions])


def _solved_pipes(network: Network, prior: Floats) -> tuple[Ints, Ints]:
    """Pipes drawn as leaks are, and for each pipe the place among them of the nearest."""
    count = min(len(prior), max(MOST_WORK // len(prior), FEWEST_SOLVED))
    pipes = np.sort(np.random.default_rng(0).choice(len(prior), count, replace=False, p=prior))
    return pipes, PipeGraph(network).between_pipes(pipes, np.arange(len(prior))).argmin(axis=0)
