"""Find each row's regime and state from its own readings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.epanet.switches import Regime
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.regimes import Options, Proposal, fits_poorly
from leakloc.inference.learning.rows import Rows, refit, settle
from leakloc.inference.model.clock import Clock
from leakloc.inference.model.grouping import LOW_LEVEL, Clusters, Grid, equal_rows
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Site
from leakloc.inference.model.tanks import measured_inflows
from leakloc.inference.whitening import unit_rows
from leakloc.readings.records import Times

LEVEL_STEP = 1.7  # a factor, between the demand levels at which regimes are compared


def estimate(
    baseline: Baseline, values: Floats, times: Times | None, grouping: Grid | Clusters, in_series: bool = False
) -> Rows:
    """Generalised least squares for each row's state, in the regime that fits it best.

    Rows `in_series` follow each other in time, and so also show the tanks' balances.
    """
    site, rows = baseline.site, _unfitted(baseline, values, times)
    if not site.regimes[0]:  # no pump, control or tank
        return settle(baseline, rows, grouping)

    def settled(alike: Rows) -> Rows:
        return settle(baseline, alike, grouping.for_share(len(alike) / len(values)))

    options, start = Options(site, values), _at_rough_levels(site, rows)
    _choose_regimes(baseline, start, rows, options)
    rows.states[:] = start.states  # those of the rough fits may be far off
    if in_series and len(site.gauges.tanks):
        balanced = _with_balances(baseline, rows)
        start, rows = replace(start, values=balanced), replace(rows, values=balanced)
    for members in equal_rows(rows.regime):
        rows.put(members, settled(rows.take(members)))
    # A tank that shuts changes every slope in its zone, so nothing short of a whole fit shows whether it has.
    for tank in () if site.exact else range(len(site.network.tanks)):
        proposals: list[Proposal] = []
        for members, point, innovations, whitening in _innovations(baseline, rows):
            proposals += options.at_limits(point.regime, members[fits_poorly(innovations @ whitening)], tank)
        _try_regimes(baseline, start, rows, proposals, settled)
    return rows


def estimate_at(baseline: Baseline, values: Floats, times: Times | None, point: OperatingPoint) -> Rows:
    """For rows that are known to be in this point's regime, and near it."""
    rows = _unfitted(baseline, values, times)
    rows.anchors[:], rows.states[:, 0] = point.boundaries, point.level
    return refit(baseline, replace(rows, regimes=[point.regime]))


def _unfitted(baseline: Baseline, values: Floats, times: Times | None) -> Rows:
    site, space, count = baseline.site, baseline.site.space, len(values)
    nominal = np.tile(space.mean, (count, 1)) if times is None or site.exact else space.nominal(times, baseline.weekday)
    expected = baseline.expected(clock := Clock.of(times, count))
    return Rows(
        values=values,
        present=np.isfinite(values),
        clock=clock,
        expected=expected,
        nominal=nominal,
        regimes=site.regimes[:1],
        regime=np.zeros(count, int),
        states=expected.states.copy(),
        residual=np.zeros(values.shape),
        anchors=nominal.copy(),
        cost=np.full(count, np.inf),
    )


def _at_rough_levels(site: Site, rows: Rows) -> Rows:
    """A copy in which all rows of a regime will share a few operating points, whatever their tanks and patterns."""
    steps = np.rint(np.log(np.maximum(rows.expected.states[:, :1], LOW_LEVEL)) / np.log(LEVEL_STEP))
    anchors = site.space.mean * np.where(site.space.is_consumer, LEVEL_STEP**steps, 1.0)
    return replace(rows.take(np.arange(len(rows))), anchors=anchors)


def _choose_regimes(baseline: Baseline, start: Rows, best: Rows, options: Options) -> None:
    """Try the model's own, and then those that searches from the best of them find. Changes `best`."""
    _try_regimes(baseline, start, best, options.usual(), partial(refit, baseline))
    for view in () if baseline.site.exact else (_coarse, _sharp, _less_leak):
        proposals: list[Proposal] = []
        for members, point in best.alike(baseline):
            seen = view(point, *_surprise(baseline, best, members, point))
            proposals += options.search(baseline.hydraulics, point, members, *seen)
        _try_regimes(baseline, start, best, proposals, partial(refit, baseline))


