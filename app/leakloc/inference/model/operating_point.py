"""The network solved by EPANET at one set of boundaries, and what it would read at others nearby."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property, reduce

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.solver import Solution
from leakloc.hydraulics.epanet.switches import Regime
from leakloc.hydraulics.gauges import Gauges
from leakloc.hydraulics.headloss import LEAST_FLOW_LPS, pipe_loss_m
from leakloc.hydraulics.network import PIPE, PUMP, TCV, Network
from leakloc.hydraulics.sensitivity import Jacobian
from leakloc.inference import settings
from leakloc.inference.model.state import StateSpace

HAZEN_WILLIAMS_POWER = 1.852
UNFELT = 1e-7  # m or L/s at a sensor, for a metre of head loss in a link
LEAST_PRESSURE_M = 0.1  # keeps ratios of pressures finite


class OperatingPoint:
    """The `to_...` arrays are derivatives of the readings, with one column per sensor.

    `shares` spreads each group's demand over the junctions, as calibrated.
    """

    _blend: tuple[OperatingPoint, Sequence[OperatingPoint], Sequence[Floats]] | None = None

    def __init__(
        self,
        network: Network,
        gauges: Gauges,
        space: StateSpace,
        shares: Floats,
        regime: Regime,
        boundaries: Floats,
        solution: Solution,
        values: Floats,
    ) -> None:
        self.regime, self.boundaries, self.level = regime, boundaries, float(space.level_of(boundaries))
        jacobian = Jacobian(network, solution)
        response, junctions, pipes = jacobian.sensitivity(gauges), network.junctions, network.pipes
        self.blind = np.zeros(len(gauges), bool)  # behind closed links, where EPANET's head means nothing
        self.blind[gauges.on_nodes] = response.cut_off[gauges.nodes]
        self.blind[gauges.on_links] = response.cut_off[network.link_nodes[gauges.links]].all(axis=1)
        self.idle = np.zeros(len(gauges), bool)  # meters on closed links
        self.idle[gauges.on_links] = response.shut[gauges.links]
        stopped = (network.link_kinds == PUMP) & solution.closed
        self.blind[gauges.on_links] |= stopped[gauges.links]  # its meter has told the regime, and can tell no more
        self.values = np.where(self.blind, 0.0, values)

        supplied = ~response.cut_off[junctions]
        self.junction_pressure_m = (solution.head_m - network.elevation_m)[junctions] * network.specific_gravity
        delivered = supplied * _delivered(network, self.junction_pressure_m)
        self.delivered = delivered  # the share of its demand that each junction gets
        self.consumption_lps = (boundaries * space.is_consumer)[space.groups] @ shares * delivered
        self.to_outflow: Floats = response.to_node[junctions] * supplied[:, None]  # per L/s drawn at each junction
        self.to_resistance: Floats = (response.to_link * response.headloss_m[:, None])[
            pipes
        ]  # per unit of its logarithm

        node_count = len(network.node_ids)
        causes = np.zeros((space.size, node_count + len(network.link_ids)))
        causes[space.groups, junctions] = shares * delivered
        causes[space.sources, network.sources] = np.eye(len(network.sources))
        causes[space.regulators, node_count + network.regulators] = np.diag(jacobian.setting_losses())
        to_boundary = causes[:, :node_count] @ response.to_node + causes[:, node_count:] @ response.to_link
        self.level_direction = space.at_level(boundaries, 1.0) * space.is_consumer
        self.to_state = np.vstack([self.level_direction @ to_boundary, to_boundary])

        self.shut = response.shut[pipes]
        ends = network.link_nodes[pipes]
        heads_m = solution.head_m[ends]
        heads_m[:, 0] = np.where(self.shut, heads_m[:, 1], heads_m[:, 0])
        self.pressure_m = (heads_m - network.pipe_elevations_m[pipes]) * network.specific_gravity  # at pipes' ends
        self.can_leak = (self.pressure_m.max(axis=1) > 0) & ~response.cut_off[ends[:, 1]]

        passive = np.flatnonzero(((network.link_kinds <= PIPE) | (network.link_kinds == TCV)) & ~response.shut)
        self.flow_lps = solution.flow_lps[passive]
        self.flow_slopes = jacobian.flow_changes(causes)[:, passive]  # (boundaries, open passive links)
        self._power = HAZEN_WILLIAMS_POWER if network.headloss == "H-W" else 2.0
        coefficients = _loss_coefficients(network, solution, response.headloss_m, self._power)
        self._to_excess = (response.to_link * coefficients[:, None])[passive]
        self._solved, self._cause_count, self._passive = (network, solution), causes.shape[1], passive
        # Most links are on branches without a sensor, where more head loss changes no reading.
        felt = np.abs(response.to_link[passive]).max(axis=1, initial=0.0) > UNFELT
        self._felt = self.flow_lps[felt], self.flow_slopes[:, felt], self._to_excess[felt]
        self._open_pipes = network.link_kinds[passive] <= PIPE

    @cached_property
    def _jacobian(self) -> Jacobian:
        """Made again for the few points that need it, as its factors take several times the memory of all else."""
        return Jacobian(*self._solved)

    def standing_for(self, parts: Sequence[OperatingPoint], carried: Sequence[Floats]) -> OperatingPoint:
        """A copy for a pool of several regimes. Each matrix of `carried` takes a part's effects to the pool's."""
        point = copy(self)
        point._blend = self, parts, carried  # noqa: SLF001
        point.to_outflow = point.pooled([part.to_outflow for part in parts])
        point.to_resistance = point.pooled([part.to_resistance for part in parts])
        point.blind = self.blind | self.idle  # such a meter would be taken as exact, which it is not where water flows
        return point

    @property
    def alone(self) -> OperatingPoint:
        """As EPANET solved it, with its own slopes."""
        return self._blend[0] if self._blend else self

    @property
    def parts(self) -> Sequence[OperatingPoint]:
        """One for each regime that it stands for."""
        return self._blend[1] if self._blend else [self]

    def pooled(self, effects: Sequence[Floats]) -> Floats:
        """(..., sensors): the effect of a cause here, from its effect at each of the `parts`."""
        if not self._blend:
            return effects[0]
        pairs = zip(effects, self._blend[2], strict=True)
        return reduce(np.add, (effect @ carried.astype(effect.dtype) for effect, carried in pairs))

    def with_parts(self, parts: Sequence[OperatingPoint]) -> OperatingPoint:
        """The same pool, with its regimes at these points."""
        return self.alone.standing_for(parts, self._blend[2]) if self._blend else parts[0]

    def predict(self, boundaries: Floats) -> Floats:
        """(rows, sensors): the readings at other boundaries, to the second order.

        The linear step gives each link a new flow. Its head loss then exceeds the tangent's by a known amount, and
        the derivatives by head loss turn that into readings. In a branched network this is exact.
        """
        change, (flow, slopes, to_excess), power = boundaries - self.boundaries, self._felt, self._power
        more = change @ slopes
        tangent = np.abs(flow) ** (power - 1) * (flow + power * more)
        excess = (flow + more) * np.abs(flow + more) ** (power - 1) - tangent
        return self.values + change @ self.to_state[1:] + excess @ to_excess

    def to_resistance_with(self, outflows_lps: Floats) -> Floats:
        """(pipes, sensors): what these further outflows, one per junction, add to `to_resistance`."""
        causes = np.zeros((1, self._cause_count))
        causes[0, : len(outflows_lps)] = outflows_lps
        before, after = self.flow_lps, self.flow_lps + self._jacobian.flow_changes(causes)[0, self._passive]
        more = after * np.abs(after) ** (self._power - 1) - before * np.abs(before) ** (self._power - 1)
        effects = np.zeros(self.to_resistance.shape)
        effects[~self.shut] = more[self._open_pipes, None] * self._to_excess[self._open_pipes]
        return effects

    def grid_steps(self) -> Floats:
        """The change in each boundary that alters the flows by `settings.GRID_STEP`."""
        moved = np.linalg.norm(self.flow_slopes, axis=1)
        return (settings.GRID_STEP * np.linalg.norm(self.flow_lps) + LEAST_FLOW_LPS) / np.maximum(moved, 1e-9)

    def leak_signatures(self, network: Network, gauges: Gauges) -> Floats:
        """(pipes, 2, sensors): the linear effect of 1 L/s lost at the start and at the end of each pipe."""
        return at_pipe_ends(network, gauges, self.to_outflow, np.flatnonzero(self.shut))

    def pipe_pressure_m(self) -> Floats:
        return np.maximum(self.pressure_m.mean(axis=1), LEAST_PRESSURE_M)


def at_pipe_ends(network: Network, gauges: Gauges, at_junctions: Floats, shut: Ints) -> Floats:
    """(pipes, 2, ..., sensors) from effects per L/s of shape (junctions, ..., sensors). A source takes no effect."""
    at_sources = np.zeros((len(network.sources), *at_junctions.shape[1:]), at_junctions.dtype)
    ends = np.concatenate([at_junctions, at_sources])[network.link_nodes[network.pipes]]
    for sensor, link in zip(gauges.on_links, gauges.links, strict=True):
        ends[network.pipes == link, 0, ..., sensor] += 1.0  # a pipe's meter sits at its start, before any leak
    for sensor, tank in zip(gauges.on_tanks, gauges.tanks, strict=True):
        ends[network.link_nodes[network.pipes] == tank, ..., sensor] -= 1.0
    ends[shut, 0] = ends[shut, 1]  # and so does whatever shuts it
    return ends


def _delivered(network: Network, pressure_m: Floats) -> Floats | float:
    """The share of its demand that each junction gets."""
    if not network.pressure_driven:
        return 1.0
    minimum, required, exponent = network.pressure_driven
    return np.clip((pressure_m - minimum) / (required - minimum), 0, 1) ** exponent


def _loss_coefficients(network: Network, solution: Solution, headloss_m: Floats, power: float) -> Floats:
    """r in `loss = r * flow ** power`, for each link. A still pipe has no loss to tell it by, so take it at 0.1 m/s."""
    flow_lps, loss_m = np.maximum(np.abs(solution.flow_lps), LEAST_FLOW_LPS), np.abs(headloss_m)
    pipes = network.pipes
    flow_lps[pipes] = np.maximum(flow_lps[pipes], 0.1 * np.pi / 4 * network.diameter_mm[pipes] ** 2 / 1000)
    loss_m[pipes] = pipe_loss_m(network, flow_lps[pipes])
    return np.where(flow_lps > LEAST_FLOW_LPS, loss_m / flow_lps**power, 0.0)
