"""What a leak does to the readings, for every pipe, position, size and state.

The Jacobian at the operating point gives its linear effect. The training sweep gives its departure from linearity,
which matters as a leak is often several times the flow in its pipe.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.sweeps import solve_outflows
from leakloc.hydraulics.epanet.switches import Regime, switches_apart
from leakloc.inference import settings
from leakloc.inference.cache import ArrayCache
from leakloc.inference.model.operating_point import OperatingPoint, at_pipe_ends
from leakloc.inference.model.site import Hydraulics
from leakloc.inference.posterior import LeakShape, interpolation_weights

LEVEL_STEP = (0.1, 0.7)  # shares of the level, between which a second point is taken where a middling leak puts it


@dataclass(frozen=True)
class Signatures:
    hydraulics: Hydraulics  # that was swept
    shape: LeakShape
    regimes: list[Regime]
    levels: Floats
    boundaries: Floats  # (regimes, levels, boundaries)
    table: Floats  # (regimes, levels, junctions then perhaps pipes' middles, flows, sensors), per L/s
    junctions: Ints  # that were swept
    nearest: Ints  # for every junction, the most alike of those
    unlikeness: float  # how far junctions typically are from their closest match, as a share of their signature

    def interpolation_share(self, regime: Regime) -> float:
        if self.hydraulics.site.exact:
            return settings.EXACT_ERROR
        share = settings.SWEPT_ERROR if regime in self.regimes else settings.BORROWED_ERROR
        return float(np.hypot(share, self.unlikeness))

    def correction(self, hydraulics: Hydraulics, point: OperatingPoint, junctions: Ints, flow_lps: float) -> Floats:
        """What `basis` lacks of EPANET's own answer, for a leak of this flow at each of these junctions."""
        site, basis, sizes = hydraulics.site, self.basis(hydraulics, point), len(self.shape.flows_lps)
        solved, sound = np.full(point.to_outflow.shape, np.nan), hydraulics.simulate(point.regime, point.boundaries)
        solved[junctions] = solve_outflows(site.solver, sound, np.array([flow_lps]), junctions)[0][:, 0] * ~point.blind
        solved = at_pipe_ends(site.network, site.gauges, solved, np.flatnonzero(point.shut))
        weights = interpolation_weights(self.shape.flows_lps, np.array(flow_lps))
        swept = weights @ basis[:, : 2 * sizes].reshape(len(basis), 2, sizes, -1)
        lacking = np.zeros_like(basis)
        lacking[:, : 2 * sizes] = np.nan_to_num(solved - swept).repeat(sizes, axis=1)
        return lacking

    def basis(self, hydraulics: Hydraulics, point: OperatingPoint, level_gain: Floats | None = None) -> Floats:
        """(pipes, basis, sensors) at an operating point of these hydraulics.

        A leak passes in part for demand. With `level_gain`, which turns a change in the readings into the change in
        level that is fitted to it, the point's level is taken as that apparent one.
        """
        site, swept = hydraulics.site, int(switches_apart([point.regime], self.regimes).argmin())
        count, flows_lps = len(self.junctions), self.shape.flows_lps
        linear, departure = point.to_outflow[:, None], self._departure(swept, np.array(point.level))
        if level_gain is not None and level_gain.any():
            # The true level is lower, where the slopes are others. A second point shows how they and the readings bend.
            step = np.clip(flows_lps[1] / site.space.mean_demand_lps, *np.multiply(LEVEL_STEP, point.level))
            lower = hydraulics.point(point.regime, point.boundaries - step * point.level_direction)
            slopes = (lower.to_outflow - point.to_outflow)[:, None] / step
            bend = (lower.values - point.values + step * point.to_state[0]) / step**2
            changes = linear + departure[:count][self.nearest]
            for _ in range(2):
                passes_for = np.clip(changes @ level_gain * flows_lps, -point.level, point.level)
                levels = np.full(departure.shape[:2], point.level)
                levels[:count] -= passes_for[self.junctions]
                departure, passes_for = self._departure(swept, levels), passes_for[..., None]
                linear = point.to_outflow[:, None] + passes_for * slopes + passes_for**2 / flows_lps[:, None] * bend
                changes = linear + departure[:count][self.nearest]
        supplied = np.abs(point.to_outflow).sum(axis=1)[:, None, None] > 0
        changes = ((linear + departure[:count][self.nearest]) * supplied).astype(float if site.exact else np.float32)
        ends = at_pipe_ends(site.network, site.gauges, changes, np.flatnonzero(point.shut))
        bows = [departure[count:].astype(ends.dtype) * (point.regime in self.regimes)] if self.shape.bowed else []
        return np.concatenate([ends[:, 0], ends[:, 1], *bows], axis=1)

    def _departure(self, swept: int, levels: Floats) -> Floats:
        """Interpolated at one level, or at one for each row and flow of the table."""
        weights = interpolation_weights(self.levels, np.clip(levels, self.levels[0], self.levels[-1]))
        used = np.flatnonzero(weights.reshape(-1, len(self.levels)).any(axis=0)).tolist()
        return np.sum([weights[..., level, None] * self._swept_departure(swept, level) for level in used], axis=0)

    def _swept_departure(self, swept: int, level: int) -> Floats:
        """Each junction's swept change less its linear one, then each pipe's middle less the mean of its ends."""

        def make() -> Floats:
            site, point = (
                self.hydraulics.site,
                self.hydraulics.point(self.regimes[swept], self.boundaries[swept, level]),
            )
            at_junctions, middles = np.split(self.table[swept, level], [len(self.junctions)])
            if self.shape.bowed:
                middles = middles - at_pipe_ends(
                    site.network, site.gauges, at_junctions, np.flatnonzero(point.shut)
                ).mean(axis=1)
            return np.nan_to_num(np.concatenate([at_junctions - point.to_outflow[self.junctions, None], middles]))

        return self._departures.get((swept, level), make)

    @cached_property
    def _departures(self) -> ArrayCache[Floats]:
        return ArrayCache(300)