def _surprise(baseline: Baseline, rows: Rows, members: Ints, point: OperatingPoint) -> tuple[Floats, Floats]:
    """Like rows' departures from what was expected of them, and their whitening.

    A pump that starts looks much like less demand. So a last column holds the level near what the reference foretells.
    """
    state, expected = (point, rows.present[members[0]], rows.clock.timed), rows.expected.take(members)
    whitening, by_level = baseline.gain(*state)[1], baseline.level_gain(*state)
    if not expected.level_scatter.all():
        return rows.innovations(point, members), np.column_stack([whitening, 0 * by_level])
    usual = baseline.hydraulics.readings(point, baseline.site.space.boundaries(rows.nominal[members], expected.states))
    departures = np.where(rows.present[members], rows.values[members] - usual - expected.residual, 0.0)
    return departures, np.column_stack([whitening, by_level / (settings.LEVEL_DOUBT * expected.level_scatter.mean())])


def _sharp(_: OperatingPoint, departures: Floats, whitening: Floats) -> tuple[Floats, Floats]:
    """This and the next two give rows as a search is to see them, and the whitening for the effects of its moves."""
    return departures @ whitening, whitening


def _coarse(point: OperatingPoint, departures: Floats, whitening: Floats) -> tuple[Floats, Floats]:
    """Nothing weighs more than the level. Otherwise a pump too many in every zone would beat one in a single zone."""
    axes, weights, _ = np.linalg.svd(whitening, full_matrices=False)
    return _sharp(point, departures, axes * np.minimum(weights, np.linalg.norm(whitening[:, -1])))


def _less_leak(point: OperatingPoint, departures: Floats, whitening: Floats) -> tuple[Floats, Floats]:
    """Without the outflow at one junction that explains most."""
    whitened, directions = departures @ whitening, unit_rows(point.to_outflow @ whitening)
    scores = whitened @ directions.T
    return whitened - scores.max(axis=1, initial=0.0)[:, None] * directions[scores.argmax(axis=1)], whitening


def _innovations(baseline: Baseline, rows: Rows) -> Iterator[tuple[Ints, OperatingPoint, Floats, Floats]]:
    """Like rows, their operating point, their innovations, and the whitening of those."""
    for members, point in rows.alike(baseline):
        _, whitening = baseline.gain(point, rows.present[members[0]], rows.clock.timed)
        yield members, point, rows.innovations(point, members), whitening


def _regime_cost(baseline: Baseline, rows: Rows) -> Floats:
    """The rows' own, or that with a leak if it is less. Otherwise a switch that mimics a part of a leak would win."""
    costs, fitted, degrees = rows.cost.copy(), np.flatnonzero(np.isfinite(rows.cost)), settings.LEAST_DEGREES
    for members, point, innovations, whitening in _innovations(baseline, rows.take(fitted)):
        whitened, (left, _) = innovations @ whitening, _less_leak(point, innovations, whitening)
        share = (degrees + (left**2).sum(axis=1)) / (degrees + (whitened**2).sum(axis=1))
        costs[fitted[members]] += np.minimum((whitened.shape[1] + degrees) * np.log(share) + settings.CLEAR**2, 0.0)
    return costs


def _try_regimes(
    baseline: Baseline, start: Rows, best: Rows, proposals: Iterable[Proposal], fit: Callable[[Rows], Rows]
) -> None:
    """Fit rows anew from `start`. Those that gain more than the cost go to `best`."""
    by_regime: dict[Regime, list[Proposal]] = {}
    for proposal in proposals:
        by_regime.setdefault(proposal.regime, []).append(proposal)
    for regime, alike in by_regime.items():
        if regime not in best.regimes:
            best.regimes.append(regime)
        members, costs = np.array([each.row for each in alike]), np.array([each.cost for each in alike])
        number = np.full(len(members), best.regimes.index(regime))
        trial = fit(replace(start.take(members), regimes=best.regimes, regime=number))
        better = ~(_regime_cost(baseline, trial) >= _regime_cost(baseline, best.take(members)) - costs)
        best.put(members[better], trial.take(better))


def _with_balances(baseline: Baseline, rows: Rows) -> Floats:
    """The rows' values, with the inflows that the tanks' levels show wherever none is given."""
    site, values, balances = baseline.site, rows.values.copy(), baseline.site.gauges.on_tanks
    used, which = np.unique(rows.regime, return_inverse=True)
    by_regime = np.array([baseline.hydraulics.point(rows.regimes[each], site.space.mean).values for each in used])
    usual_lps, noise_lps = by_regime[which][:, balances], site.sensor_noise[balances]
    measured = measured_inflows(site.network, site.gauges, values, rows.clock, usual_lps, noise_lps)
    values[:, balances] = np.where(np.isnan(values[:, balances]), measured, values[:, balances])
    return values
