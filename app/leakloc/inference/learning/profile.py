"""What a reference says is usual at each time of day. This is how night flow becomes evidence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference import settings
from leakloc.inference.model.clock import Clock

KNOT_HOURS = np.arange(0, 24, settings.SCHEDULE_HOURS)
SCATTER_HOURS = 1.5  # the level's scatter is smoothed further, as a few days give few samples of it


@dataclass(frozen=True)
class Expectation:
    """For each row."""

    states: Floats
    residual: Floats  # what the calibrated model usually leaves
    level_scatter: Floats  # 0 where the reference does not foretell the level

    def take(self, rows: slice | Ints | Flags) -> Expectation:
        return Expectation(self.states[rows], self.residual[rows], self.level_scatter[rows])


@dataclass(frozen=True)
class Profile:
    """The arrays by knot are means over the reference's days."""

    weights: Floats  # (knots,): rows behind each knot; all 0 without a reference that has times
    states: Floats  # (knots, states)
    residual: Floats  # (knots, sensors)
    level_scatter: Floats  # (knots,)
    mean_state: Floats
    boundary_scatter: Floats  # of each boundary that the reference measured, for rows that do not

    @classmethod
    def blank(cls, boundary_scatter: Floats, sensors: int) -> Profile:
        knots, state = len(KNOT_HOURS), np.r_[1.0, np.zeros(len(boundary_scatter))]
        return cls(
            np.zeros(knots),
            np.tile(state, (knots, 1)),
            np.zeros((knots, sensors)),
            np.zeros(knots),
            state,
            boundary_scatter,
        )

    @property
    def night_level(self) -> float:
        """The least demand level of a usual day; 0 unless the reference covers most of one."""
        known = self.weights > 0
        return float(self.states[known, 0].min()) if known.sum() * settings.SCHEDULE_HOURS >= 12 else 0.0

    def at(self, clock: Clock) -> Expectation:
        shares = _nearness(clock, settings.SCHEDULE_HOURS) * self.weights
        total = shares.sum(axis=1, keepdims=True)
        shares /= np.maximum(total, 1e-12)
        states = np.where(total > 1e-9, shares @ self.states, self.mean_state)
        return Expectation(states, shares @ self.residual, shares @ self.level_scatter)


def learn_profile(
    clock: Clock, states: Floats, residual: Floats, present: Flags, measured: Flags
) -> tuple[Profile, Expectation]:
    """Also returns what the other days alone foretell of each row, from which the noise is learned.

    `measured` says which boundaries the reference's sensors measured.
    """
    nearness, mean_state = _nearness(clock, settings.SCHEDULE_HOURS), states.mean(axis=0)
    weights, by_knot, foretold, known = _daily_means(clock, nearness, states, np.ones(states.shape, bool))
    foretold, known = np.where(known, foretold, mean_state), known[:, 0]

    # The residual's profile is kept only so far as other days bear it out.
    _, usual, others, _ = _daily_means(clock, nearness, residual, present)
    scale = 1 / np.maximum((residual**2 * present).sum(axis=0), 1e-30)
    trust = np.clip(((residual * others * present) @ scale).sum() / ((others**2 @ scale).sum() + 1e-30), 0, 1)

    # The assumed scatter is worth one day.
    wide, errors = _nearness(clock, SCATTER_HOURS) * known[:, None], states[:, 0] - foretold[:, 0]
    days = len(np.unique(clock.day[known]))
    observed = errors**2 @ wide / np.maximum(wide.sum(axis=0), 1e-12)
    observed_days = days * (wide.sum(axis=0) > 0)
    assumed = (settings.PROFILE_SCATTER * np.maximum(by_knot[:, 0], 0.5 * mean_state[0])) ** 2
    scatter = np.sqrt((observed * observed_days + assumed) / (observed_days + 1))

    boundary_scatter = np.sqrt(((states - foretold)[:, 1:] ** 2).mean(axis=0)) * measured
    profile = Profile(weights, by_knot, trust * usual, scatter, mean_state, boundary_scatter)
    return profile, Expectation(foretold, trust * others, profile.at(clock).level_scatter * known)


def _nearness(clock: Clock, width_hours: float) -> Floats:
    """(rows, knots): a triangular kernel around the clock."""
    apart = np.abs((clock.hour[:, None] - KNOT_HOURS + 12) % 24 - 12)
    return np.maximum(1 - apart / width_hours - 1e-6, 0.0) * clock.timed


def _daily_means(
    clock: Clock, nearness: Floats, values: Floats, present: Flags
) -> tuple[Floats, Floats, Floats, Flags]:
    """Each knot's weight and mean; and for each row, the other days' mean at its hour, and whether there is one."""
    values = values * present
    sums, counts = nearness.T @ values, nearness.T @ present
    others, support = np.zeros(values.shape), np.zeros(values.shape)
    for day in np.unique(clock.day):
        rows = clock.day == day
        near = nearness[rows]
        others[rows], support[rows] = near @ (sums - near.T @ values[rows]), near @ (counts - near.T @ present[rows])
    known = support > 1e-6
    return nearness.sum(axis=0), sums / np.maximum(counts, 1e-12), others / np.where(known, support, np.inf), known
