"""Tags that were exchanged."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.checking.finding import DataFault
from leakloc.inference.model.site import Site
from leakloc.readings.wording import listed

SWAP_ODDS = 0.05  # that a file has a swap, which may be of any two sensors of a kind
GROSS_SHARE, GROSS_SPREADS = 0.08, 4.0  # of sensors that misfit for another reason, and the scale of that misfit
WORTH_A_WORD = 0.1  # the odds from which two sensors are not used, though their swap is not shown
SURE_ODDS = 100.0  # from which undoing a swap is no guess
MOST_SWAPS = 8


def misfit_cost(scores: Floats) -> Floats:
    """The negative log density of misfits in units of their spread: mostly normal, and now and then Cauchy."""
    usual = (1 - GROSS_SHARE) * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    return -np.log(usual + GROSS_SHARE / (np.pi * GROSS_SPREADS * (1 + (scores / GROSS_SPREADS) ** 2)))


class Pair(NamedTuple):
    """Two sensors between which the readings neither prove a swap nor rule one out."""

    sensors: list[int]
    log_prior: float
    log_odds: float

    def doubt(self, site: Site) -> DataFault:
        first, second = tags = tuple(site.tags[sensor] for sensor in self.sensors)
        message = f"{first} and {second} may be swapped, but the readings cannot tell. Check their tags."
        return DataFault("possible_swap", tags, message, left_out=True)

    def finding(self, site: Site, log_odds: float) -> DataFault:
        """With the odds from a further test, which has not cleared them."""
        if log_odds <= 0:
            return self.doubt(site)
        return _swapped([site.tags[sensor] for sensor in self.sensors], log_odds)


@dataclass(frozen=True)
class Swaps:
    findings: list[DataFault]
    unsettled: list[Pair]  # likeliest first


def find_swaps(site: Site, sensors: Ints, gains: Callable[[Ints], Floats], fits: Flags) -> Swaps:
    """Exchange the likeliest pair of columns for as long as that is likelier than not, and name each cycle.

    `gains` is as `gains_by_scores`, for the columns in some order.
    `fits` says which columns could be which sensors' at all.
    """
    count, named = len(sensors), []
    order: Ints = np.arange(count)
    log_prior, weakest = float(np.log(SWAP_ODDS / max(count * (count - 1) / 2, 1))), np.full(count, np.inf)
    for _ in range(min(count, MOST_SWAPS)):
        log_odds = np.where(np.triu(fits[order] | fits[order].T, 1), gains(order) + log_prior, -np.inf)
        if log_odds.max() <= 0:
            break
        best = list(divmod(int(log_odds.argmax()), count))
        order, weakest[best] = exchanged(order, *best), np.minimum(weakest[best], log_odds.max())
    findings, target = [], np.argsort(order)
    for cycle in (cycle for cycle in _cycles(target) if fits[cycle, target[cycle]].all()):
        findings.append(_swapped([site.tags[sensor] for sensor in sensors[cycle]], weakest[cycle].min()))
        if len(cycle) == 2 and not findings[-1].sure:
            named.append(Pair(sensors[cycle].tolist(), log_prior, float(weakest[cycle].min())))

    # Had such a pair been swapped, the readings would not have outweighed the prior.
    stays = (order == np.arange(count)) & np.diag(fits)
    pairs = np.argwhere((log_odds > 2 * log_prior) & np.outer(stays, stays))
    alike = [Pair(sensors[pair].tolist(), log_prior, float(log_odds[tuple(pair)])) for pair in pairs]
    alike.sort(key=lambda pair: -pair.log_odds)
    findings += [pair.doubt(site) for pair in alike[:1] if pair.log_odds > np.log(WORTH_A_WORD)]
    return Swaps(findings, named + alike)


def gains_by_scores(scores: Floats) -> Floats:
    """The log likelihood that each exchange gains, from (features, columns, sensors) misfits in spreads."""
    cost = misfit_cost(scores).sum(axis=0)
    return np.add.outer(np.diag(cost), np.diag(cost)) - cost - cost.T


def exchanged(order: Ints, first: int, second: int) -> Ints:
    changed = order.copy()
    changed[[first, second]] = order[[second, first]]
    return changed


def _cycles(target: Ints) -> list[list[int]]:
    cycles, left = [], set(np.flatnonzero(target != np.arange(len(target))).tolist())
    while left:
        cycles.append(cycle := [min(left)])
        while target[cycle[-1]] != cycle[0]:
            cycle.append(int(target[cycle[-1]]))
        left -= set(cycle)
    return cycles


def _swapped(tags: list[str], log_odds: float) -> DataFault:
    if len(tags) == 2:
        message = f"{tags[0]} and {tags[1]} seem to be swapped: each reads as the other should."
    else:
        pairs = (f"{tag} reads as {other} should" for tag, other in zip(tags, tags[1:] + tags[:1], strict=True))
        message = f"{len(tags)} tags seem to be swapped among each other: {listed(pairs)}."
    sure = bool(log_odds > np.log(SURE_ODDS))
    return DataFault("swapped_tags", tuple(tags), f"{message} Correct the tags.", left_out=True, sure=sure)
