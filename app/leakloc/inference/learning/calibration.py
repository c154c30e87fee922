"""Fit the parameters to readings by Gauss-Newton steps, with heavy-tailed priors.

There are far more parameters than pooled readings, so each step is solved in the space of the readings:
`step = P A (C + A' P A)^-1 z`, for prior variances P, effects A, noise C and innovations z.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline, Pools, Uncertainty
from leakloc.inference.learning.pooling import (
    by_time_of_day,
    in_largest_groups,
    mean_anchor,
    pool,
    pool_point,
    without_outliers,
)
from leakloc.inference.learning.quality import learn_scales
from leakloc.inference.learning.rows import Rows, refit
from leakloc.inference.model.grouping import equal_rows
from leakloc.inference.model.site import Site
from leakloc.inference.settings import RECURRING
from leakloc.inference.whitening import gram, whitener

REWEIGHTINGS = 3  # of the heavy-tailed priors within one step
HALVINGS = 3
MOST_READINGS = 600  # of all pools together, as the work grows with their cube
SETTLED = 0.03  # the fall in cost, per reading, below which a further step is not worth its time
FAR_OFF = 2.0  # the reduced chi-square above which the readings are trusted less, in proportion
FAINTEST = 0.1  # standard deviations; a direction seen less well than this keeps its prior


def calibrate(
    baseline: Baseline, rows: Rows, centre: Floats, most_steps: int, stepped: Callable[[], None] = lambda: None
) -> tuple[Baseline, Rows]:
    """Step from the baseline's parameters until they settle. `centre` is the prior's mean.

    A step is halved until it lowers the cost. The baseline that comes back has the parameters' uncertainty, and the
    rows are fitted anew.
    """
    site, start, share, heavy = baseline.site, baseline.hydraulics, 1.0, baseline.site.parameters.heavy_tailed
    every_row, rows = rows, rows.take(in_largest_groups(rows.regime, rows.anchors))
    members, baseline = calibration_pools(site, rows), replace(baseline, uncertainty=None)
    rows = refit(baseline, rows)
    scales: Floats = np.ones(len(settings.FAMILIES))
    for _ in range(most_steps):
        vector, (pools, innovations) = baseline.hydraulics.vector, _pooled(baseline, rows, members)
        whitening = whitener(baseline.covariance(pools), pools.present)
        # Far from the fit the slopes are poor, and would pin a broad error on some single pipe or logger.
        whitening /= np.sqrt(max(np.sum((innovations @ whitening) ** 2) / max(whitening.shape[1], 1) / FAR_OFF, 1.0))
        effects, whitened = baseline.parameter_effects(pools.points) @ whitening, innovations @ whitening
        # The model's quality shows in how far the readings are from it as drawn, whatever was calibrated before.
        as_drawn = whitened + vector @ effects
        scales = learn_scales(site.parameters, effects, as_drawn, tails(site.parameters.gross(vector, scales), heavy))
        # A misfit beyond the assumed errors is mostly of kinds that no parameter holds, such as a wrongly drawn main.
        # So it widens what stays unknown, but a fit that chased it would bend the signatures.
        prior = site.parameters.scaled_spread(np.minimum(scales, 1.0))
        target = most_probable(effects, whitened, vector - centre, prior, heavy)[0]
        spread = np.hypot(site.parameters.scaled_spread(scales), tails(target, heavy))
        step, cost = centre + target - vector, whitened @ whitened + _prior_cost(site, vector - centre, prior)
        share, gained, anchored = min(2 * share, trusted_share(site, step)), 0.0, rows.recentred(site, rows.anchors)
        for _ in range(HALVINGS + 1):
            trial = replace(baseline, hydraulics=start.with_parameters(vector + share * step))
            # With the weights as they were, or more noise would pass for a better fit.
            refitted = refit(trial, anchored)
            left = pool(trial, refitted, members, pools.points)[1] @ whitening
            gained = float(cost - left @ left) - _prior_cost(site, trial.hydraulics.vector - centre, prior)
            if gained > 0:
                baseline, rows = trial, refitted
                break
            share /= 2
        stepped()
        if gained < SETTLED * len(whitened) * min(2 * share, 1.0):
            break
    rows = rows if len(rows) == len(every_row) else refit(baseline, every_row)
    return replace(baseline, uncertainty=uncertainty_after(effects, spread)), rows


def calibration_pools(site: Site, rows: Rows) -> list[Ints]:
    """One for each operating point that the rows were fitted at, unless those are too many."""
    by_point = equal_rows(rows.regime, rows.anchors)
    if len(np.unique(rows.regime)) > 2 and len(by_point) * len(site.sensors) > MOST_READINGS:
        return by_time_of_day(site, rows, MOST_READINGS)
    return [without_outliers(site, rows, same) for same in by_point]


def _prior_cost(site: Site, departure: Floats, prior: Floats) -> float:
    """Twice the negative log of the prior."""
    parameters, degrees = site.parameters, settings.PRIOR_DEGREES
    squares = (departure / np.where(prior > 0, prior, np.inf)) ** 2
    return float(np.where(parameters.heavy_tailed, degrees * np.log1p(squares / degrees), squares).sum())


def _pooled(baseline: Baseline, rows: Rows, members: list[Ints]) -> tuple[Pools, Floats]:
    points = [pool_point(baseline, rows, each, mean_anchor(rows, each)) for each in members]
    pools, innovations = pool(baseline, rows, members, points)
    # Each area keeps hours of its own, which no parameter holds and no number of days averages away.
    return replace(pools, same_spell=pools.same_spell + RECURRING * np.eye(len(points))), innovations


def most_probable(
    effects: Floats, whitened: Floats, current: Floats, prior: Floats, heavy_tailed: Flags
) -> tuple[Floats, Floats]:
    """The linear model's most probable departure from the prior's mean, and the prior spreads that it was given.

    `effects` are whitened, and `current` is the departure at which they and the innovations were taken. A Student-t
    prior is a normal one whose variance grows with the parameter, so the two are found in turn.
    """
    unexplained, departure = whitened + current @ effects, current
    for _ in range(REWEIGHTINGS):
        spread = np.hypot(prior, tails(departure, heavy_tailed))
        scaled = effects * spread[:, None]
        departure = spread * (scaled @ np.linalg.solve(gram(scaled) + np.eye(len(whitened)), unexplained))
    return departure, spread


def tails(departure: Floats, heavy_tailed: Flags) -> Floats:
    """The spread that such a departure adds to its own prior."""
    return heavy_tailed * np.abs(departure) / np.sqrt(settings.PRIOR_DEGREES)


def widening_cost(growth: Floats) -> float:
    """Twice the negative log prior of heavy-tailed parameters whose spreads have grown by these factors."""
    return float(settings.PRIOR_DEGREES * np.sum(2 * np.log(growth) + growth**-2 - 1))


def trusted_share(site: Site, step: Floats) -> float:
    """How much of a step to take, so that no resistance or demand changes by more than the slopes can foresee."""
    logs = np.concatenate([site.parameters.log_resistance(step), site.parameters.log_demand(step)])
    return settings.LARGEST_STEP / max(float(np.abs(logs).max()), settings.LARGEST_STEP)


def uncertainty_after(effects: Floats, spread: Floats) -> Uncertainty:
    """Of parameters with these prior spreads, once readings with these whitened effects have been seen."""
    scaled = effects * spread[:, None]
    squares, axes = np.linalg.eigh(gram(scaled))
    seen = squares > FAINTEST**2
    directions = (scaled @ axes[:, seen] / np.sqrt(squares[seen])).T
    return Uncertainty(spread, directions, 1 - 1 / np.sqrt(1 + squares[seen]))
