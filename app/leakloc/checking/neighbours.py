"""What each logger should read, by the model as the other sensors correct it, and so which loggers are swapped.

A wrong roughness, an old leak or a shut valve moves all the loggers near it. So a logger's neighbours foretell it far
better than the model alone does. A "reading" here is one sensor at low or at high demand.
"""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.checking.comparison import Comparison
from leakloc.checking.swaps import exchanged, gains_by_scores
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Pools
from leakloc.inference.learning.calibration import most_probable, widening_cost
from leakloc.inference.learning.pooling import pool_point
from leakloc.inference.learning.screening import MAD_TO_SD, medians
from leakloc.inference.settings.survey import UNSURVEYED_QUALITY
from leakloc.inference.whitening import gram, whitener

BAND = 1 / 3  # of the rows, at each end of the range of demand
BEND = 0.03  # of the head loss up to a logger: what slopes about a model that is not calibrated miss
SHORTLIST, ROUNDS = 4, 3
TO_FALL_AND_QUIET = np.array([[1.0, -1.0], [1.0, 0.0]])  # from the readings at low and at high demand


class Neighbours:
    """`witnesses` are the sensors that correct the model, and include the `loggers`."""

    def __init__(self, comparison: Comparison, loggers: Ints, witnesses: Flags) -> None:
        baseline, site, self._loggers = comparison.baseline, comparison.site, loggers
        self._measured, self._modelled, pools = _at_low_and_high_demand(comparison, witnesses)
        lost_m = np.concatenate([point.to_state[0] * point.level / 2 * ~site.gauges.is_flow for point in pools.points])
        self._noise, self._present = baseline.noise_covariance(pools) + np.diag((BEND * lost_m) ** 2), pools.present
        self._whitening, self._effects = whitener(self._noise, pools.present), baseline.parameter_effects(pools.points)
        self._parameters, self._usual = site.parameters, site.parameters.scaled_spread(np.array(UNSURVEYED_QUALITY))

    def gains(self, order: Ints) -> Floats:
        """(loggers, loggers): the log likelihood that each further exchange gains, with the columns in this order.

        The likeliest get a second opinion, in which a shut valve or a wrong bore may explain the same readings.
        """
        gains = np.triu(gains_by_scores(self._scores(order)), 1)
        best = [pair for pair in np.argsort(-gains, axis=None)[:SHORTLIST] if gains.flat[pair] > 0]
        as_filed = self._log_evidence(order) if best else 0.0
        for pair in best:
            other = exchanged(order, *divmod(pair, len(order)))
            # A model that fits poorly either way is a poor witness.
            scatter = max(MAD_TO_SD * float(np.median(np.abs(np.diagonal(self._scores(other), 0, 1, 2)))), 1.0)
            gains.flat[pair] = (gains.flat[pair] + (self._log_evidence(other) - as_filed) / scatter**2) / 2
        return gains

    def _in_order(self, order: Ints) -> Floats:
        measured = self._measured.copy()
        measured[:, self._loggers] = measured[:, self._loggers[order]]
        return measured

    def _spread(self, departures: Floats, heavy_tailed: Flags, first_offset_m: float) -> Floats:
        """The parameters' priors, widened where a heavy-tailed one is far out."""
        effects = self._effects @ self._whitening
        found: Floats = np.zeros(len(self._usual))
        found[self._parameters.blocks["sensor_offset"]][self._loggers] = first_offset_m
        for _ in range(ROUNDS):
            left = departures.ravel() @ self._whitening - found @ effects
            found, spread = most_probable(effects, left, found, self._usual, heavy_tailed)
        return spread

    def _scores(self, order: Ints) -> Floats:
        """(2, columns, places): how far each column is from what is foretold at each logger's place, in spreads.

        The first is of the fall from low to high demand, and the second of the pressure at low demand, given that fall.
        """
        measured, blocks, number = self._in_order(order), self._parameters.blocks, np.arange(len(self._usual))
        # A pipe that could take any loss would be bent to fit swapped loggers, and would then foretell them.
        heavy_tailed = self._parameters.heavy_tailed & (number >= blocks["boundary"].start)
        spread = self._spread(measured - self._modelled, heavy_tailed, settings.MISPLACED_M)
        # A logger's own gross error must not sway the others, nor excuse whichever column is tried in its place.
        gross = np.sqrt(np.maximum(spread**2 - self._usual**2, 0.0)) * (number >= blocks["sensor_offset"].start)
        own = gram(self._effects * gross[:, None])
        precision = gram(whitener(self._noise + gram(self._effects * spread[:, None]), self._present).T)
        pull, scores = precision @ (measured - self._modelled).ravel(), np.zeros((2, len(order), len(order)))
        for place, logger in enumerate(self._loggers.tolist()):
            both = logger + np.arange(2) * measured.shape[1]
            covariance = np.linalg.inv(precision[np.ix_(both, both)])
            apart = measured[:, self._loggers] - (measured[:, logger] - covariance @ pull[both])[:, None]
            root = np.linalg.cholesky(TO_FALL_AND_QUIET @ (covariance - own[np.ix_(both, both)]) @ TO_FALL_AND_QUIET.T)
            scores[..., place] = np.linalg.solve(root, TO_FALL_AND_QUIET @ apart)
        return scores

    def _log_evidence(self, order: Ints) -> float:
        """By Laplace's method. From small offsets the fit would not reach a large one, so it starts from both."""
        departures, found = self._in_order(order) - self._modelled, []
        whitened, effects = departures.ravel() @ self._whitening, self._effects @ self._whitening
        for first_offset_m in (0.0, settings.MISPLACED_M):
            spread = self._spread(departures, self._parameters.heavy_tailed, first_offset_m)
            covariance = gram(effects * spread[:, None]) + np.eye(len(whitened))
            cost = whitened @ np.linalg.solve(covariance, whitened) + np.linalg.slogdet(covariance)[1]
            found.append(-(cost + widening_cost(spread[self._usual > 0] / self._usual[self._usual > 0])) / 2)
        return float(max(found))


def _at_low_and_high_demand(comparison: Comparison, witnesses: Flags) -> tuple[Floats, Floats, Pools]:
    """The readings and the model's, each (2, sensors). A sensor that lacks one end is taken to err there as usual."""
    baseline, rows, order = comparison.baseline, comparison.rows, np.argsort(comparison.levels, kind="stable")
    count, apart = max(int(BAND * len(order)), 1), comparison.measured - comparison.modelled
    bands, boundaries = (order[:count], order[-count:]), rows.boundaries(baseline.site)

    def by_band(series: Floats) -> Floats:
        typical = np.array([medians(series[band]) for band in bands])
        return np.nan_to_num(np.where(np.isnan(typical), medians(series), typical))

    points = [pool_point(baseline, rows, band, boundaries[band].mean(axis=0)) for band in bands]
    counts = np.tile(count * (witnesses & np.isfinite(apart).any(axis=0)), (2, 1))
    pools = Pools(points, counts, np.zeros(2), rows.clock.timed, same_spell=np.eye(2), same_day=np.ones((2, 2)))
    return by_band(comparison.modelled) + by_band(apart), by_band(comparison.modelled), pools
