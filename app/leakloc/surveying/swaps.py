"""Two loggers whose tags may be swapped, as a rival to the leaks and valves that their readings would call for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.checking import Check, DataFault, check_readings
from leakloc.checking.check import left_out
from leakloc.checking.swaps import Pair, exchanged
from leakloc.inference.model.site import Site
from leakloc.inference.settings import CLEAR, CLEAR_LEAD
from leakloc.progress import Progress
from leakloc.readings import Readings
from leakloc.readings.records import average_groups
from leakloc.surveying.fit import SurveyFit
from leakloc.surveying.linear import Linearised
from leakloc.surveying.search import Solution, solve
from leakloc.surveying.valves import log_posterior

SWAPS = ("swapped_tags", "possible_swap")
MOST_TRIED = 2  # each takes as long as the survey itself
WORTH_A_REFIT = 0.003  # odds by the data check; a fit's false valves may hide so plain a swap from it


def checked_with_swaps_put_right(site: Site, readings: Readings) -> Check:
    """The data check, once the sure swaps are undone. Those in doubt stay as filed, for `further_swap` to weigh."""
    check = check_readings(site.as_drawn, readings := site.widened(readings).in_time_order())
    if swaps := [finding for finding in check.findings if _is_sure_swap(site, finding)]:
        check = check_readings(site.as_drawn, readings := put_right(site, readings, swaps))
    unsettled = {frozenset(site.tags[sensor] for sensor in pair.sensors) for pair in check.unsettled}
    doubts = [each for each in check.findings if each.kind in SWAPS and frozenset(each.tags) in unsettled]
    values = np.where(left_out(site, doubts), readings.values, check.readings.values)
    findings = [finding for finding in check.findings if finding not in doubts]
    return replace(check, findings=findings, readings=replace(check.readings, values=values))


def _is_sure_swap(site: Site, finding: DataFault) -> bool:
    """Of loggers. The model's flows are too rough to put meters right."""
    return finding.sure and bool(site.gauges.is_logger[site.tags.index(finding.tags[0])])


def put_right(site: Site, readings: Readings, swaps: list[DataFault]) -> Readings:
    """With these loggers' columns exchanged or left out, and a warning for each finding."""
    values, warnings = readings.values.copy(), list(readings.warnings)
    for finding in swaps:
        columns, sure = [site.tags.index(tag) for tag in finding.tags], _is_sure_swap(site, finding)
        values[:, np.roll(columns, -1)] = values[:, columns] if sure else np.nan
        text = f"{finding.message} The survey has exchanged their readings." if sure else finding.text
        warnings.append(f"{readings.source}: {text}")
    return replace(readings, values=values, warnings=tuple(warnings))


def further_swap(first: SurveyFit, solution: Solution, unsettled: list[Pair], progress: Progress) -> DataFault | None:
    """A pair that the data check or the fit speaks for, and that a fit with the two exchanged does not clear.

    Unless that fit is clearly better, they stay in use: in a small network, many sound loggers read alike.
    """
    doubt = None
    for pair in _likely_swaps(solution.model, unsettled):
        log_odds = _log_odds_of_swap(first, solution, pair, progress)
        if (gain := log_odds - pair.log_prior) > CLEAR_LEAD:
            return pair.finding(first.site, log_odds)
        if gain > -CLEAR_LEAD:
            doubt = doubt or replace(pair.doubt(first.site), left_out=False)
    return doubt


def _likely_swaps(model: Linearised, unsettled: list[Pair]) -> list[Pair]:
    """Of the pairs that the data check left open, those that it or this fit speaks for, best first."""
    fit, used = model.fit, np.concatenate(model.fit.members)
    pools = np.repeat(np.arange(len(fit.members)), list(map(len, fit.members)))
    means, gains = average_groups(fit.rows.values[used], pools, len(fit.members)), {}
    for number, pair in enumerate(unsettled):
        change = np.nan_to_num(means[:, exchanged(np.arange(means.shape[1]), *pair.sensors)] - means)
        change = change.ravel() @ model.diffuse_whitening
        by_fit, by_check = -float(change @ (model.diffuse_residual + change / 2)), pair.log_odds - pair.log_prior
        if pair.log_odds > np.log(WORTH_A_REFIT) or (by_fit > -(CLEAR**2) and max(by_fit, by_check) > CLEAR_LEAD):
            gains[number] = max(by_fit, by_check)
    return [unsettled[number] for number in sorted(gains, key=gains.__getitem__, reverse=True)[:MOST_TRIED]]


def _log_odds_of_swap(first: SurveyFit, solution: Solution, pair: Pair, progress: Progress) -> float:
    """Fit again from `first` with the two columns exchanged. Each way finds its own leaks and valves."""
    order = exchanged(np.arange(len(first.site.sensors)), *pair.sensors)
    rows = replace(first.rows, values=first.rows.values[:, order])
    rival = solve(first.moved(first.hydraulics.vector, None, (), rows), progress)
    if (rival.misfiled != solution.misfiled).any():  # the two are not of the same readings
        return pair.log_odds
    swapped, as_filed = (log_posterior(each.model, each.signatures) for each in (rival, solution))
    return (swapped - as_filed) / rival.model.overdispersion + pair.log_prior
