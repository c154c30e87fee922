"""One linear Gaussian model of all remembered blocks: fixed unknowns, and each leak's flow over time.

A scan asks what one more cause, with a given course over the blocks, would explain once all of that has had its say.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.leaks import Leak
from leakloc.monitoring.unknowns import Unknowns


@dataclass(frozen=True)
class Scan:
    """For each cause, the log-likelihood of a size q is `score * q - strength * q**2 / 2`."""

    score: Floats
    strength: Floats

    @property
    def size(self) -> Floats:
        return self.score / self.strength

    @property
    def evidence(self) -> Floats:
        """Twice the log-likelihood ratio, at the best size."""
        return self.score**2 / self.strength


@dataclass(frozen=True)
class Question:
    """What the blocks say of a change in the leading unknowns."""

    score: Floats
    precision: Floats

    def along(self, directions: Floats, part: slice) -> Scan:
        strength = ((directions @ self.precision[part, part]) * directions).sum(axis=1)
        return Scan(directions @ self.score[part], np.maximum(strength, 1e-9))

    def singly(self, part: slice) -> Scan:
        return Scan(self.score[part], np.maximum(self.precision.diagonal()[part], 1e-9))


class Fit:
    def __init__(
        self, unknowns: Unknowns, blocks: Sequence[Block], weights: Floats, leaks: Sequence[Leak], smallest_lps: float
    ) -> None:
        self._unknowns, self.weights, count, outflows = unknowns, weights, unknowns.size, unknowns.outflows
        self.times = times = np.array([block.middle for block in blocks])
        self._grams, pulls = np.stack([block.gram for block in blocks]), np.stack([block.pull for block in blocks])

        # Each of a leak's parameters has a direction among the outflows, a course over the blocks and a unit prior.
        directions: list[Floats] = [np.empty((0, outflows.stop))]
        courses: list[Floats] = [np.empty((0, len(times)))]
        pointing: list[int] = []
        owners: list[int] = []
        is_flow: list[bool] = []
        known = np.zeros((len(leaks), len(times)))
        for index, leak in enumerate(leaks):
            running, freedom = times < leak.ended, leak.freedom(times, smallest_lps)
            sketch = leak.course(times)
            known[index] = sketch[0] * running * (leak.started <= times[0])
            changes = (np.tri(len(times)).T[1:] * freedom[:, None] * running)[freedom > 0]
            spread = leak.spread if np.ptp(sketch) > 0.1 * smallest_lps else leak.spread[:0]
            first = sum(map(len, directions))
            pointing += [first] * len(changes) + list(range(first + 1, first + 1 + len(spread)))
            is_flow += [True] * len(changes) + [False] * len(spread)
            owners += [index] * (len(changes) + len(spread))
            directions += [unknowns.pipe_directions[leak.pipe][None], spread.reshape(-1, outflows.stop)]
            courses += [changes, np.tile(sketch, (len(spread), 1))]
        distinct, course, self._owners = np.vstack(directions), np.vstack(courses), np.array([-1] * count + owners)
        self._course, self._direction = course, distinct[pointing]
        centres = unknowns.pipe_directions[[leak.pipe for leak in leaks]]
        self._known = known[:, :, None] * centres[:, None, :]  # (leaks, blocks, outflows)

        pressed = distinct @ self._grams[:, outflows]  # (blocks, directions, unknowns)
        self._pressed = pressed.reshape(-1, count)
        self._slots = (np.arange(len(times)) * len(distinct) + np.array(pointing, int)[:, None]).ravel()
        between = (pressed[:, :, outflows] @ distinct.T)[:, :, pointing] * course.T[:, None]
        self._normal = normal = np.eye(count + len(course))
        normal[:count, :count] += np.tensordot(weights, self._grams, 1)
        normal[count:, :count] = self._gather(weights, self._pressed)
        normal[:count, count:] = normal[count:, :count].T
        normal[count:, count:] += self._gather(weights, between.reshape(len(self._pressed), len(course)))
        self._pulls = pulls
        self._solution = solution = self._solve(None)
        sizes = solution.parameters[count:]
        on_centre = np.array(is_flow, bool)
        self.flows = known  # (leaks, blocks)
        np.add.at(self.flows, np.array(owners, int)[on_centre], (sizes[:, None] * course)[on_centre])
        self.latest, self.residuals = solution.vectors[-1], solution.residuals

    def _gather(self, factors: Floats, values: Floats) -> Floats:
        """For each of the leaks' parameters, the sum over blocks of its course, a factor and its direction's values."""
        from scipy.sparse import csr_array

        starts = np.arange(len(self._course) + 1) * len(factors)
        shape = len(self._course), len(values)
        return csr_array(((self._course * factors).ravel(), self._slots, starts), shape=shape) @ values

    def _solve(self, without: int | None) -> _Solution:
        from scipy.linalg.lapack import dpotrf, dpotrs

        count, outflows, weights = self._unknowns.size, self._unknowns.outflows, self.weights
        kept = self._owners != without
        known = np.delete(self._known, [] if without is None else [without], axis=0).sum(axis=0)
        pulls = (self._pulls - (known[:, None] @ self._grams[:, outflows])[:, 0]) * weights[:, None]
        course, direction = self._course[kept[count:]], self._direction[kept[count:]]
        right = np.concatenate([pulls.sum(axis=0), ((course @ pulls[:, outflows]) * direction).sum(axis=1)])
        normal = self._normal[kept][:, kept]
        normal[np.diag_indices_from(normal)] *= 1 + 1e-12  # keeps rounding from making it indefinite
        root = dpotrf(normal.T, lower=1, overwrite_a=1, clean=0)[0]
        parameters = dpotrs(root, right, lower=1)[0]
        vectors = np.tile(parameters[:count], (len(weights), 1))
        vectors[:, outflows] += known + (course.T * parameters[count:]) @ direction
        residuals = (self._pulls - (vectors[:, None] @ self._grams)[:, 0]) * weights[:, None]
        return _Solution(kept, root, parameters, vectors, residuals)

    def ask(self, course: Floats, reach: int, without: int | None = None) -> Question:
        """About a change in the first `reach` unknowns that follows `course`, perhaps in place of one leak."""
        from scipy.linalg.blas import dtrsm

        solution, first = self._solution if without is None else self._solve(without), np.flatnonzero(course)[0]
        factors = np.stack([course, course**2]) * self.weights
        once, twice = np.moveaxis(factors[:, first:] @ self._grams[first:, :reach].transpose(1, 0, 2), 1, 0)
        with_leaks = self._gather(factors[0], self._pressed)[:, :reach]
        taken = dtrsm(1.0, solution.root, np.vstack([once.T, with_leaks])[solution.kept], lower=1)
        return Question(course @ solution.residuals[:, :reach], twice[:, :reach] - taken.T @ taken)

    def scatter(self, blocks: Ints) -> float:
        """How much these blocks differ from one to the next, in the directions of leaks; 1 is as weighed."""
        outflows = self._unknowns.outflows
        directions = self._unknowns.pipe_directions[:: max(1, len(self._unknowns.pipe_directions) // 60)]
        strengths = ((directions @ self._grams[blocks, outflows, outflows]) * directions).sum(axis=2)
        scores = self.residuals[blocks, outflows] @ directions.T
        scores /= np.sqrt(np.maximum(strengths, 1e-9) * self.weights[blocks, None])
        return float(np.median(np.abs(np.diff(scores, axis=0)), axis=0).mean() / 0.954) ** 2


@dataclass(frozen=True)
class _Solution:
    kept: Flags
    root: Floats  # the normal matrix's Cholesky factor
    parameters: Floats
    vectors: Floats  # (blocks, unknowns), leaks included
    residuals: Floats  # (blocks, unknowns): each block's weighed pull that is left
