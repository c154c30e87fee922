"""All that is needed to judge innovations at one operating point, or jointly at the few of a window."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference import settings
from leakloc.inference.area import pipe_prior
from leakloc.inference.hypotheses import Rivals, allowance, rival_families
from leakloc.inference.learning.baseline import Baseline, Pools
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.posterior import FRACTION_SD
from leakloc.inference.signatures.error import (
    PossibleLeaks,
    SignatureErrors,
    interpolation_error,
    pipe_error,
)
from leakloc.inference.signatures.table import Signatures
from leakloc.inference.whitening import gram, whiten, whitener


class Suspect(NamedTuple):
    """The leak whose signature error is allowed for."""

    points: Sequence[OperatingPoint]  # without it, for each pool
    odds: Floats | None  # by pipe, from a first look
    flow_lps: float
    interpolation: float  # see `interpolation_error`


class Frame:
    """The pools stand side by side, so a "reading" here is one sensor in one pool.

    `admitted` are the rivals that are taken as real, and left free.
    """

    def __init__(self, baseline: Baseline, signatures: Signatures, pools: Pools, admitted: Flags) -> None:
        site, points, self._shape = baseline.site, pools.points, signatures.shape
        self.baseline, self.pools = baseline, pools
        self.demand_gains = [  # by pool, and by its parts
            [baseline.demand_gain(part, (counts > 0) & ~part.blind, pools.timed) for part in point.parts]
            for point, counts in zip(points, pools.counts, strict=True)
        ]
        # A leak's size is its flow at the mean pressure of the pools.
        roots = np.sqrt([point.pipe_pressure_m() for point in points])
        self.spill = roots / pools.mean(roots)
        self.pressure_m = pools.mean(np.array([point.pressure_m for point in points]))
        families = rival_families(site, pools)
        self.whitening = whitener(baseline.covariance(pools) + allowance(families, admitted), pools.present)
        self._rivals = partial(Rivals, site, families, self.whitening, admitted.copy())

        def basis(part: OperatingPoint, gain: Floats) -> Floats:
            return signatures.basis(baseline.hydraulics, part, None if site.exact else site.space.level_of(gain))

        bases = [p.pooled(list(map(basis, p.parts, gains))) for p, gains in zip(points, self.demand_gains, strict=True)]
        interpolation = max(signatures.interpolation_share(point.regime) for point in points)
        self._look(self.side_by_side(bases), Suspect(points, None, sum(self._shape.leak_lps) / 2, interpolation))

    def side_by_side(self, bases: Sequence[Floats]) -> Floats:
        """One basis from each pool's."""
        pairs = zip(bases, self.spill, strict=True)
        return np.concatenate([basis * spill[:, None, None].astype(basis.dtype) for basis, spill in pairs], axis=2)

    def closer(self, basis: Floats, suspect: Suspect) -> Frame:
        """The same pools, once it is roughly known which leak they hold."""
        frame = copy(self)
        frame._look(basis, suspect)  # noqa: SLF001
        return frame

    def _look(self, basis: Floats, suspect: Suspect) -> None:
        baseline, (points, odds, flow_lps, share), site = self.baseline, suspect, self.baseline.site
        prior = pipe_prior(site.network, self.pools.can_leak)
        leaks = PossibleLeaks(self._shape, whiten(basis, self.whitening), prior, flow_lps)
        interpolation = interpolation_error(site, self._shape.middles(basis, flow_lps) / flow_lps, share)
        errors = SignatureErrors(
            partial(pipe_error, baseline, points, flow_lps=flow_lps), interpolation, self.whitening
        )
        strength = self._shape.strengths(leaks.basis, flow_lps) @ prior + 1e-30
        self.interpolation_spread = np.sqrt(np.diag(interpolation) / strength)  # per unit of a whitened length
        is_row = self.pools.counts.sum(axis=0).max() <= 1
        degrees, search = (baseline.row_degrees, "row") if is_row else (baseline.window_degrees, "window")
        self.basis, self.rivals, self.is_close = basis, self._rivals(), odds is not None
        self.ranker = errors.ranker(leaks, degrees, baseline.temperature(search), odds)
        # A search's own temperature is fitted to the choice of pipe, and says nothing of the place in it or the size.
        self.spread_factor = 1.0 if site.exact else settings.TEMPERATURES[search] ** -0.5

    def misfit(self, leftover: Floats, level: int, pipe: int, flow_lps: float) -> float:
        """The chi-square of what a leak leaves of a whitened residual, with the error of its own pipe allowed too."""
        allowing, own = self._own_error(level, pipe, flow_lps)
        return float(leftover @ allowing @ np.linalg.solve(np.eye(len(own)) + own, leftover @ allowing))

    def hidden_spread(self, level: int, pipe: int, fraction: float, flow_lps: float) -> Floats:
        """Of the fraction and the flow: what this pipe's own error passes for, and no fit shows."""
        if self.is_close:
            return np.zeros(2)
        (allowing, own), widths = self._own_error(level, pipe, flow_lps), np.array([FRACTION_SD, flow_lps])
        slopes = self.ranker.slopes(pipe, fraction, flow_lps) @ allowing * widths[:, None]
        gain = np.linalg.solve(gram(slopes.T) + np.eye(2), slopes)
        return widths * np.sqrt(np.maximum(np.diag(gain @ own @ gain.T), 0.0))

    def _own_error(self, level: int, pipe: int, flow_lps: float) -> tuple[Floats, Floats]:
        """The further whitening for an error of this level, and in its terms the covariance of this leak's own."""
        allowing = self.ranker.error_whitening(level)
        whitening = self.whitening @ allowing
        covariance = flow_lps**2 * pipe_error(self.baseline, self.pools.points, pipe, flow_lps)
        return allowing, whitening.T @ covariance @ whitening

    @cached_property
    def closures(self) -> Floats:
        """(pipes, readings): the whitened effect of doubling each pipe's head loss."""
        return np.hstack([point.to_resistance for point in self.pools.points]) @ self.whitening

    @cached_property
    def detectable_lps(self) -> float:
        """The smallest leak that would stand out in half of the mains; infinite if none that is recognised would."""
        smallest = self.ranker.detectable_lps()
        order = np.argsort(smallest)
        return float(smallest[order[self.ranker.prior[order].cumsum().searchsorted(0.5)]])

    def fitted_state(self, innovations: Floats) -> Floats:
        """The part of these innovations that each pool's state would take up."""
        parts = []
        for point, counts, part in zip(
            self.pools.points, self.pools.counts, np.split(innovations, len(self.pools.points)), strict=True
        ):
            parts.append(part @ self.baseline.gain(point, counts > 0, self.pools.timed)[0] @ point.to_state)
        return np.concatenate(parts)
