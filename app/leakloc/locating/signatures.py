"""What a leak does to the readings, for every pipe, position, size and state.

The Jacobian at the operating point gives its linear effect. The training sweep gives its departure from linearity,
which matters as a leak is often several times the flow in its pipe.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.switches import Regime
from leakloc.inference.grouping import Grid
from leakloc.inference.operating_point import OperatingPoint, at_pipe_ends
from leakloc.inference.posterior import LeakShape, interpolation_weights
from leakloc.inference.site import Hydraulics

# How wrong a signature may be, as a share of its size: measured against networks with the assumed errors.
SWEPT_ERROR, BORROWED_ERROR, EXACT_ERROR = 0.1, 0.2, 0.002
BEYOND_LEVELS = 1.25  # times the highest swept level, up to which the sweep is extrapolated
BEND_STEP = 0.25  # of the level: about what a large leak passes for


@dataclass(frozen=True)
class Signatures:
    hydraulics: Hydraulics  # that was swept
    shape: LeakShape
    regimes: list[Regime]
    levels: Floats
    boundaries: Floats  # (regimes, levels, boundaries)
    table: Floats  # (regimes, levels, junctions then perhaps pipes' middles, flows, sensors), per L/s
    junctions: Ints  # that were swept
    nearest: Ints  # for every junction, the likest of those
    unlikeness: float  # how far junctions typically are from their likest, as a share of their signature

    def error(self, regime: Regime) -> float:
        if self.hydraulics.site.exact:
            return EXACT_ERROR
        return float(np.hypot(SWEPT_ERROR if regime in self.regimes else BORROWED_ERROR, self.unlikeness))

    def basis(self, point: OperatingPoint, level_gain: Floats | None = None) -> Floats:
        """(pipes, basis, sensors) at an operating point.

        A leak passes in part for demand. With `level_gain`, which turns a change in the readings into the change in
        level that is fitted to it, the point's level is taken as that apparent one.
        """
        site, swept = self.hydraulics.site, self.regimes.index(point.regime) if point.regime in self.regimes else 0
        lender = self._swept_point(swept, point.level)
        changes = self._at_levels(swept, np.array(lender.level))
        if level_gain is not None:
            changes = self._at_apparent_level(swept, lender, changes, level_gain)
        changes = changes.astype(float if site.exact else np.float32)
        at_junctions, middles = changes[: len(self.junctions)], changes[len(self.junctions) :]
        departure = np.nan_to_num(at_junctions - lender.to_outflow[self.junctions, None])[self.nearest]
        supplied = np.abs(point.to_outflow).sum(axis=1)[:, None, None] > 0
        per_junction = ((point.to_outflow[:, None] + departure) * supplied).astype(changes.dtype)
        ends = at_pipe_ends(site.network, site.gauges, per_junction, np.flatnonzero(point.shut))
        parts = [ends[:, 0], ends[:, 1]]
        if self.shape.bowed:
            chord = at_pipe_ends(site.network, site.gauges, at_junctions, np.flatnonzero(lender.shut)).mean(axis=1)
            parts.append(np.nan_to_num(middles - chord) * (point.regime == lender.regime))
        return np.concatenate(parts, axis=1)

    def _swept_point(self, swept: int, level: float) -> OperatingPoint:
        """The swept network at about this level."""
        site = self.hydraulics.site
        boundaries = self.boundaries[swept, np.abs(self.levels - level).argmin()]
        if not site.exact:
            boundaries = Grid()(site, site.space.at_level(boundaries, level)[None])[0][0]
        return self.hydraulics.point(self.regimes[swept], boundaries)

    def _at_levels(self, swept: int, levels: Floats) -> Floats:
        weights = interpolation_weights(self.levels, np.clip(levels, 0.0, BEYOND_LEVELS * self.levels[-1]))
        used = np.flatnonzero(weights.reshape(-1, len(self.levels)).any(axis=0))
        return np.sum(
            [weights[..., index, None].astype(self.table.dtype) * self.table[swept, index] for index in used], axis=0
        )

    def _at_apparent_level(self, swept: int, lender: OperatingPoint, changes: Floats, level_gain: Floats) -> Floats:
        """Each scenario's true level lies below the one fitted without it, where head losses have other slopes."""
        flows_lps = self.shape.flows_lps
        for _ in range(2):
            passes_for = np.clip(np.nan_to_num(changes @ level_gain) * flows_lps, -lender.level, lender.level)
            changes = self._at_levels(swept, lender.level - passes_for)
        step = BEND_STEP * max(lender.level, 1e-9)
        lower = lender.predict((lender.boundaries - step * lender.level_direction)[None])[0]
        curvature = (lower - lender.values + step * lender.to_state[0]) / step**2
        return changes + (passes_for**2 / flows_lps)[..., None] * curvature
