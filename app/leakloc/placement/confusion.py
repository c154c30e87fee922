"""How far a crew is expected to be sent from the leak, because the readings confuse its pipe with others.

A leak of flow q in pipe i reads as `q s_i`, in standard deviations. Pipe j, whose leak's size is unsure by `sd`,
leaves the chi-square `d2 = |r|^2 - (r . s_j)^2 / (|s_j|^2 + 1 / sd^2)`, where `r = q (s_i - s_j)`. It gets the weight
`prior_j exp(-d2 / 4)`, which is in proportion to the overlap of the two leaks' normal distributions. The expected miss
is the weighted mean of the distance from i to j along the pipes, averaged over the leaks.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.graph import PipeGraph
from leakloc.hydraulics.network import Network

MOST_LEAKS, FEWEST_LEAKS, MOST_PAIRS = 400, 150, 1_000_000  # pairs of a leak and a pipe
# The answer is the likeliest pipe, not a random draw, so it errs less than those weights say. Signatures count this
# many times as strong, which of 1 to 3 gave the least miss on two simulated networks, at two levels of noise.
SHARPENING = 2.0
RIVALS = 24  # drawn for each leak, to judge all sites at once
SITES_AT_ONCE = 32  # keeps the working arrays in the processor's cache
GOLDEN = (5**0.5 - 1) / 2  # its multiples, modulo 1, are evenly spread in any run of them


@dataclass(frozen=True)
class TrialLeaks:
    """Equally likely ones."""

    pipes: Ints
    fraction: Floats
    flow_lps: Floats

    @classmethod
    def spread(cls, prior: Floats, leak_lps: tuple[float, float], count: int) -> TrialLeaks:
        """Evenly and not at random, so that few are needed and the answer is always the same."""
        steps = np.arange(count) + 0.5
        pipes = np.minimum(prior.cumsum().searchsorted(steps / count), len(prior) - 1)
        return cls(pipes, steps * 2**0.5 % 1, np.interp(steps * GOLDEN % 1, (0, 1), leak_lps))


class Confusion:
    """`whitened` is always (pipes, readings): the signature of 1 L/s, in standard deviations."""

    def __init__(self, network: Network, prior: Floats, leak_lps: tuple[float, float]) -> None:
        leaks = TrialLeaks.spread(prior, leak_lps, int(np.clip(MOST_PAIRS // len(prior), FEWEST_LEAKS, MOST_LEAKS)))
        self._prior, self._pipes, self._flow_lps = prior, leaks.pipes, SHARPENING * leaks.flow_lps[:, None]
        self._size_precision = 12 / (SHARPENING * max(leak_lps[1] - leak_lps[0], 0.1 * leak_lps[1])) ** 2
        apart_m = PipeGraph(network).between_pipes(leaks.pipes, np.arange(len(prior)))
        self._apart_m = np.minimum(apart_m, apart_m[np.isfinite(apart_m)].max())

    def miss_m(self, whitened: Floats) -> float:
        weights = self._prior * self._overlap(*self._products(whitened))
        return float(np.mean((weights * self._apart_m).sum(axis=1) / weights.sum(axis=1)))

    def rough_misses_m(self, whitened: Floats, added: Floats) -> Floats:
        """With each column of `added` as a further reading. Only some rivals are weighed, drawn by their weight."""
        own, shared, other = self._products(whitened)
        overlap, leaks = self._overlap(own, shared, other), np.arange(len(own))[:, None]
        weights = self._prior * overlap
        weights[leaks[:, 0], self._pipes] = 0.0
        totals, steps = weights.cumsum(axis=1), (np.arange(RIVALS) + (leaks * GOLDEN + 0.5) % 1) / RIVALS
        rivals = np.array([total.searchsorted(step * total[-1]) for total, step in zip(totals, steps, strict=True)])
        stands_for = totals[:, -1:] / RIVALS / overlap[leaks, rivals]
        apart_m, shared, other, misses = self._apart_m[leaks, rivals], shared[leaks, rivals], other[rivals], []
        for columns in np.array_split(added.T, -(-added.shape[1] // SITES_AT_ONCE)):
            here, there = columns[:, self._pipes, None], columns[:, rivals]
            products = own + here**2, shared + here * there, other + there**2
            weights = stands_for * self._overlap(*products)
            misses.append(((weights * apart_m).sum(axis=2) / (weights.sum(axis=2) + self._prior[self._pipes])).mean(1))
        return np.concatenate(misses)

    def _products(self, whitened: Floats) -> tuple[Floats, Floats, Floats]:
        """s_i . s_i, s_i . s_j and s_j . s_j, for every leak i and pipe j."""
        squares = (whitened**2).sum(axis=1)
        return squares[self._pipes, None], whitened[self._pipes] @ whitened.T, squares

    def _overlap(self, own: Floats, shared: Floats, other: Floats) -> Floats:
        left = own - 2 * shared + other - (shared - other) ** 2 / (other + self._size_precision)
        return np.exp(np.clip(left * (self._flow_lps**2 / -4), -50.0, 0.0))
