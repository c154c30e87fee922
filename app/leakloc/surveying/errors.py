"""Covariances of the errors that last through a survey and are no parameter, so that no number of days removes them."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference.settings import survey as settings
from leakloc.inference.whitening import gram
from leakloc.surveying import consumption
from leakloc.surveying.fit import SurveyFit
from leakloc.surveying.outflows import Outflows

# On the variances of `learned_errors`. A worse fit is a misfit, or else leakage could hide in the others.
LARGEST_SCALES = np.array([10.0, 10.0, 10.0, np.inf, 4.0])


def assumed_errors(fit: SurveyFit, outflows: Outflows) -> Floats:
    """(readings, readings): those that can pass for leakage, and whose size one survey cannot show."""
    site, consumers = fit.site, fit.site.space.is_consumer
    to_level = np.concatenate([point.to_state[0] for point in fit.points])
    by_group = np.hstack([point.to_state[1:][consumers] * point.boundaries[consumers, None] for point in fit.points])
    background = settings.BACKGROUND_SHARE * site.space.mean_demand_lps * outflows.of_background
    return (
        gram((fit.use.errors() @ fit.hours.T).repeat(len(site.sensors), axis=1) * to_level)
        + fit.use.spread**2 * _in_time(fit) * gram(by_group)
        + settings.DISTRICT_DEMAND**2 * gram(fit.districts @ outflows.of_consumption)
        + settings.BACKGROUND_SCATTER**2 * gram(fit.districts @ background)
    )


def learned_errors(fit: SurveyFit, outflows: Outflows, noise: Floats) -> Floats:
    """(5, readings, readings): noise, the patterns of areas and of junctions, any other misfit, and leaks' effects."""
    areas, in_time = np.vstack([fit.site.parameters.areas, fit.districts]), _in_time(fit)
    loggers = np.tile(~fit.site.gauges.is_flow, len(fit.points))
    return np.array(
        [
            noise,
            settings.AREA_PATTERN**2 * in_time * gram(areas @ outflows.of_consumption),
            settings.JUNCTION_PATTERN**2 * in_time * gram(outflows.of_consumption),
            np.diag((settings.MISFIT * outflows.of_consumption.sum(axis=0) * loggers) ** 2),
            _effect_errors(fit, outflows),
        ]
    )


def _in_time(fit: SurveyFit) -> Floats:
    """The correlation of a departure from the pattern."""
    return np.kron(fit.hours @ consumption.correlation() @ fit.hours.T, np.ones((len(fit.site.sensors),) * 2))


def _effect_errors(fit: SurveyFit, outflows: Outflows) -> Floats:
    """A leak is a larger share of the flow at night, so the linear model errs most then."""
    mean_lps, mains = fit.site.space.mean_demand_lps, fit.site.parameters.mains_share
    # Only what differs between places can be wrong: every leak adds its whole flow to the inflow.
    leaks = fit.leak_squares * gram((outflows.of_leaks - mains @ outflows.of_leaks) * np.sqrt(mains)[:, None])
    levels = np.array([point.level for point in fit.points]) + outflows.fitted_lps.sum(axis=1) / mean_lps
    by_night = (1 / np.maximum(levels, 0.1)).repeat(len(fit.site.sensors))
    shares = settings.EFFECT_ERROR**2 + settings.EFFECT_ERROR_AT_NIGHT**2 * np.outer(by_night, by_night)
    return fit.leak_squares * fit.signature_error + leaks * shares
