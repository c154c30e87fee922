"""The rivals of a leak: a faulty sensor, a retuned supply, and unusual demand.

Each is a few directions in which the readings may move freely, so its evidence has a closed form in the same model.
Rivals are numbered: the sensors, then the boundaries, then demand.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Pools
from leakloc.inference.model.site import Site
from leakloc.inference.posterior import Ranker, Ranking, log_sum_exp
from leakloc.inference.settings import CLEAR, EXACT_CLEAR, OWN_SHARE
from leakloc.inference.whitening import gram


class Family(NamedTuple):
    numbers: Ints  # of its rivals
    effects: Floats  # (rivals, directions, readings), at one standard deviation
    odds: float  # of all together, against no leak
    heavy_tailed: bool = True
    least: Floats | float = 0.0  # the size, in those standard deviations, below which a rival is not worth a word


def rival_count(site: Site) -> int:
    return len(site.sensors) + site.space.size + 1


def rival_families(site: Site, pools: Pools) -> list[Family]:
    points, space, sensors = pools.points, site.space, np.arange(len(site.sensors))
    flows_lps = np.abs([point.values for point in points]).mean(axis=0)
    faults = np.diag(np.where(site.gauges.is_flow, settings.FAULT_SHARE * (flows_lps + 1), settings.FAULT_M))
    slight = CLEAR * site.sensor_noise / np.diag(faults)
    families = [Family(sensors, np.tile(faults, len(points))[:, None], settings.FAULT_ODDS, least=slight)]
    if site.exact:
        return families
    if len(points) > 1:  # a sensor may be erratic as well as shifted
        erratic = np.kron(np.eye(len(points)), faults).reshape(len(points), len(sensors), -1).transpose(1, 0, 2)
        families.append(Family(sensors, erratic, settings.FAULT_ODDS, least=slight))
    supplies = np.flatnonzero(space.is_supply)
    retuned = np.hstack([point.to_state[1 + supplies] for point in points]) * space.units[supplies, None]
    families.append(Family(len(sensors) + supplies, retuned[:, None] * settings.FAULT_M, settings.SUPPLY_ODDS))
    if pools.level_scatter.any():
        odds = settings.DEMAND_ODDS + pools.weekend_share * settings.WEEKEND_ODDS
        families.append(Family(np.array([rival_count(site) - 1]), _unusual_demand(pools)[None], odds, False))
    return families


def _unusual_demand(pools: Pools) -> Floats:
    """More or less at all hours, and in a window also moved between hours, with the day's total as it was."""
    from scipy.linalg import block_diag

    levels, rows = np.array([point.level for point in pools.points]), np.maximum(pools.counts.max(axis=1), 1)
    share = rows / rows.sum()
    moved = (np.eye(len(levels)) - np.outer(share, levels) / (share @ levels)) * (share @ levels) / 2
    by_level = block_diag(*(point.to_state[0] for point in pools.points))
    return settings.UNUSUAL_DEMAND * np.vstack([levels, moved]) @ by_level


def allowance(families: list[Family], admitted: Flags) -> Floats | float:
    """The covariance that leaves these rivals free. A heavy-tailed one may be many times its usual size."""
    return sum(
        gram(effects) * (settings.FREE_HEAD_M**2 if family.heavy_tailed else 1.0)
        for family in families
        for effects in family.effects[admitted[family.numbers]]
    )


@dataclass(frozen=True)
class Weighing:
    """For each row."""

    leak_probability: Floats
    winner: Ints  # the rival that should be admitted before any verdict is believed, or -1
    sole_sensor: Ints  # one whose fault would explain the row as well as the best leak does, or -1


