"""Choose operating points from the rows' own states. Both ways give the points, and which one stands for each row."""

from __future__ import annotations

import heapq
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference import settings
from leakloc.inference.model.site import Site

LOW_LEVEL = 0.3  # below it head losses are so small that steps need shrink no further
K_MEANS_STEPS = 5


@dataclass(frozen=True)
class Grid:
    """Rounds each row alone, so that its answer does not depend on the others, and points are met again."""

    coarseness: float = 1.0

    def for_share(self, share: float) -> Grid:
        return self

    def __call__(self, site: Site, boundaries: Floats) -> tuple[Floats, Ints]:
        space, log_step = site.space, self.coarseness * settings.GRID_STEP
        level, departures, _ = _level_and_departures(site, boundaries)
        rounded = np.exp(np.rint(np.log(level) / log_step) * log_step)
        centre = space.mean * np.where(space.is_consumer, rounded, 1.0)
        steps = self.coarseness * _level_and_departures(site, centre)[2]
        points, which = np.unique(centre + np.rint(departures / steps) * steps, axis=0, return_inverse=True)
        return points, which.ravel()


@dataclass(frozen=True)
class Clusters:
    """A few points for many rows, by k-means from the farthest rows. Rows within a grid step need no more."""

    most: int

    def for_share(self, share: float) -> Clusters:
        """For the rows of one regime. Many regimes get about as many points in all as two do, and at least one each."""
        return Clusters(min(int(np.ceil(2 * share * self.most)), self.most))

    def __call__(self, site: Site, boundaries: Floats) -> tuple[Floats, Ints]:
        level, departures, steps = _level_and_departures(site, boundaries)
        # Slopes change fastest at night, so points lie closer there.
        scaled = np.hstack([2 * np.sqrt(level) / settings.GRID_STEP, departures / steps])
        centres, distance = [scaled.mean(axis=0)], np.full(len(scaled), np.inf)
        while len(centres) < self.most:
            distance = np.minimum(distance, np.linalg.norm(scaled - centres[-1], axis=1))
            if distance.max() < 1:
                break
            centres.append(scaled[distance.argmax()])
        means = np.array(centres)
        for _ in range(K_MEANS_STEPS):
            nearest = ((means**2).sum(axis=1) - 2 * scaled @ means.T).argmin(axis=1)
            which = np.unique(nearest, return_inverse=True)[1]
            means = np.array([scaled[which == cluster].mean(axis=0) for cluster in range(which.max() + 1)])
        return np.array([boundaries[which == cluster].mean(axis=0) for cluster in range(len(means))]), which


def _level_and_departures(site: Site, boundaries: Floats) -> tuple[Floats, Floats, Floats]:
    """Also the departures' steps: twice the grid's, as there are many of them and most are small."""
    space = site.space
    level = np.clip(space.level_of(boundaries), *settings.LEVEL_RANGE)[:, None]
    steps = np.tile(2 * site.grid_steps, (len(level), 1))
    steps[:, space.groups] *= np.maximum(level.round(9), LOW_LEVEL)
    return level, boundaries - space.mean * np.where(space.is_consumer, level, 1.0), steps


def equal_rows(*keys: Floats | Ints | Flags) -> list[Ints]:
    """Groups of the rows whose keys are all equal."""
    groups: dict[bytes, list[int]] = {}
    for index, row in enumerate(np.column_stack(keys).astype(float) + 0.0):  # adding 0.0 turns -0.0 into 0.0
        groups.setdefault(row.tobytes(), []).append(index)
    return [np.array(rows) for rows in groups.values()]


def medoids(distances: Floats, weights: Ints, most: int) -> list[int]:
    """Add the point that gains most, in turn. Gains only shrink, so few need to be worked out again (Minoux 1978)."""
    chosen = [int((distances @ weights).argmin())]
    left = distances[chosen[0]]
    queue = [(-np.inf, point) for point in range(len(distances))]
    while queue and len(chosen) < most:
        _, point = heapq.heappop(queue)
        gain = float(np.maximum(left - distances[point], 0.0) @ weights)
        if queue and gain < -queue[0][0]:
            heapq.heappush(queue, (-gain, point))
        elif gain > 0:
            chosen.append(point)
            left = np.minimum(left, distances[point])
    return chosen
