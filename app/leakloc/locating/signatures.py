"""What a leak does to the readings, for every pipe, position, size and state.

A pipe's signature is a short sum of basis vectors: those of its two ends, a bow between them, and each at a few sizes.
They come from EPANET sweeps where the network is small enough, and from its Jacobian otherwise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.sweeps import Tally, solve_seconds, sweep_outflows
from leakloc.locating.site import RUNGS, Regime, Rung, Site, level_at, position_of
from leakloc.workers import Workers, pieces

HIGHEST_LEVEL = 1.8
FINE_LEVELS, COARSE_LEVELS = (0.1, 0.25, 0.42, 0.6, 0.8, 1.0), (0.1, 0.35, 0.65, 1.0)  # shares of the highest
BEYOND_RANGE = 4.0  # leaks up to this many times the largest trained one are still recognised
MOST_SWEPT_REGIMES = 4
SWEEP_BUDGET_S = 25.0
MOST_ENTRIES = 30_000_000

# How wrong a signature may be, as a share of its size.
SWEPT_ERROR, LINEAR_ERROR, EXACT_ERROR = 0.1, 0.25, 0.002


@dataclass(frozen=True)
class LevelTrack:
    """How the demand level is read off the sensors near one rung."""

    ladder: Floats  # (RUNGS, sensors): what is expected without a leak
    gain: Floats  # (sensors,): from a residual to the change in log level


@dataclass(frozen=True)
class Signatures:
    leak_lps: tuple[float, float]
    flows_lps: Floats  # the sizes that were swept
    levels: Floats  # the demand levels that were swept
    table: Floats  # (regimes, levels, junctions then perhaps pipes' middles, flows, sensors), per L/s
    bowed: bool  # whether the table has the middles

    def weights(self, fraction: Floats, flow_lps: Floats) -> Floats:
        """(..., basis): the signature of a leak is these weights times the pipe's basis."""
        along = [1 - fraction, fraction, 4 * fraction * (1 - fraction)][: 2 + self.bowed]
        sizes = _hats(self.flows_lps, flow_lps) * flow_lps[..., None]
        product = np.stack(along, axis=-1)[..., :, None] * sizes[..., None, :]
        return product.reshape(*product.shape[:-2], product.shape[-2] * product.shape[-1])

    def swept(self, site: Site, regime: Regime) -> bool:
        return regime in site.regimes[: len(self.table)]

    def error(self, site: Site, regime: Regime) -> float:
        if not self.swept(site, regime):
            return LINEAR_ERROR
        return EXACT_ERROR if site.exact else SWEPT_ERROR

    def basis(self, site: Site, rung: Rung, track: LevelTrack | None = None) -> Floats:
        """(pipes, basis, sensors) at this rung: as the true demand level, or with a track as the apparent one."""
        network, gauges, count = site.network, site.gauges, len(site.network.junctions)
        at_nodes = np.zeros((len(network.node_ids), len(self.flows_lps), len(gauges)))
        at_nodes[:count] = rung.response.to_node[:count, None]
        middles = None
        if self.swept(site, rung.regime):
            table = self._at_level(self.table[site.regimes.index(rung.regime)], rung, track)
            at_nodes[:count] = np.where(np.isnan(table[:count]), at_nodes[:count], table[:count])
            middles = table[count:] if self.bowed else None
        at_nodes[rung.response.cut_off] = 0.0
        first, last = (at_nodes[ends] for ends in network.link_nodes[network.pipes].T)
        for sensor, link in zip(gauges.on_links, gauges.links, strict=True):
            first[network.pipes == link, :, sensor] += 1.0  # a pipe's meter sits at its start, before any leak
        shut = rung.response.shut[network.pipes]
        first[shut] = last[shut]  # and so does whatever shuts it
        parts = [first, last]
        if self.bowed:
            parts.append(np.zeros_like(first) if middles is None else np.nan_to_num(middles - (first + last) / 2))
        return np.concatenate(parts, axis=1)

    def _at_level(self, table: Floats, rung: Rung, track: LevelTrack | None) -> Floats:
        """A leak passes for extra demand, so each scenario's true level lies below the one fitted without it."""

        def interpolate(levels: Floats) -> Floats:
            hats = _hats(self.levels, np.minimum(levels, 1.25 * self.levels[-1]))
            used = np.flatnonzero(hats.reshape(-1, len(self.levels)).any(axis=0))
            return np.sum([hats[..., index, None] * table[index] for index in used], axis=0)

        changes = interpolate(np.array(rung.level))
        if track is None:
            return changes
        index = round(position_of(rung.level))
        moves = track.ladder - track.ladder[index]
        shown = moves @ track.gain
        # Far from this rung its gain may stop telling levels apart: keep to the stretch where it does.
        turns = np.flatnonzero(np.diff(shown) <= 0)
        stretch = np.arange(turns[turns < index].max(initial=-1) + 1, turns[turns >= index].min(initial=RUNGS - 1) + 1)
        for _ in range(2):
            position = np.interp(-np.nan_to_num(changes @ track.gain) * self.flows_lps, shown[stretch], stretch)
            changes = interpolate(level_at(position))
        bend = moves - np.outer(shown, rung.slope)  # the straight part of the move is a free direction anyway
        below = np.minimum(position.astype(int), RUNGS - 2)
        share = (position - below)[..., None]
        return changes + ((1 - share) * bend[below] + share * bend[below + 1]) / self.flows_lps[:, None]


