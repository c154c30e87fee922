"""One linear Gaussian model of all remembered blocks: the fixed causes, their drift, and each leak's flow over time.

Every parameter has a unit prior, a direction among the causes and a course over the blocks. `ask` says what one more
change, with a given course, would explain beyond them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.causes import Causes
from leakloc.monitoring.clock import GAP_DAYS
from leakloc.monitoring.track import Track

DRIFT_COURSES = 2  # the slowest components of a random walk, which hold three quarters of it; the rest is daily noise
MEDIAN_STEP = 0.954  # the median size of the difference between two unit normal values


@dataclass(frozen=True)
class Change:
    """The log-likelihood of a change x in the leading causes is `information @ x - x @ precision @ x / 2`."""

    information: Floats
    precision: Floats

    def along(self, directions: Floats) -> tuple[Floats, Floats]:
        """For each direction among the first causes: the best size, and the chi-square that it takes away."""
        part = slice(directions.shape[1])
        strength = np.maximum(((directions @ self.precision[part, part]) * directions).sum(axis=1), 1e-9)
        score = directions @ self.information[part]
        return score / strength, score**2 / strength

    def allowing(self, covariance: Floats) -> Change:
        """With a further unknown change in the first causes, which has this covariance."""
        shared = self.precision[:, : len(covariance)]
        gain = shared @ np.linalg.solve(np.eye(len(covariance)) + covariance @ shared[: len(covariance)], covariance)
        return Change(self.information - gain @ self.information[: len(covariance)], self.precision - gain @ shared.T)

    @cached_property
    def whitened(self) -> tuple[Floats, Floats]:
        """The same as readings of unit noise: the matrix from causes to those readings, and their values."""
        strengths, axes = np.linalg.eigh(self.precision)
        seen = strengths >= min(max(1e-9 * strengths[-1], 1e-3), strengths[-1])
        root = np.sqrt(np.maximum(strengths[seen], 1e-12))
        return axes[:, seen] * root, self.information @ axes[:, seen] / root


class _Solution(NamedTuple):
    kept: Flags
    root: Floats  # the normal matrix's Cholesky factor
    parameters: Floats
    vectors: Floats  # (blocks, causes)
    residuals: Floats  # (blocks, causes): the information that is left


class BlockFit:
    def __init__(
        self,
        causes: Causes,
        blocks: Sequence[Block],
        noise: float,
        tracks: Sequence[Track],
        leak_lps: tuple[float, float],
    ) -> None:
        self._causes, size = causes, causes.size
        self.times = times = np.array([block.middle for block in blocks])
        self._precisions = np.stack([block.precision for block in blocks]) / noise
        self._information = np.stack([block.information for block in blocks]) / noise

        # Each term is some directions, each with each of some courses, and the track that it belongs to.
        terms = [(directions, courses, -1) for directions, courses in _drift(causes, blocks)]
        self._known, flow_terms = np.zeros((len(tracks), len(times))), []
        self._counted = np.array([track.counted_lps for track in tracks])
        self._centres = np.reshape([causes.along(t.pipe, t.fraction) for t in tracks], (-1, causes.outflows.stop))
        for index, track in enumerate(tracks):
            running, freedom, sketch = times < track.ended, track.freedom(times, leak_lps), track.course(times)
            self._known[index] = sketch[0] * running * (track.started <= times[0])
            changes = (np.tri(len(times)).T[1:] * freedom[:, None] * running)[freedom > 0]
            flow_terms.append(len(terms))
            terms.append((self._centres[index][None], changes, index))
            if len(track.spread) and np.ptp(sketch) > 0.1 * leak_lps[0]:
                terms.append((track.spread, sketch[None], index))
        counts = [len(directions) * len(courses) for directions, courses, _ in terms]
        used = [term for term, count in zip(terms, counts, strict=True) if count] or [
            (np.zeros((1, 1)), 0 * times[None], -1)
        ]
        distinct = np.vstack([np.pad(d, ((0, 0), (0, size - d.shape[1]))) for d, _, _ in used])
        repeats = np.concatenate([np.full(len(d), len(courses)) for d, courses, _ in used])
        pointing = np.repeat(np.arange(len(distinct)), repeats)
        self._course = course = np.vstack([np.tile(courses, (len(d), 1)) for d, courses, _ in used])
        self._owners = np.concatenate([np.full(size, -1), *(np.full(len(d) * len(c), owner) for d, c, owner in used)])
        self._direction = distinct[pointing]

        weighted = distinct @ self._precisions  # (blocks, directions, causes)
        self._weighted = weighted.reshape(-1, size)
        self._slots = (np.arange(len(times)) * len(distinct) + pointing[:, None]).ravel()
        between = (weighted @ distinct.T)[:, :, pointing] * course.T[:, None]
        self._normal = normal = np.eye(size + len(course))
        normal[:size, :size] += self._precisions.sum(axis=0)
        normal[size:, :size] = self._gather(np.ones(len(times)), self._weighted)
        normal[:size, size:] = normal[size:, :size].T
        normal[size:, size:] += self._gather(np.ones(len(times)), between.reshape(-1, len(course)))
        self._solution = solution = self._solve(None)
        self.latest, self.flows = solution.vectors[-1], self._known.copy()  # (causes,) and (tracks, blocks)
        firsts = size + np.cumsum([0, *counts])
        for index, term in enumerate(flow_terms):
            self.flows[index] += solution.parameters[firsts[term] : firsts[term + 1]] @ terms[term][1]

    def _gather(self, factors: Floats, values: Floats) -> Floats:
        """For each parameter that has a course: the sum over blocks of that, a factor and its direction's values."""
        from scipy.sparse import csr_array

        starts, shape = np.arange(len(self._course) + 1) * len(factors), (len(self._course), len(values))
        return csr_array(((self._course * factors).ravel(), self._slots, starts), shape=shape) @ values

    def _solve(self, without: int | None) -> _Solution:
        from scipy.linalg import cho_factor, cho_solve

        size, kept, others = self._causes.size, self._owners != without, np.arange(len(self._known)) != without
        vectors = np.zeros(self._information.shape)
        vectors[:, self._causes.outflows] = (self._known.T - self._counted)[:, others] @ self._centres[others]
        left = self._information - (vectors[:, None] @ self._precisions)[:, 0]
        course, direction = self._course[kept[size:]], self._direction[kept[size:]]
        normal = self._normal[kept][:, kept]
        normal[np.diag_indices_from(normal)] *= 1 + 1e-12  # keeps rounding from making it indefinite
        root = cho_factor(normal.T, lower=True, overwrite_a=True, check_finite=False)
        right = np.concatenate([left.sum(axis=0), ((course @ left) * direction).sum(axis=1)])
        parameters = cho_solve(root, right, check_finite=False)
        vectors += parameters[:size] + (course.T * parameters[size:]) @ direction
        residuals = self._information - (vectors[:, None] @ self._precisions)[:, 0]
        return _Solution(kept, root[0], parameters, vectors, residuals)

    def ask(self, course: Floats, reach: int, without: int | None = None) -> Change:
        """About a change in the first `reach` causes that follows `course`, perhaps in place of one track."""
        from scipy.linalg import solve_triangular

        solution, first = self._solution if without is None else self._solve(without), np.flatnonzero(course)[0]
        factors = np.stack([course, course**2])[:, first:]
        once, twice = np.moveaxis(factors @ self._precisions[first:, :reach].transpose(1, 0, 2), 1, 0)
        shared = np.vstack([once.T, self._gather(course, self._weighted)[:, :reach]])[solution.kept]
        taken = solve_triangular(solution.root, shared, lower=True, check_finite=False)
        return Change(course @ solution.residuals[:, :reach], twice[:, :reach] - taken.T @ taken)

    def scatter(self, blocks: Ints) -> float:
        """The variance from each of these blocks to the next, in the directions of leaks; 1 is as weighed."""
        outflows, at_pipes = self._causes.outflows, self._causes.at_pipes
        directions = at_pipes[:: max(1, len(at_pipes) // 60)]
        strengths = ((directions @ self._precisions[blocks, outflows, outflows]) * directions).sum(axis=2)
        scores = self._solution.residuals[blocks, outflows] @ directions.T / np.sqrt(np.maximum(strengths, 1e-9))
        return float(np.median(np.abs(np.diff(scores, axis=0)), axis=0).mean() / MEDIAN_STEP) ** 2


def _drift(causes: Causes, blocks: Sequence[Block]) -> list[tuple[Floats, Floats]]:
    """The directions and courses of a random walk over the blocks, and of its further steps in their gaps."""
    starts, ends = np.array([(block.start, block.end) for block in blocks]).T
    gaps = np.r_[0.0, starts[1:] - ends[:-1]]
    unseen = np.minimum(gaps * (gaps > GAP_DAYS), 365.0).cumsum()
    terms = []
    for directions, elapsed, most in (
        (
            causes.bases.drift,
            np.minimum(np.diff(starts + ends, prepend=starts[0] + ends[0]) / 2, 365.0).cumsum(),
            DRIFT_COURSES + bool(unseen[-1]),
        ),
        (causes.bases.unseen_drift, unseen, DRIFT_COURSES),
    ):
        walk = np.minimum.outer(elapsed, elapsed)
        walk = walk - walk.mean(axis=0) - walk.mean(axis=1)[:, None] + walk.mean()  # the fixed causes hold the mean
        variances, courses = (each[..., ::-1][..., :most] for each in np.linalg.eigh(walk))
        terms.append((directions, (courses * np.sqrt(np.abs(variances))).T[variances > 1e-6]))
    return terms
