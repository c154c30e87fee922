"""Leaks for the field ELMs to learn from, in networks drawn around the calibrated one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference.area import leak_junctions
from leakloc.inference.cache import ArrayCache
from leakloc.inference.posterior import Cells
from leakloc.inference.signatures.table import Signatures
from leakloc.locating.features import Features, features_of
from leakloc.locating.frame import Frame

NETWORKS = 64


class Examples:
    """Each example is one row, with a frame's own noise and the signature error of its own pipe."""

    def __init__(self, frames: Sequence[Frame], signatures: Signatures, seed: int) -> None:
        self._frames, self._seed, baseline = frames, seed, frames[0].baseline
        parameters, uncertainty = baseline.site.parameters, baseline.uncertainty
        assert uncertainty is not None
        self.swept_ends = signatures.junctions[signatures.nearest[leak_junctions(baseline.site.network)]]  # (pipes, 2)
        self._known: ArrayCache[Floats] = ArrayCache(300, entries=100_000)
        # What whole classes of pipes share scales every leak alike, so no pipe's ELM could learn it.
        vectors = uncertainty.draw(NETWORKS, np.random.default_rng(seed))
        self._log_resistance = vectors[:, parameters.blocks["pipe_resistance"]]

    def of(self, pipe: int, count: int, in_range: int) -> tuple[Features, Floats]:
        """What the pipe's ELM is shown, and the true leaks. The last `in_range` lie within the trained range."""
        rng, shape = np.random.default_rng([self._seed, pipe]), self._frames[0].ranker.shape
        (low, high), cells = shape.leak_lps, Cells.over(shape.leak_lps)
        cell = rng.choice(len(cells.flow_lps), count, p=np.exp(cells.log_prior))
        flow_lps = cells.flow_lps[cell] + cells.flow_sd[cell] * rng.uniform(-1, 1, count)
        flow_lps[count - in_range :] = rng.uniform(low, high, in_range)
        leaks, parts = np.column_stack([rng.random(count), flow_lps / high]), np.empty((count, 8))
        for first, frame in enumerate(self._frames):
            rows = np.arange(first, count, len(self._frames))
            whitened = shape.weights(leaks[rows, 0], flow_lps[rows]) @ frame.ranker.basis[pipe]
            interpolated = rng.standard_normal((len(rows), len(frame.whitening))) * frame.interpolation_spread
            whitened += np.linalg.norm(whitened, axis=1, keepdims=True) * (interpolated @ frame.whitening)
            whitened += flow_lps[rows, None] * self._errors(frame, pipe)[rng.integers(NETWORKS, size=len(rows))]
            whitened += rng.standard_normal(whitened.shape)
            found = features_of(frame.ranker, whitened, np.full((len(rows), 1), pipe), exact=False)
            parts[rows] = np.concatenate([found.inputs, found.estimate, found.scale], axis=-1)[:, 0]
        return Features(*np.split(parts, [4, 6], axis=1)), leaks

    def _errors(self, frame: Frame, pipe: int) -> Floats:
        """(networks, readings), whitened and per L/s: the mean of those at the swept junctions for its two ends."""
        (point,), flow_lps = frame.pools.points, sum(frame.ranker.shape.leak_lps) / 2

        def at(junction: int) -> Floats:
            by_pipe = point.to_resistance_with(flow_lps * (frame.baseline.site.network.junctions == junction))
            return self._log_resistance @ by_pipe @ frame.whitening / flow_lps

        return np.mean(
            [self._known.get((id(frame), end), partial(at, end)) for end in self.swept_ends[pipe].tolist()], axis=0
        )
