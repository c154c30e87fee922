"""Put an answer back into EPANET: to report its misfit, to try a shut pipe, or to refit exact readings."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet.solver import State
from leakloc.inference import settings
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.posterior import FRACTION_SD, Ranking
from leakloc.locating.frame import Frame

SHORTLIST = 12
WORTH_REFITTING = 1e-6  # of the best pipe's probability
NEWTON_STEPS = 5
LEVEL_STEPS, SETTLED_LEVEL = 5, 0.02


class Verifier:
    """Re-simulates events at the operating points of a frame. Each gives innovations, or NaN if it has no solution."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._hydraulics, self._site = frame, frame.baseline.hydraulics, frame.baseline.site
        self.passed_for = 0.0  # the demand level that the last event was taken for
        self.shifts: list[tuple[Floats, ...]] = []  # by pool and part: how far below its demands that event was solved
        self.pressure_m = np.nan  # at the last leak

    def leak(self, pipe: int, fraction: float, flow_lps: float) -> Floats:
        solver, pressures = self._site.leak_solver, {}
        solver.adopt(self._hydraulics.network)
        solver.place(int(self._site.network.pipes[pipe]), fraction)
        solver.restart()

        def solve(pool: int, state: State) -> Floats | None:
            solver.set_state(state)
            solved = solver.solve_flow(flow_lps * float(self._frame.spill[pool, pipe]))
            pressures[pool] = solver.leak_pressure_m
            return solver.read() if solved and pressures[pool] > 0 else None

        innovations = self._at_true_demands(solve)
        self.pressure_m = float(np.mean(list(pressures.values())))
        return innovations

    def closure(self, pipe: int) -> Floats:
        solver = self._site.solver
        solver.adopt(self._hydraulics.with_shut(pipe).network)
        solver.restart()

        def solve(_: int, state: State) -> Floats | None:
            values = solver.simulate(state)
            return values if np.isfinite(values).all() else None

        return self._at_true_demands(solve)

    def _at_true_demands(self, solve: Callable[[int, State], Floats | None]) -> Floats:
        innovations, passed_for, self.shifts = [], list[float](), []
        for pool, (point, gains) in enumerate(zip(self._frame.pools.points, self._frame.demand_gains, strict=True)):
            found = [self._at_true_demand(partial(solve, pool), *each) for each in zip(point.parts, gains, strict=True)]
            effects, shifts, apparent = zip(*found, strict=True)
            innovations.append(point.pooled(effects))
            self.shifts.append(shifts)
            passed_for += apparent
        self.passed_for = float(np.mean(passed_for))
        return np.concatenate(innovations)

    def _at_true_demand(
        self, solve: Callable[[State], Floats | None], point: OperatingPoint, gain: Floats
    ) -> tuple[Floats, Floats, float]:
        """An event passes in part for demand: find the demands at which it shows as the point's own.

        Returns its effect, how far below the point's boundaries it was solved, and the level that it passes for.
        """
        space, shift = self._site.space, np.zeros(len(point.boundaries))
        drawn = point.boundaries * space.is_consumer
        most = np.maximum(drawn - settings.LEVEL_RANGE[0] * space.mean * space.is_consumer, 0.0)
        for remaining in range(LEVEL_STEPS, -1, -1):
            values = solve(self._hydraulics.state(point.regime, point.boundaries - shift))
            change = np.full(len(gain), np.nan) if values is None else (values - point.values) * ~point.blind
            effect = change + shift @ point.to_state[1:]
            if not remaining or not np.abs(effect @ gain - shift).sum() > SETTLED_LEVEL * drawn.sum():
                break
            shift = np.clip(effect @ gain, -drawn, most)
        return effect, shift, float(space.level_of(effect @ gain))

    def refit(self, whitened: Floats, ranking: Ranking, row: int) -> None:
        """Fit the row's likeliest pipes in EPANET, and share their probability anew. Changes the ranking."""
        shortlist = ranking.pipes[row, :SHORTLIST]
        before = ranking.probability[row, shortlist]
        evidence = np.full(len(before), -np.inf)
        for slot in np.flatnonzero(before >= WORTH_REFITTING * before[0]).tolist():
            evidence[slot] = self._fit(whitened, ranking, row, slot)
        if np.isfinite(evidence).any():
            shares = np.exp(evidence - evidence.max()) + 1e-12 * before
            ranking.probability[row, shortlist] = before.sum() * shares / shares.sum()
            order = np.argsort(-ranking.probability[row, ranking.pipes[row]], kind="stable")
            for array in (ranking.pipes, ranking.fraction, ranking.fraction_sd, ranking.flow_lps, ranking.flow_sd):
                array[row] = array[row, order]

    def _fit(self, whitened: Floats, ranking: Ranking, row: int, slot: int) -> float:
        """Gauss-Newton from the ranking's estimate, with slopes from the stored signatures."""
        frame, ranker, pipe = self._frame, self._frame.ranker, int(ranking.pipes[row, slot])
        low, high = ranker.shape.leak_lps
        centre, spread = np.array([0.5, (low + high) / 2]), np.array([FRACTION_SD, high])
        leak = np.array([ranking.fraction[row, slot], ranking.flow_lps[row, slot]])
        for _ in range(NEWTON_STEPS):
            simulated = self.leak(pipe, *leak.tolist()) @ frame.whitening
            if not np.isfinite(simulated).all():
                return -np.inf
            slopes = ranker.slopes(pipe, *leak.tolist()) * spread[:, None]
            step, chi_square, variance, occam = _bounded_step(slopes, whitened - simulated, (leak - centre) / spread)
            previous, leak = leak, np.clip(leak + step * spread, (0.0, low / 100), (1.0, np.inf))
            settled = np.sqrt(variance) * spread * 0.3 + (1e-5, 1e-5 * leak[1])
            if (np.abs(leak - previous) < settled).all():
                break
        ranking.fraction[row, slot], ranking.flow_lps[row, slot] = leak
        # What the readings do not determine keeps its prior spread, however well they fit.
        sd = (
            np.sqrt(variance * np.where(variance > 0.1, 1.0, ranker.likelihood.variance(np.array(chi_square)))) * spread
        )
        ranking.fraction_sd[row, slot], ranking.flow_sd[row, slot] = sd
        return float(ranker.likelihood.log(chi_square) + occam + np.log(ranker.prior[pipe]))


def _bounded_step(slopes: Floats, left: Floats, offset: Floats) -> tuple[Floats, float, Floats, float]:
    """One step under a unit Gaussian prior, kept inside the pipe.

    Also returns the chi-square after it, the posterior variances, and the log of the prior's share that is left.
    """
    basis, strengths, _ = np.linalg.svd(np.hstack([slopes, np.eye(2)]), full_matrices=False)
    variance = basis**2 @ strengths**-2.0  # by the SVD, as the normal equations lose a pipe that is the only feed
    step = np.linalg.lstsq(np.vstack([slopes.T, np.eye(2)]), np.concatenate([left, -offset]), rcond=None)[0]
    bound = 0.5 / FRACTION_SD
    if abs(offset[0] + step[0]) > bound:
        step[0] = np.copysign(bound, offset[0] + step[0]) - offset[0]
        step[1] = (slopes[1] @ (left - step[0] * slopes[0]) - offset[1]) / (slopes[1] @ slopes[1] + 1)
    left = left - step @ slopes
    return step, float(left @ left + (offset + step) @ (offset + step)), variance, -float(np.log(strengths).sum())
