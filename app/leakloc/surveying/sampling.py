"""Gibbs sampling of how many leaks there are and where, in a whitened linear model.

Sizes are integrated out: each has a prior made of a few normal cells, so the evidence for one more leak beside the
others has a closed form. A leak can then move, appear or vanish while the others change size to suit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference.cache import ArrayCache
from leakloc.inference.likelihood import log_bayes_factors
from leakloc.progress import Progress, silent, steps

LEAST_SHARE = 0.25  # of a cell's mean size, below which its prior ends
SWEEPS, BURN_IN = 100, 15  # of a chain


@dataclass(frozen=True)
class Candidates:
    """Causes of one kind, of which the readings may hold several."""

    effects: Floats  # (candidates, readings), whitened, per unit of size
    log_prior: Floats  # (candidates,), as are the next two
    size: Floats  # the mean of a normal prior
    size_sd: Floats


@dataclass(frozen=True)
class Kind:
    candidates: Candidates
    log_odds: Floats  # (most,): of a further one beside 0, 1, ... others. Infinite for one that is always there
    run: int = 1  # so many candidates in a row are one place in a `Draw`


@dataclass(frozen=True)
class Draw:
    """One cause in one sample."""

    chances: Floats  # (candidates,): where it is, given the others
    size: float


@dataclass
class Samples:
    """By kind."""

    draws: list[list[list[Draw]]]  # kind, sample, cause
    sizes: list[Floats] = field(default_factory=list)  # each candidate's posterior mean size, 0 when absent


Cause = tuple[int, int]  # kind, candidate


class _Posterior:
    def __init__(self, kinds: list[Kind], whitened: Floats) -> None:
        self._kinds, self._whitened = [kind.candidates for kind in kinds], whitened
        self._strength = [(kind.effects**2).sum(axis=1) for kind in self._kinds]
        self._score = [kind.effects @ whitened for kind in self._kinds]
        self._products: dict[tuple[int, int, int], Floats] = {}
        self._known: ArrayCache[tuple[Floats, float]] = ArrayCache(50, entries=2000)

    def _product(self, kind: int, cause: Cause) -> Floats:
        """Of every candidate of a kind with one cause."""
        if (key := (kind, *cause)) not in self._products:
            self._products[key] = self._kinds[kind].effects @ self._kinds[cause[0]].effects[cause[1]]
        return self._products[key]

    def sizes(self, causes: list[Cause]) -> tuple[Floats, Floats]:
        """The posterior mean of the causes' sizes, and a root R of their covariance R'R."""
        if not causes:
            return np.empty(0), np.empty((0, 0))
        effects = np.array([self._kinds[kind].effects[candidate] for kind, candidate in causes])
        prior, sd = np.array([(self._kinds[k].size[at], self._kinds[k].size_sd[at]) for k, at in causes]).T
        root = np.linalg.inv(np.linalg.cholesky(effects @ effects.T + np.diag(sd**-2)))
        return prior + root.T @ (root @ (effects @ (self._whitened - prior @ effects))), root

    def beside(self, kind: int, others: list[Cause]) -> tuple[Floats, float]:
        """Each candidate's chance of a further cause of this kind; and its log Bayes factor."""
        return self._known.get((kind, *sorted(others)), lambda: self._beside(kind, sorted(others)))

    def _beside(self, kind: int, others: list[Cause]) -> tuple[Floats, float]:
        candidates, strength, score = self._kinds[kind], self._strength[kind], self._score[kind]
        if others:
            (sizes, root), products = self.sizes(others), np.array([self._product(kind, cause) for cause in others])
            strength, score = np.maximum(strength - ((root @ products) ** 2).sum(axis=0), 0.0), score - sizes @ products
        logs, size, variance = log_bayes_factors(strength, score, candidates.size, candidates.size_sd)
        # A normal cell reaches below zero, where no size is.
        logs += candidates.log_prior - np.minimum(size - LEAST_SHARE * candidates.size, 0.0) ** 2 / (2 * variance)
        chances = np.exp(logs - (peak := logs.max()))
        return chances / chances.sum(), float(peak + np.log(chances.sum()))


def log_evidence(kind: Kind, whitened: Floats, most: int) -> float:
    """Roughly, of up to `most` causes. Each is summed over its places, beside the best earlier ones."""
    posterior, found, logs = _Posterior([kind], whitened), list[Cause](), [0.0]
    for log_odds in kind.log_odds[:most].tolist():
        chances, log_factor = posterior.beside(0, found)
        logs.append(logs[-1] + log_odds + log_factor)
        found.append((0, int(chances.argmax())))
    return float(np.logaddexp.reduce(logs))


def sample(kinds: list[Kind], whitened: Floats, chains: int, progress: Progress = silent) -> Samples:
    """The same input gives the same samples."""
    posterior, random = _Posterior(kinds, whitened), np.random.default_rng(0)
    samples = Samples([[] for _ in kinds], [np.zeros(len(kind.candidates.effects)) for kind in kinds])
    slots = [(number, slot) for number, kind in enumerate(kinds) for slot in range(len(kind.log_odds))]
    for _ in steps(progress, "Placing leaks", range(chains)):
        state: dict[tuple[int, int], Cause] = {}
        for sweep in range(-BURN_IN, SWEEPS):
            where = {}
            for number, slot in slots:
                state.pop((number, slot), None)
                kind, others = kinds[number], list(state.values())
                chances, log_factor = posterior.beside(number, others)
                # The slots are interchangeable, so the odds of the count are shared among those that are free.
                alike = sum(other[0] == number for other in others)
                log_odds = kind.log_odds[alike] + math.log((alike + 1) / (len(kind.log_odds) - alike))
                if random.logistic() < log_factor + log_odds:
                    chosen = min(int(chances.cumsum().searchsorted(random.random())), chances.size - 1)
                    state[number, slot] = (number, chosen)
                    where[number, slot] = chances
            if sweep >= 0:
                mean, root = posterior.sizes(list(state.values()))
                sizes = np.maximum(mean + random.standard_normal(len(mean)) @ root, 0.0)
                for draws in samples.draws:
                    draws.append([])
                for key, size in zip(state, sizes.tolist(), strict=True):
                    samples.draws[key[0]][-1].append(
                        Draw(where[key].reshape(-1, kinds[key[0]].run).sum(axis=1, dtype=np.float32), size)
                    )
                    samples.sizes[key[0]] += where[key] * size / (chains * SWEEPS)
    return samples