class Rivals:
    """The rivals' directions, whitened and made orthonormal."""

    def __init__(self, site: Site, families: list[Family], whitening: Floats, admitted: Flags) -> None:
        self._site, self._given, self._families = site, (families, whitening, admitted), []
        for family in families:
            whitened = family.effects @ whitening
            strengths, axes = np.linalg.eigh(whitened @ whitened.transpose(0, 2, 1))
            strengths = np.where(strengths > 1e-9 * strengths[:, -1:], strengths, np.inf)
            directions = axes.transpose(0, 2, 1) @ whitened / np.sqrt(strengths)[..., None]
            self._families.append((family, directions, np.where(np.isinf(strengths), 0.0, strengths)))
        self.numbers = np.concatenate([family.numbers for family in families])
        odds = np.concatenate([np.full(len(f.numbers), f.odds / max(len(f.numbers), 1)) for f in families])
        ruled_out = admitted[self.numbers] | np.isin(self.numbers, site.gauges.on_tanks)  # a balance is no instrument
        self._log_odds = np.where(ruled_out, -np.inf, np.log(odds))
        least = np.concatenate([f.least**2 * strengths.max(axis=1) for f, _, strengths in self._families])
        self._clear = np.maximum(least, (EXACT_CLEAR if site.exact else CLEAR) ** 2)
        self._is_meter = np.isin(self.numbers, site.gauges.on_links)
        self._beside: dict[int, Rivals] = {}

    def beside(self, ranker: Ranker, level: int) -> Rivals:
        """For residuals that were whitened further, by `ranker.error_whitening` of this level."""
        if level not in self._beside:
            families, whitening, admitted = self._given
            self._beside[level] = Rivals(self._site, families, whitening @ ranker.error_whitening(level), admitted)
        return self._beside[level]

    def explained(self, residual: Floats, signal: Floats | None = None) -> tuple[Floats, Floats]:
        """(rows, rivals) each: the chi-square that a rival takes away, and the log of its odds less its Occam cost.

        Beside a leak whose whitened `signal` is given, a sensor is not blamed for seeing that leak more or less.
        """
        taken, costs = [], []
        for family, directions, strengths in self._families:
            scores = np.abs(np.tensordot(residual, directions, (1, 2)))
            if signal is not None:
                scores = np.maximum(scores - OWN_SHARE * np.abs(np.tensordot(signal, directions, (1, 2))), 0.0)
            # A Cauchy prior is a normal one that grows to the size found, at a cost in proportion.
            growth = np.maximum(family.heavy_tailed * (scores**2).sum(axis=2) / (strengths.sum(axis=1) + 1), 1.0)
            variance = growth[..., None] * strengths
            taken.append((scores**2 * variance / (1 + variance)).sum(axis=2))
            costs.append((np.log1p(variance).sum(axis=2) + np.log(growth)) / 2)
        return np.hstack(taken), self._log_odds - np.hstack(costs)

    def weigh(self, ranker: Ranker, whitened: Floats, ranking: Ranking) -> Weighing:
        """Compare no leak, one leak, each rival alone, and each rival beside the best leak."""
        likelihood, squares = ranker.likelihood, (whitened**2).sum(axis=1)
        sound, clear = likelihood.log(squares), self._clear
        taken, log_odds = self.explained(whitened)
        alone = likelihood.log(squares[:, None] - taken) + log_odds
        # A meter that shows more water is not blamed while an outflow, of whatever size, explains as much.
        alone[self._is_meter & (taken < _by_any_outflow(ranker, whitened)[:, None] + CLEAR**2)] = -np.inf
        without_leak = np.logaddexp(sound, log_sum_exp(np.maximum(alone, -1e300)))

        left, (further, log_odds) = ranking.chi_square[:, None], np.empty((2, *taken.shape))
        for level in np.unique(ranking.error_level).tolist():
            rows, whitening = ranking.error_level == level, ranker.error_whitening(level)
            leftover, signal = ranking.leftover[rows] @ whitening, (whitened - ranking.leftover)[rows] @ whitening
            further[rows], log_odds[rows] = self.beside(ranker, level).explained(leftover, signal)
        beside = ranking.log_evidence[:, None] + likelihood.log(left - further) - likelihood.log(left) + log_odds
        beside[self._is_meter & likelihood.fits(ranking.chi_square)[:, None]] = -np.inf
        alone[taken <= clear] = -np.inf
        best = np.maximum(alone, np.where(further > clear, beside - settings.CLEAR_LEAD, -np.inf))
        wins = best.max(axis=1) > np.logaddexp(sound, ranking.log_evidence)
        if self._site.exact:
            wins &= ~likelihood.fits(ranking.chi_square)

        sensors = len(self._site.sensors)
        sole = squares - taken[:, :sensors].max(axis=1) < ranking.chi_square + 2
        return Weighing(
            leak_probability=np.exp(-np.logaddexp(0.0, without_leak - ranking.log_evidence)),
            winner=np.where(wins, self.numbers[best.argmax(axis=1)], -1),
            sole_sensor=np.where(sole & (not self._site.exact), taken[:, :sensors].argmax(axis=1), -1),
        )


def _by_any_outflow(ranker: Ranker, whitened: Floats) -> Floats:
    """The most chi-square that a leak of any size takes away."""
    signatures = ranker.middles(ranker.shape.leak_lps[1])
    scores = whitened @ signatures.T / np.maximum(np.linalg.norm(signatures, axis=1), 1e-30)
    return np.maximum(scores.max(axis=1), 0.0) ** 2
