"""All that is needed to judge residuals taken in one operating state, or jointly in the few states of a window."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from leakloc.arrays import Floats
from leakloc.locating.features import Projector
from leakloc.locating.normalise import Metric
from leakloc.locating.ranking import Ranker, pipe_prior
from leakloc.locating.signatures import LevelTrack, Signatures
from leakloc.locating.site import Rung, Site


class Frame:
    """Residuals of several rungs stand side by side, so a "reading" here is one sensor at one rung."""

    def __init__(
        self,
        site: Site,
        signatures: Signatures,
        rungs: Sequence[Rung],
        metric: Metric,
        tail: float,
        tracks: Sequence[LevelTrack | None] = (),
    ) -> None:
        self.metric, self.rung_count = metric, len(rungs)
        whitener, middle = metric.whitener, rungs[len(rungs) // 2]
        basis = np.concatenate(
            [signatures.basis(site, rung, track) for rung, track in zip_longest(rungs, tracks)], axis=2
        )
        basis = (basis.reshape(-1, len(whitener)) @ whitener.astype(basis.dtype)).reshape(
            *basis.shape[:2], whitener.shape[1]
        )
        prior = pipe_prior(site.network.length_m[site.network.pipes], np.any([r.can_leak for r in rungs], axis=0))
        error = max(signatures.error(site, rung.regime) for rung in rungs)
        self.ranker = Ranker(signatures, basis, prior, error, tail)
        self.projector = Projector.of(self.ranker, middle.level)
        self.pressure_m = middle.pressure_m
        self.expected = middle.values

        # How one sensor's error, and one link's extra head loss, show in the whitened residual.
        self.fault_directions, self.fault_gains = _unit_rows(whitener.reshape(len(rungs), len(site.sensors), -1).sum(0))
        throttled = [rung.response.to_link * rung.response.headloss_m[:, None] for rung in rungs]
        self.closure_directions, self.closure_gains = _unit_rows(np.hstack(throttled) @ whitener)

    def whiten(self, residual: Floats) -> Floats:
        return residual @ self.metric.whitener

    def without_free(self, residual: Floats) -> Floats:
        """What is left once the demand level and the tanks' levels have taken their share."""
        return residual - residual @ self.metric.free_gain @ self.metric.free


def _unit_rows(matrix: Floats) -> tuple[Floats, Floats]:
    lengths = np.linalg.norm(matrix, axis=1)
    return matrix / np.maximum(lengths, 1e-30)[:, None], lengths
