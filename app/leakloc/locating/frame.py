"""All that is needed to judge innovations at one operating point, or jointly at the few of a window."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference.baseline import Baseline, Pools
from leakloc.inference.hypotheses import Rivals, allowance, rival_count, rival_families
from leakloc.inference.posterior import Ranker, pipe_prior
from leakloc.inference.whitening import whitener
from leakloc.locating.features import Projector
from leakloc.locating.signatures import Signatures


class Frame:
    """The pools stand side by side, so a "reading" here is one sensor in one pool.

    `admitted` are the rivals that are taken as real, and left free.
    """

    def __init__(self, baseline: Baseline, signatures: Signatures, pools: Pools, admitted: Flags | None = None) -> None:
        site, points = baseline.site, pools.points
        self.baseline, self.pools, self._signatures = baseline, pools, signatures
        self._admitted = np.zeros(rival_count(site), bool) if admitted is None else admitted
        self._families = rival_families(site, pools)
        self.level_gains = [
            baseline.level_gain(p, n > 0, pools.timed) for p, n in zip(points, pools.counts, strict=True)
        ]
        # A leak's size is its flow at the mean pressure of the pools.
        pressure_m, rows = (
            np.array([point.pipe_pressure_m() for point in points]),
            np.maximum(pools.counts.max(axis=1), 1),
        )
        self.spill = np.sqrt(pressure_m) / np.average(np.sqrt(pressure_m), axis=0, weights=rows)
        self.pressure_m = np.average([point.pressure_m for point in points], axis=0, weights=rows)
        bases = [
            signatures.basis(baseline.hydraulics, p, None if site.exact else gain)
            for p, gain in zip(points, self.level_gains, strict=True)
        ]
        self.basis = np.concatenate(
            [b * s[:, None, None].astype(b.dtype) for b, s in zip(bases, self.spill, strict=True)], axis=2
        )
        self.covariance = baseline.covariance(pools) + allowance(self._families, self._admitted)
        self.use_covariance(self.covariance)
        self._without_leak = self.ranker

    def use_covariance(self, covariance: Floats) -> None:
        baseline, pools, network, basis = self.baseline, self.pools, self.baseline.site.network, self.basis
        self.whitening = whitening = whitener(covariance, pools.present)
        whitened = (basis.reshape(-1, len(whitening)) @ whitening.astype(basis.dtype)).reshape(
            *basis.shape[:2], whitening.shape[1]
        )
        prior = pipe_prior(network.length_m[network.pipes], np.any([point.can_leak for point in pools.points], axis=0))
        error = max(self._signatures.error(point.regime) for point in pools.points)
        degrees = baseline.row_degrees if pools.counts.sum(axis=0).max() <= 1 else baseline.window_degrees
        self.ranker = Ranker(self._signatures.shape, whitened, prior, error, degrees)
        self.projector = Projector(self._signatures.shape, error, whitening.shape[1], baseline.site.exact)
        self.rivals = Rivals(baseline.site, self._families, whitening, self._admitted)

    @cached_property
    def detectable_lps(self) -> float:
        """The smallest leak that would stand out in half of the pipes; infinite if none that is recognised would."""
        smallest = self._without_leak.detectable_lps()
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
