"""Leaks for the field ELMs to learn from, in networks drawn around the calibrated one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference.area import leak_junctions
from leakloc.inference.cache import ArrayCache
from leakloc.inference.posterior import Cells
from leakloc.inference.signatures.table import Signatures
from leakloc.locating.features import Features, field_features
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

    def of(self, pipes: Ints, count: int, in_range: int) -> list[tuple[Features, Floats]]:
        """For each pipe: what its ELM is shown, and the true leaks. The last `in_range` lie in the trained range."""
        rng, shape = np.random.default_rng([self._seed, *pipes.tolist()]), self._frames[0].ranker.shape
        (low, high), cells, size = shape.leak_lps, Cells.over(shape.leak_lps), (len(pipes), count)
        cell = rng.choice(len(cells.flow_lps), size, p=np.exp(cells.log_prior))
        flow_lps = cells.flow_lps[cell] + cells.flow_sd[cell] * rng.uniform(-1, 1, size)
        flow_lps[:, count - in_range :] = rng.uniform(low, high, (len(pipes), in_range))
        fraction, parts = rng.random(size), np.empty((*size, 8))
        for first, frame in enumerate(self._frames):
            rows = np.s_[:, first :: len(self._frames)]
            whitened = self._read(frame, pipes, fraction[rows], flow_lps[rows], rng)
            own = pipes.repeat(whitened.shape[1])[:, None]
            found = field_features(frame.ranker.shape, frame.ranker.size(np.concatenate(whitened), own))
            parts[rows] = np.concatenate([found.inputs, found.estimate, found.scale], axis=-1).reshape(
                len(pipes), -1, 8
            )
        leaks = np.stack([fraction, flow_lps / high], axis=-1)
        return [(Features(*np.split(part, [4, 6], axis=1)), leak) for part, leak in zip(parts, leaks, strict=True)]

    def _read(self, frame: Frame, pipes: Ints, fraction: Floats, flow_lps: Floats, rng: np.random.Generator) -> Floats:
        """(pipes, examples, readings): the whitened innovations of these leaks."""
        whitened = frame.ranker.shape.weights(fraction, flow_lps) @ frame.ranker.basis[pipes]
        interpolated = rng.standard_normal((*flow_lps.shape, len(frame.whitening))) * frame.interpolation_spread
        whitened += np.linalg.norm(whitened, axis=2, keepdims=True) * (interpolated @ frame.whitening)
        networks = rng.integers(NETWORKS, size=flow_lps.shape)
        errors = [self._errors(frame, pipe)[drawn] for pipe, drawn in zip(pipes.tolist(), networks, strict=True)]
        return whitened + flow_lps[..., None] * errors + rng.standard_normal(whitened.shape)

    def _errors(self, frame: Frame, pipe: int) -> Floats:
        """(networks, readings), whitened and per L/s: the mean of those at the swept junctions for its two ends."""
        (point,), flow_lps = frame.pools.points, sum(frame.ranker.shape.leak_lps) / 2

        def at(junction: int) -> Floats:
            by_pipe = point.to_resistance_with(flow_lps * (frame.baseline.site.network.junctions == junction))
            return self._log_resistance @ by_pipe @ frame.whitening / flow_lps

        return np.mean(
            [self._known.get((id(frame), end), partial(at, end)) for end in self.swept_ends[pipe].tolist()], axis=0
        )
