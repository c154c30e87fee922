"""What a leak does to the readings, for every pipe, position, size and state.

A pipe's signature is a short sum of basis vectors: those of its two ends, a bow between them, and each at a few sizes.
They come from EPANET sweeps. A junction or a regime that was not swept takes the Jacobian's linear response, and adds
how far the likest swept one departs from its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.locating.site import RUNGS, Regime, Rung, Site, level_at, position_of

BEYOND_RANGE = 4.0  # leaks up to this many times the largest trained one are still recognised

# How wrong a signature may be, as a share of its size.
SWEPT_ERROR, BORROWED_ERROR, EXACT_ERROR = 0.1, 0.2, 0.002

# The weights of a pipe's start, end and bow at the fraction t, as polynomials: 1 - t, t and 4 t (1 - t).
_POWERS, _ALONG = np.arange(3), np.array([[1.0, 0, 0], [-1, 1, 4], [0, 0, -4]])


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
    junctions: Ints  # that were swept
    nearest: Ints  # for every junction, the likest of those
    unlikeness: float  # how far junctions typically are from their likest, as a share of their signature

    def weights(self, fraction: Floats, flow_lps: Floats) -> Floats:
        """(..., basis): the signature of a leak is these weights times the pipe's basis."""
        along = fraction[..., None] ** _POWERS @ _ALONG[:, : 2 + self.bowed]
        sizes = _hats(self.flows_lps, flow_lps) * flow_lps[..., None]
        product = along[..., :, None] * sizes[..., None, :]
        return product.reshape(*product.shape[:-2], product.shape[-2] * product.shape[-1])

    def swept(self, site: Site, regime: Regime) -> bool:
        return regime in site.regimes[: len(self.table)]

    def error(self, site: Site, regime: Regime) -> float:
        if site.exact:
            return EXACT_ERROR
        return float(np.hypot(SWEPT_ERROR if self.swept(site, regime) else BORROWED_ERROR, self.unlikeness))

    def basis(self, site: Site, rung: Rung, track: LevelTrack | None = None) -> Floats:
        """(pipes, basis, sensors) at this rung: as the true demand level, or with a track as the apparent one."""
        network, gauges, count = site.network, site.gauges, len(site.network.junctions)
        lender = rung if self.swept(site, rung.regime) else site.rung(site.regimes[0], round(position_of(rung.level)))
        table = self._at_level(self.table[site.regimes.index(lender.regime)], rung, track)
        at_junctions, middles = table[: len(self.junctions)], table[len(self.junctions) :]
        departure = np.nan_to_num(at_junctions - lender.response.to_node[self.junctions, None])
        at_nodes = np.zeros(
            (len(network.node_ids), len(self.flows_lps), len(gauges)), float if site.exact else np.float32
        )
        at_nodes[:count] = rung.response.to_node[:count, None] + departure[self.nearest]
        at_nodes[rung.response.cut_off] = 0.0
        first, last = (at_nodes[ends] for ends in network.link_nodes[network.pipes].T)
        for sensor, link in zip(gauges.on_links, gauges.links, strict=True):
            first[network.pipes == link, :, sensor] += 1.0  # a pipe's meter sits at its start, before any leak
        shut = rung.response.shut[network.pipes]
        first[shut] = last[shut]  # and so does whatever shuts it
        parts = [first, last]
        if self.bowed:
            parts.append(np.nan_to_num(middles - (first + last) / 2).astype(first.dtype) * (lender is rung))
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
    below = knots[1:-1].searchsorted(at)[..., None]
    share = (at[..., None] - knots[below]) / (knots[below + 1] - knots[below])
    index = np.arange(len(knots))
    return (index == below) * (1 - share) + (index == below + 1) * share
