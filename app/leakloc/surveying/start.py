"""From readings to a first fit, and the noise that a fit leaves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference.learning.pooling import in_largest_groups, like_regimes
from leakloc.inference.learning.profile import Expectation
from leakloc.inference.learning.reference import (
    first_estimate,
    learn_noise,
    measured_boundaries,
    misfiled_loggers,
)
from leakloc.inference.learning.rows import Rows
from leakloc.inference.learning.screening import spikes
from leakloc.inference.model.grouping import Clusters
from leakloc.inference.model.site import Site
from leakloc.inference.settings import PROFILE_SCATTER
from leakloc.readings.records import Times
from leakloc.surveying.consumption import DailyUse, slot_of
from leakloc.surveying.fit import SurveyFit, districts_of

MOST_READINGS = 500  # of all pools together, as the work grows with their square
FEWEST_LEVELS, MOST_LEVELS = 4, 8  # an offset, a leak and a roughness take three to tell apart
FIRST_POINTS = 3  # enough to find each row's state roughly


def first_fit(site: Site, values: Floats, times: Times, use: DailyUse, leak_lps: tuple[float, float]) -> SurveyFit:
    """The model as drawn, with each row's state."""
    baseline, rows = first_estimate(site.as_drawn, values, times, Clusters(FIRST_POINTS))
    if len(site.gauges.links):
        use = use.at_level(float(site.space.level_of(rows.boundaries(site)).mean()))
    members = _by_usual_level(site, rows)
    used = np.sort(np.concatenate(members))
    rows = _expecting(rows.take(used), use, None)
    fit = SurveyFit(
        site, districts_of(site.network), baseline, rows, [used.searchsorted(pool) for pool in members], use, leak_lps
    )
    fit = fit.moved(baseline.hydraulics.vector, None, (), rows)
    return replace(fit, baseline=replace(fit.baseline, uncertainty=None))


def _by_usual_level(site: Site, rows: Rows) -> list[Ints]:
    """Pools of like regimes, and of the times of day at which demand is alike. The rarest regimes may be left out.

    A leak shows in how the readings bend between night and peak, so the middling flows of dawn and late evening need
    pools of their own. The usual level at a row's hour, unlike its own, does not depend on its noise.
    """
    used, half_hour = np.flatnonzero(rows.present.any(axis=1)), slot_of(rows.clock.hour) // 2
    level = site.space.level_of(rows.boundaries(site))
    usual = np.bincount(half_hour[used], level[used], 48) / np.maximum(np.bincount(half_hour[used], minlength=48), 1)
    root, most = np.sqrt(np.maximum(usual[half_hour], 0.0)), max(MOST_READINGS // len(site.sensors), FEWEST_LEVELS)
    kept = used[in_largest_groups(rows.regime[used])]
    families = like_regimes(rows, kept, max(most // FEWEST_LEVELS, 2))
    each = int(np.clip(most // len(families), FEWEST_LEVELS, MOST_LEVELS))
    band = np.digitize(root, np.linspace(root[used].min(), root[used].max(), each + 1)[1:-1])
    return [members[band[members] == at] for members in families for at in np.unique(band[members])]


def with_learned_noise(fit: SurveyFit) -> tuple[SurveyFit, Flags]:
    """Leave out spikes and the loggers that are somewhere else, and learn the noise. Also returns those loggers."""
    site, rows = fit.site, fit.rows
    misfiled = misfiled_loggers(fit.hydraulics)
    bad = misfiled | spikes(fit.baseline, rows)
    rows = replace(rows, values=np.where(bad, np.nan, rows.values), present=rows.present & ~bad)
    measured = measured_boundaries(site, rows.values)
    learned = learn_noise(fit.baseline, replace(rows, residual=rows.residual * ~bad), measured)
    rows = _expecting(rows, fit.use, learned.profile.at(rows.clock).level_scatter)
    fit = replace(fit, baseline=replace(learned, profile=fit.baseline.profile), rows=rows)
    return fit, misfiled


def _expecting(rows: Rows, use: DailyUse, scatter: Floats | None) -> Rows:
    """With the daily use as each row's expected level. This is how night flow enters the evidence."""
    states = np.zeros(rows.states.shape)
    states[:, 0] = use.level[slot_of(rows.clock.hour)]
    scatter = PROFILE_SCATTER * np.maximum(states[:, 0], 0.5) if scatter is None else scatter
    return replace(rows, expected=Expectation(states, np.zeros(rows.values.shape), scatter))
