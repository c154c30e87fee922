"""Put an answer back into EPANET: to report its misfit, and to refine it where readings are exact."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.epanet.solver import State
from leakloc.hydraulics.network import PIPE
from leakloc.locating.frame import Frame
from leakloc.locating.noise import LEVEL_SPREAD
from leakloc.locating.ranking import Ranking
from leakloc.locating.site import Site

SHORTLIST = 12
WORTH_REFINING = 1e-6  # of the best pipe's probability
NEWTON_STEPS = 5
LEVEL_STEPS, SETTLED_LEVEL = 5, 0.03
FRACTION_SD = 12**-0.5  # of a position that could be anywhere


class Verifier:
    """Re-simulates leaks in the states of one row or window."""

    def __init__(self, site: Site, frame: Frame, states: Sequence[State]) -> None:
        self._site, self._frame, self._states = site, frame, states
        self._sound: Floats | None = frame.expected if site.exact else None
        self.pressure_m = self.level = np.nan  # at the last leak simulated

    def signature(self, pipe: int, fraction: float, flow_lps: float) -> Floats:
        """What this leak changes; NaN if EPANET cannot solve it with positive pressure at the leak."""
        solver = self._site.leak_solver
        solver.place(int(self._site.network.pipes[pipe]), fraction)
        sound, values = self._sound_readings(), self._solve(flow_lps)
        self.pressure_m = solver.leak_pressure_m
        return values - sound if self.pressure_m > 0 else np.full(len(values), np.nan)

    def explain(self, pipe: int, fraction: float, flow_lps: float) -> Floats:
        """As `signature`, but with the demand level lowered by what the leak had passed for."""
        site = self._site
        site.leak_solver.place(int(site.network.pipes[pipe]), fraction)
        self._sound_readings()
        passes_for = 0.0 if site.exact else flow_lps / site.mean_demand_lps
        return self._at_true_level(lambda: self.signature(pipe, fraction, flow_lps), passes_for)

    def closure(self, link: int) -> Floats:
        """What shutting a plain open pipe changes; NaN for any other link."""
        solver, network = self._site.leak_solver, self._site.network
        sound = self._sound_readings()
        if network.link_kinds[link] != PIPE or link in solver.switches.links or not network.initially_open[link]:
            return np.full(len(sound), np.nan)
        with solver.shut(link):
            return self._at_true_level(lambda: self._solve(0.0) - sound)

    def _sound_readings(self) -> Floats:
        if self._sound is None:
            self._site.leak_solver.restart()
            self._sound = self._solve(0.0)
        return self._sound

    def _at_true_level(self, simulate: Callable[[], Floats], passes_for: float = 0.0) -> Floats:
        """Find the demand level at which the event shows as the apparent one, starting `passes_for` below that."""
        apparent = self._states
        self._states = [replace(state, level=max(state.level - passes_for, state.level / 2)) for state in apparent]
        change = simulate()
        gains = self._frame.metric.free_gain.reshape(len(change), len(apparent), -1)[..., 0] * LEVEL_SPREAD
        for _ in range(LEVEL_STEPS):
            shifts = change @ gains
            if not np.abs(shifts).max() > SETTLED_LEVEL:
                break
            factors = np.exp(-np.clip(shifts, -1, 1)).tolist()
            self._states = [replace(s, level=s.level * factor) for s, factor in zip(self._states, factors, strict=True)]
            change = simulate()
        self.level, self._states = self._states[len(apparent) // 2].level, apparent
        return change

    def _solve(self, flow_lps: float) -> Floats:
        solver, values = self._site.leak_solver, []
        for state in self._states:
            if not self._site.exact and state != solver.state:
                solver.set_state(state)
            values.append(solver.read() if solver.solve_flow(flow_lps) else np.full(len(solver.gauges), np.nan))
        return np.concatenate(values)

    def refine(self, whitened: Floats, ranking: Ranking, row: int) -> None:
        """Refit the row's likeliest pipes in EPANET, and share their probability anew. Changes the ranking."""
        shortlist = ranking.pipes[row, :SHORTLIST]
        before = ranking.probability[row, shortlist]
        evidence = np.full(len(before), -np.inf)
        for slot in np.flatnonzero(before >= WORTH_REFINING * before[0]).tolist():
            evidence[slot] = self._fit(whitened, ranking, row, slot)
        if np.isfinite(evidence).any():
            shares = np.exp(evidence - evidence.max()) + 1e-12 * before
            ranking.probability[row, shortlist] = before.sum() * shares / shares.sum()
            order = np.argsort(-ranking.probability[row, ranking.pipes[row]], kind="stable")
            for array in (ranking.pipes, ranking.fraction, ranking.fraction_sd, ranking.flow_lps, ranking.flow_sd):
                array[row] = array[row, order]

    def _fit(self, whitened: Floats, ranking: Ranking, row: int, slot: int) -> float:
        """Gauss-Newton from the ELM's estimate, with slopes from the stored signatures."""
        frame, ranker, pipe = self._frame, self._frame.ranker, int(ranking.pipes[row, slot])
        low, high = ranker.signatures.leak_lps
        centre, spread = np.array([0.5, (low + high) / 2]), np.array([FRACTION_SD, high])
        leak = np.array([ranking.fraction[row, slot], ranking.flow_lps[row, slot]])
        for _ in range(NEWTON_STEPS):
            simulated = frame.whiten(self.signature(pipe, *leak.tolist()))
            if not np.isfinite(simulated).all():
                return -np.inf
            slopes = self._slopes(pipe, *leak.tolist()) * spread[:, None]
            step, chi_square, variance, occam = _bounded_step(slopes, whitened - simulated, (leak - centre) / spread)
            previous, leak = leak, np.clip(leak + step * spread, (0.0, low / 100), (1.0, np.inf))
            settled = np.sqrt(variance) * spread * 0.3 + (1e-5, 1e-5 * leak[1])
            if (np.abs(leak - previous) < settled).all():
                break
        scale = (ranker.tail + chi_square) / max(2 * ranker.power - 2, 1.0)
        ranking.fraction[row, slot], ranking.flow_lps[row, slot] = leak
        sd = np.sqrt(variance * np.where(variance > 0.1, 1.0, scale)) * spread
        ranking.fraction_sd[row, slot], ranking.flow_sd[row, slot] = sd
        return float(ranker.log_likelihood(chi_square) + occam + ranker.log_prior[pipe])

    def _slopes(self, pipe: int, fraction: float, flow_lps: float) -> Floats:
        """(2, dimensions), by position and by flow."""
        ranker = self._frame.ranker
        nudged = fraction + np.array([0.01, -0.01, 0, 0]), flow_lps * np.array([1, 1, 1.01, 0.99])
        weights = ranker.signatures.weights(*nudged)
        return (weights[::2] - weights[1::2]) @ ranker.basis[pipe] / np.array([[0.02], [0.02 * flow_lps]])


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
