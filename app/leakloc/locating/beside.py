"""A logger that has fallen far more than the others: it is faulty, or a burst beside it draws through a narrow main.

A spur carries so little water that no reference shows its bore, or a valve on it that is nearly shut.
"""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.area import at_junctions
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.rows import Rows
from leakloc.inference.learning.screening import VACUUM_M
from leakloc.locating.frame import Frame

MOST_PIPES = 20  # that are tried, of those in which a leak lowers this logger most
LEAST_SPREAD_M = 0.1  # of a fall that the model foretells


def logger_falls_m(baseline: Baseline, rows: Rows, read: Floats) -> Floats:
    """(rows, sensors): how far each logger that took no part reads below the fit of the others; otherwise NaN.

    An exact zero, an impossible value and a misfiled logger's are no pressure that was measured there.
    """
    left_out = np.isnan(rows.values) & baseline.site.gauges.is_logger & ~baseline.misfiled
    if not (left_out := left_out & (read > VACUUM_M) & (read != 0)).any():
        return np.full(read.shape, np.nan)
    return np.where(left_out, rows.modelled(baseline) + rows.expected.residual - read, np.nan)


def log_factors(frame: Frame, whitened: Floats, probability: Floats, logger: int, fallen_m: float) -> Floats:
    """(pipes,): how much likelier the logger's fall makes a leak in each pipe, where its being faulty gives 0.

    `whitened` and `probability` are from the other sensors alone.
    """
    site, ranker, points = frame.baseline.site, frame.ranker, frame.pools.points

    def at_sensors(effects: Floats) -> Floats:
        return frame.pools.mean(np.moveaxis(effects.reshape(len(effects), len(points), -1), 1, 0))

    falls = -at_sensors(ranker.shape.middles(frame.basis, ranker.shape.leak_lps[1])) * site.gauges.is_logger
    nearest = np.flatnonzero(falls[:, logger] >= 0.99 * falls.max(axis=1))
    pipes, factors = nearest[np.argsort(-probability[nearest])[:MOST_PIPES]], np.zeros(len(probability))
    if not len(pipes):
        return factors
    usual_m = -at_sensors(np.hstack([point.to_resistance for point in points]))[:, logger]
    spread = settings.ERRORS["pipe_resistance"].spread
    for pipe, flow_lps in zip(pipes.tolist(), ranker.size(whitened[None], pipes[None]).flow_lps[0], strict=True):
        signature = ranker.shape.middles(frame.basis[[pipe]], flow_lps)[0]
        further_m = fallen_m + at_sensors((signature - frame.fitted_state(signature))[None])[0, logger]
        outflows = at_junctions(site.network, pipe, flow_lps)
        losses = np.hstack([p.pooled([part.to_resistance_with(outflows) for part in p.parts]) for p in points])
        lost_m = -at_sensors(losses)[:, logger]
        # The mains that lose more by the leak than by their usual flow, and the factor that each one's loss would need.
        mains = np.flatnonzero(lost_m > np.maximum(np.abs(usual_m), -further_m))
        more = further_m / lost_m[mains]
        unseen = np.exp(-(more**2) * ((losses[mains] @ frame.whitening) ** 2).sum(axis=1) / 2)
        widths_m = np.maximum(spread * (lost_m[mains] + further_m), LEAST_SPREAD_M)
        narrow = unseen @ (_student(np.log1p(more) / spread, settings.PRIOR_DEGREES) / widths_m)
        faulty = (
            settings.FAULT_ODDS / len(site.installed) * _student(further_m / settings.FAULT_M, 1.0) / settings.FAULT_M
        )
        factors[pipe] = np.log1p(narrow / faulty)
    return factors


def _student(scores: Floats, degrees: float) -> Floats:
    """Its density. Importing `scipy.stats` would take longer than the whole answer."""
    from scipy.special import beta

    return (1 + scores**2 / degrees) ** (-(degrees + 1) / 2) / (np.sqrt(degrees) * beta(0.5, degrees / 2))
