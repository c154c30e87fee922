"""Rows of readings with the state fitted to each, and what the model then leaves unexplained."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.epanet.switches import Regime
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.profile import Expectation
from leakloc.inference.learning.regimes import RARE_COST
from leakloc.inference.model.clock import Clock
from leakloc.inference.model.grouping import LOW_LEVEL, Clusters, Grid, equal_rows
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Site
from leakloc.inference.whitening import log_determinant

MOST_MOVES, STEPS_PER_POINT = 6, 2  # Newton's method needs three or four moves from mean demand to a still night
DRAINED = 0.1  # m or L/s that a sensor shows in a main whose supply is off: little more than its offset


@dataclass(frozen=True)
class Rows:
    """Readings with the state found for each."""

    values: Floats
    present: Flags  # read, and not behind a closed link
    clock: Clock
    expected: Expectation
    nominal: Floats  # (rows, boundaries), see `StateSpace.nominal`
    regimes: list[Regime]
    regime: Ints  # into `regimes`
    states: Floats
    residual: Floats  # the readings less the model's in that state; 0 where absent
    anchors: Floats  # (rows, boundaries): of the operating point that each row was fitted at
    cost: Floats  # twice the negative log-likelihood, with tails so wide that a leak does not choose the regime

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: slice | Ints | Flags) -> Rows:
        arrays: dict[str, Any] = {
            f.name: value[rows] for f in fields(self) if isinstance(value := getattr(self, f.name), np.ndarray)
        }
        return replace(self, clock=self.clock.take(rows), expected=self.expected.take(rows), **arrays)

    def put(self, rows: Ints, fitted: Rows) -> None:
        """Take over what was fitted to these rows."""
        for name in ("present", "regime", "states", "residual", "anchors", "cost"):
            getattr(self, name)[rows] = getattr(fitted, name)

    def boundaries(self, site: Site) -> Floats:
        return site.space.boundaries(self.nominal, self.states)

    def recentred(self, site: Site, key: Floats | Ints) -> Rows:
        """With one operating point in the middle of the rows that share a regime and this key. They need a `refit`."""
        anchors, boundaries = self.anchors.copy(), self.boundaries(site)
        for same in equal_rows(self.regime, key):
            anchors[same] = boundaries[same].mean(axis=0)
        return replace(self, anchors=anchors)

    def innovations(self, point: OperatingPoint, rows: Ints) -> Floats:
        """(rows, sensors): the readings less what was expected before the state was fitted, linearised at a point."""
        departure = self.states[rows] - self.expected.states[rows]
        return (self.residual[rows] - self.expected.residual[rows] + departure @ point.to_state) * self.present[rows]

    def modelled(self, baseline: Baseline) -> Floats:
        """(rows, sensors): the readings in the rows' states, also of sensors that took no part. NaN where blind."""
        boundaries, modelled = self.boundaries(baseline.site), np.empty(self.values.shape)
        for same, point in self.alike(baseline):
            modelled[same] = np.where(point.blind, np.nan, baseline.hydraulics.readings(point, boundaries[same]))
        return modelled

    def alike(self, baseline: Baseline, *keys: Floats | Ints | Flags) -> Iterator[tuple[Ints, OperatingPoint]]:
        """The rows that share an operating point, a set of sensors and any further keys."""
        for rows in equal_rows(self.regime, self.anchors, self.present, *keys):
            yield rows, baseline.hydraulics.point(self.regimes[self.regime[rows[0]]], self.anchors[rows[0]])


def refit(baseline: Baseline, rows: Rows) -> Rows:
    """The same rows at the same operating points, after the baseline has changed."""
    rows = rows.take(np.arange(len(rows)))
    for members in equal_rows(rows.regime, rows.anchors):
        _fit_at(baseline, rows, members)
    return rows


def settle(baseline: Baseline, rows: Rows, grouping: Grid | Clusters) -> Rows:
    """All in one regime. A row moves to another operating point until its state settles."""
    site, moving = baseline.site, np.arange(len(rows))
    for _ in range(MOST_MOVES):
        before = rows.boundaries(site)
        points, which = (before[:1], np.zeros(len(moving), int)) if site.exact else grouping(site, before[moving])
        rows.anchors[moving] = points[which]
        for point in range(len(points)):
            _fit_at(baseline, rows, moving[which == point])
        after = rows.boundaries(site)
        reach = site.grid_steps * np.clip(site.space.level_of(after), LOW_LEVEL, 1.0)[:, None] / 2
        if not len(moving := np.flatnonzero((np.abs(after - before) > reach).any(axis=1))):
            break
        if isinstance(grouping, Clusters):  # which depend on all rows
            moving = np.arange(len(rows))
    return rows


def _fit_at(baseline: Baseline, rows: Rows, members: Ints) -> None:
    """Gauss-Newton steps with the slopes of the rows' operating point. Changes `rows`."""
    space, hydraulics = baseline.site.space, baseline.hydraulics
    point = hydraulics.point(regime := rows.regimes[rows.regime[members[0]]], rows.anchors[members[0]])
    unsolved = (point.regime != regime) * RARE_COST  # or it would tie with the regime that stands in for it
    read = np.isfinite(rows.values[members])
    rows.present[members] = read & ~point.blind
    limit = 5 * np.where(space.is_consumer, space.mean, space.free_spread)  # keeps a wild reading's state solvable

    def predict(group: Ints) -> Floats:
        return hydraulics.readings(point, space.boundaries(rows.nominal[group], rows.states[group]))

    for group in (members[same] for same in equal_rows(read)):
        gain, whitening = baseline.gain(point, rows.present[group[0]], rows.clock.timed)
        predicted, present = predict(group), rows.present[group]
        for step in range(STEPS_PER_POINT + 1):
            rows.residual[group] = np.where(present, rows.values[group] - predicted, 0.0)
            innovations = rows.innovations(point, group)
            if step < STEPS_PER_POINT:
                states, before = rows.expected.states[group] + innovations @ gain, rows.states[group]
                level = np.clip(states[:, 0], before[:, 0] / 3, before[:, 0] + 1)
                rows.states[group, 0] = np.clip(level, *settings.LEVEL_RANGE)
                drawn = np.where(space.is_consumer, rows.nominal[group] * rows.states[group, :1], limit)
                rows.states[group, 1:] = np.clip(states[:, 1:], -drawn, limit)  # no consumer gives water back
                change, earlier, predicted = rows.states[group] - before, predicted, predict(group)
                share = _stable_share(change @ point.to_state * present, (predicted - earlier) * present)
                if (share < 1).any():
                    rows.states[group] -= (1 - share[:, None]) * change
                    predicted = predict(group)
        # Behind a closed link a sensor reads about nothing, but a low point may keep some water: a Cauchy density.
        drained = np.nansum(2 * np.log(DRAINED + rows.values[group][:, point.blind] ** 2 / DRAINED), axis=1)
        chi_square, degrees = ((innovations @ whitening) ** 2).sum(axis=1), settings.LEAST_DEGREES
        fit = (whitening.shape[1] + degrees) * np.log1p(chi_square / degrees)
        rows.cost[group] = fit + log_determinant(whitening) + drained + unsolved


def _stable_share(foreseen: Floats, moved: Floats) -> Floats:
    """How much of its step each row takes, from how far the slopes said that its readings would move, and they did.

    Head loss has hardly any slope in a still pipe. Steps that overshoot more than twice would swing ever wider.
    """
    share = np.linalg.norm(foreseen, axis=1) / np.maximum(np.linalg.norm(moved, axis=1), 1e-12)
    return np.where((share > 0) & (share < 0.5), share, 1.0)
