"""The posterior of leaks and background leakage, about one fit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference.area import leak_junctions
from leakloc.inference.settings import survey as settings
from leakloc.inference.signatures.error import widened
from leakloc.surveying.linear import Linearised
from leakloc.surveying.sampling import Candidates, Draw, Kind, sample
from leakloc.surveying.signatures import SolvedLeaks
from leakloc.surveying.valves import Shortlist

CHAINS = 4  # several short ones reach more arrangements of leaks than one long one
WORTH_AN_ERROR = 0.25  # the probability of a leak; less likely ones have no place to speak of
SLIGHT_VALVES = 2
MATCHINGS = 4


@dataclass(frozen=True)
class Source:
    """One leak, followed through the samples."""

    probability: float
    chances: Floats  # (pipes,), given that it exists
    flows_lps: Floats  # in the samples that have it


@dataclass(frozen=True)
class Leakage:
    leaks: list[list[Draw]]  # by sample; their chances are by pipe
    background_lps: Floats  # by sample
    junction_lps: Floats  # the leaks' posterior mean, moved to the junctions
    prior: Floats  # (pipes,)
    effect: Floats  # of that mean, on the readings
    temperature: float  # of a leak's place

    @property
    def total_lps(self) -> Floats:
        return self.background_lps + [sum(leak.size for leak in leaks) for leaks in self.leaks]

    def sources(self) -> list[Source]:
        """Samples list their leaks in no order, so match them to each other (Stephens 2000). Likeliest first."""
        from scipy.optimize import linear_sum_assignment

        counts = np.array([len(leaks) for leaks in self.leaks])
        if not counts.any():
            return []
        draws = [leak for leaks in self.leaks for leak in leaks]
        chances, flows = np.array([leak.chances for leak in draws]), np.array([leak.size for leak in draws])
        edges, labels = np.r_[0, counts.cumsum()], np.zeros(len(draws), int)
        places, exists = _seeds(chances, int(counts.max())), np.full(counts.max(), 0.5)
        for _ in range(MATCHINGS):
            gains = chances @ np.log(places + 0.01 * self.prior).T + np.log(exists / (1 - exists))
            for first, last in pairwise(edges):
                labels[first:last] = linear_sum_assignment(gains[first:last], maximize=True)[1]
            member = (labels == np.arange(len(places))[:, None]).astype(chances.dtype)
            found = member.sum(axis=1)
            places, exists = (member @ chances + self.prior) / (found[:, None] + 1), (found + 0.5) / (len(counts) + 1)
        places = self.prior * (places / self.prior) ** (1 / self.temperature)
        places /= places.sum(axis=1, keepdims=True)
        order = [label for label in np.argsort(-exists, kind="stable") if found[label]]
        return [Source(float(exists[label]), places[label], flows[labels == label]) for label in order]


def _seeds(chances: Floats, count: int) -> Floats:
    """The draw that most others resemble, then the same among those that it does not stand for, and so on."""
    roots, left, seeds = np.sqrt(chances), np.ones(len(chances)), []
    for _ in range(count):
        best = int((left * (roots @ (left @ roots))).argmax())
        seeds.append(chances[best])
        left *= 1 - np.minimum(roots @ roots[best], 1.0)
    return np.array(seeds)


def with_found_errors(model: Linearised, signatures: SolvedLeaks, valves: Shortlist) -> Linearised:
    """After a first look. A leak's signature errs most at the loggers beside it, which also seem to place it best."""
    error: Floats | float = 0.0
    for leak in sample_leakage(model, signatures, valves, chains=1).sources():
        if leak.probability > WORTH_AN_ERROR:
            per_square = model.signature_error(widened(leak.chances), float(leak.flows_lps.mean()))
            error = error + leak.probability * np.mean(leak.flows_lps**2) * per_square
    return Linearised(replace(model.fit, found_error=error))


def sample_leakage(model: Linearised, signatures: SolvedLeaks, valves: Shortlist, chains: int = CHAINS) -> Leakage:
    """`valves` are too slight to be found alone, yet may pass for a leak."""
    network, prior = model.site.network, model.outflows.pipe_prior
    whitening = model.whitening / np.sqrt(model.overdispersion)
    leaks, effects = signatures.leaks(model, whitening), signatures.effects
    sizes, evenly = _background_sizes(model.site.space.mean_demand_lps), model.outflows.of_background.sum(axis=0)
    kinds = [
        Kind(Candidates(np.tile(evenly @ whitening, (len(sizes[0]), 1)), *sizes), np.full(1, np.inf)),
        leaks,
    ]
    if valves.shut_effects.any():
        kinds.append(Kind(valves.candidates(whitening, len(prior)), -np.log(1.0 + np.arange(SLIGHT_VALVES))))
    samples = sample(kinds, model.unexplained @ whitening, chains, model.fit.progress)

    background_lps = np.array([draw.size for (draw,) in samples.draws[0]])
    at_ends = samples.sizes[1].reshape(effects.shape[:3]).sum(axis=2) @ signatures.to_ends
    return Leakage(
        leaks=samples.draws[1],
        background_lps=background_lps,
        junction_lps=np.bincount(leak_junctions(network).ravel(), at_ends.ravel(), len(network.junctions)) * 1.0,
        effect=samples.sizes[1] @ effects.reshape(-1, len(evenly)),
        prior=prior,
        temperature=model.fit.baseline.temperature("survey"),
    )


def _background_sizes(mean_demand_lps: float) -> tuple[Floats, Floats, Floats]:
    """The log-normal prior, in cells one spread apart: their log shares, means and spreads."""
    steps = np.arange(-1.0, 5.0)
    sizes = settings.BACKGROUND_SHARE * mean_demand_lps * settings.BACKGROUND_FACTOR**steps
    return -(steps**2) / 2, sizes, sizes * np.log(settings.BACKGROUND_FACTOR) / 2