def _hats(knots: Floats, at: Floats) -> Floats:
    """(..., knots): weights that interpolate linearly, and extrapolate from the outermost pair."""
    if len(knots) == 1:
        return np.ones((*at.shape, 1))
    below = np.clip(np.searchsorted(knots, at) - 1, 0, len(knots) - 2)[..., None]
    share = (at[..., None] - knots[below]) / (knots[below + 1] - knots[below])
    index = np.arange(len(knots))
    return (index == below) * (1 - share) + (index == below + 1) * share


def _highest_level(site: Site) -> float:
    """The demand level, from the model's own up, at which a tenth of the supplied junctions would run dry."""
    network, solver, wet = site.network, site.solver, []
    levels = np.linspace(1.0, HIGHEST_LEVEL, 9)
    for level in levels.tolist():
        solver.set_state(site.state(site.regimes[0], level))
        wet.append(solver.solve() * np.sum((solver.solution().head_m > network.elevation_m)[network.junctions]))
    return float(levels[np.array(wet) >= 0.9 * wet[0]].max())


def sweep_signatures(site: Site, leak_lps: tuple[float, float], workers: Workers) -> tuple[Signatures, Tally]:
    """Sweep as finely as the budget allows."""
    network, sensor_count = site.network, len(site.sensors)
    smallest, largest = float(np.clip(leak_lps[0], leak_lps[1] / 6, leak_lps[1] / 2)), leak_lps[1]
    flows = np.array([smallest, np.sqrt(smallest * largest), largest, BEYOND_RANGE * largest])
    regimes, each = site.regimes[:MOST_SWEPT_REGIMES], solve_seconds(network, sensor_count)
    fine, coarse = (tuple(_highest_level(site) * np.array(shares)) for shares in (FINE_LEVELS, COARSE_LEVELS))
    plans = [(regimes, fine, True), *((regimes[:n], coarse, False) for n in range(len(regimes), 0, -1))]
    if site.exact:
        plans = [(regimes, (1.0,), True), (regimes, (1.0,), False)]
    for swept, levels, bowed in plans:
        links = network.pipes if bowed else network.pipes[:0]
        scenarios = len(swept) * len(levels) * (len(network.junctions) + len(links)) * len(flows)
        if scenarios * each <= SWEEP_BUDGET_S and scenarios * sensor_count <= MOST_ENTRIES:
            break
    else:
        return Signatures(leak_lps, np.ones(1), np.ones(1), np.empty((0, 0, 0, 0, 0), np.float32), False), Tally()
    states = [site.state(regime, level) for regime in swept for level in levels]
    common = (network, site.sensors, site.accuracy, states, flows)
    calls = [(*common, network.junctions[run], links[:0]) for run in pieces(len(network.junctions), 12, 16)]
    if bowed:
        calls += [(*common, network.junctions[:0], links[run]) for run in pieces(len(links), 12, 16)]
    parts = workers.map("Sweeping leaks", sweep_outflows, calls, scenarios * each)
    table = np.concatenate([changes for changes, _ in parts], axis=1)
    for size in range(1, len(flows)):  # a leak too large for its place borrows the shape of the next smaller one
        table[:, :, size] = np.where(np.isnan(table[:, :, size]), table[:, :, size - 1], table[:, :, size])
    table = table.reshape(len(swept), len(levels), *table.shape[1:])
    for level in range(1, len(levels)):  # and one at too high a demand that of the level below, grown as head loss does
        growth = np.where(site.gauges.is_flow, 1.0, (levels[level] / levels[level - 1]) ** 0.85)
        table[:, level] = np.where(np.isnan(table[:, level]), table[:, level - 1] * growth, table[:, level])
    return Signatures(leak_lps, flows, np.array(levels), table, bowed), sum((tally for _, tally in parts), Tally())
