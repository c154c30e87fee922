"""Readings with known answers, solved in EPANET under the conditions that a model expects."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.epanet.leaks import LeakSolver
from leakloc.hydraulics.epanet.solver import State
from leakloc.locating import noise
from leakloc.locating.baseline import DAILY_PATTERNS
from leakloc.locating.estimators import USUAL_LEVELS
from leakloc.locating.locator import Locator
from leakloc.locating.normalise import A_MONDAY, pattern_values
from leakloc.locating.site import Regime, position_of
from leakloc.readings import Readings
from leakloc.readings.records import Times

BORE_POWER = {"H-W": 4.871, "D-W": 5.0, "C-M": 5.333}  # a pipe's resistance falls with this power of its bore
MOST_REGIMES = 4
WEEK_S = 7 * 86400


class Leak(NamedTuple):
    pipe: int  # counted among the pipes
    fraction: float
    size: float  # an emitter coefficient for an exact model, else L/s


class Operation(NamedTuple):
    regime: Regime
    level: float


@dataclass(frozen=True)
class Cases:
    """One row per case. A row is NaN if EPANET did not converge, or the pressure at the leak was not positive."""

    values: Floats
    flow_lps: Floats
    times: Times | None = None

    @property
    def solved(self) -> Flags:
        return np.asarray(np.isfinite(self.values).all(axis=1))

    def readings(self, rows: list[int] | None = None) -> Readings:
        """These rows, or else all that were solved."""
        rows = np.flatnonzero(self.solved).tolist() if rows is None else rows
        return Readings(self.values[rows], None if self.times is None else self.times[rows])


def draw_leaks(pipes: Sequence[int], each: int, sizes: tuple[float, float], rng: np.random.Generator) -> list[Leak]:
    """A Latin hypercube per pipe: even a few leaks span its length and the sizes, and none lies on a grid."""
    leaks: list[Leak] = []
    for pipe in pipes:
        along, larger = ((rng.permutation(each) + rng.random(each)) / each for _ in range(2))
        leaks += map(Leak, [pipe] * each, along.tolist(), (sizes[0] + larger * (sizes[1] - sizes[0])).tolist())
    return leaks


def simulate_exact(locator: Locator, leaks: Sequence[Leak | None], rng: np.random.Generator) -> Cases:
    """The model itself at time zero, with noise only on sensors that declare some."""
    site = locator.site
    cases = Cases(np.full((len(leaks), len(site.sensors)), np.nan), np.zeros(len(leaks)))
    sigma = np.array([sensor.sigma or 0.0 for sensor in site.sensors])
    with closing(LeakSolver(site.network, site.sensors, site.accuracy)) as solver:
        for row, leak in enumerate(leaks):
            if leak is not None:
                solver.place(int(site.network.pipes[leak.pipe]), leak.fraction)
            if solver.solve_emitter(leak.size if leak else 0.0) and (leak is None or solver.leak_pressure_m > 0):
                cases.values[row] = solver.read() + rng.normal(0, sigma)
                cases.flow_lps[row] = solver.leak_flow_lps
    return cases


def usual_operation(locator: Locator) -> Operation:
    return Operation((locator.baseline.regimes or locator.site.regimes)[0], locator.baseline.centre_level)


def spread_operations(locator: Locator, count: int) -> list[Operation]:
    """Demand levels with the reference's median and range, in each regime that it showed, in turn."""
    low, high = locator.baseline.level_range if locator.baseline.rows else USUAL_LEVELS
    levels = np.interp((np.arange(count) + 0.5) / count, (0, 0.5, 1), (low, locator.baseline.centre_level, high))
    regimes = (locator.baseline.regimes or locator.site.regimes)[:MOST_REGIMES]
    return [Operation(regimes[index % len(regimes)], level) for index, level in enumerate(levels.tolist())]


class Field:
    """Simulates a site that differs from its model by as much as the model's baseline allows for.

    A reading is what the model and the learned bias give, plus what the leak and that moment's demands change in a
    network with wrong bores and demands, plus the other noise and a draw of what is not known of the bias.
    """

    def __init__(self, locator: Locator, rng: np.random.Generator, timed: bool = True) -> None:
        self._site, self._baseline, self._rng, self._timed = locator.site, locator.baseline, rng, timed
        groups = self._site.demand_groups[:, : len(self._site.network.junctions)]
        scales = self._baseline.source_scales.copy()
        spread = noise.DEMAND_NOISE * np.sqrt(scales[: len(groups)] @ groups**2)
        self._demand_noise = spread / np.maximum(groups.sum(axis=0), 1e-30)
        scales[: len(groups)] = 0.0  # these go through EPANET instead
        self._other_noise = replace(self._baseline, source_scales=scales)
        self._roots: dict[tuple[Regime, int], Floats] = {}

    def simulate(self, leaks: Sequence[Leak | None], operations: Sequence[Operation]) -> Cases:
        """All cases of one call share one wrong network."""
        site, network, rng = self._site, self._site.network, self._rng
        times, states = self._draw_states(operations)
        cases = Cases(
            np.full((len(leaks), len(site.sensors)), np.nan), np.zeros(len(leaks)), times if self._timed else None
        )
        bores = rng.lognormal(0, noise.RESISTANCE_ERROR / BORE_POWER[network.headloss], len(network.pipes))
        demands = rng.normal(1, noise.DEMAND_ERROR, len(network.junctions))
        with closing(LeakSolver(network, site.sensors, site.accuracy)) as wrong:
            wrong.scale_pipes(bores, np.ones(len(bores)))
            wrong.scale_demands(demands)
            calm = [wrong.simulate(state) for state in states]
            for row, (leak, operation, state) in enumerate(zip(leaks, operations, states, strict=True)):
                # The likelihood is a Student-t: some rows are noisier than others.
                loudness = np.sqrt(self._baseline.tail / rng.chisquare(self._baseline.tail))
                wrong.scale_demands(demands + rng.normal(0, loudness * self._demand_noise))
                if leak is not None:
                    wrong.place(int(network.pipes[leak.pipe]), leak.fraction)
                    cases.flow_lps[row] = leak.size
                wrong.set_state(state)
                if wrong.solve_flow(float(cases.flow_lps[row])) and (leak is None or wrong.leak_pressure_m > 0):
                    bias = self._baseline.bias(site.gauges.is_flow, operation.regime, np.array([operation.level]))
                    change = wrong.read() - calm[row] + loudness * self._draw_errors(operation)
                    cases.values[row] = site.solver.simulate(state) + np.ravel(bias) + change
        return cases

    def _draw_states(self, operations: Sequence[Operation]) -> tuple[Times | None, list[State]]:
        site, baseline, count = self._site, self._baseline, len(operations)
        times, multipliers = None, np.tile(site.multipliers, (count, 1))
        if site.time_matters:
            times = (A_MONDAY + self._rng.integers(WEEK_S, size=count).astype("timedelta64[s]")).astype("M8[ms]")
            # Noise learned against the average day already holds the differences between days.
            averaged = baseline.rows and baseline.weekday == DAILY_PATTERNS
            multipliers = pattern_values(site, times, DAILY_PATTERNS if averaged else max(baseline.weekday, 0))
        _, lowest, highest = site.network.tank_levels_m.T
        span = highest - lowest
        tanks = self._rng.normal(site.tank_mean_m, noise.TANK_SPREAD * span, (count, len(span)))
        tanks = np.clip(tanks, lowest + 0.02 * span, highest - 0.02 * span)  # a full or empty tank shuts its pipes
        rows = zip(operations, multipliers.tolist(), tanks.tolist(), strict=True)
        return times, [State(level, tuple(values), regime, tuple(levels)) for (regime, level), values, levels in rows]

    def _draw_errors(self, operation: Operation) -> Floats:
        site, key = self._site, (operation.regime, round(position_of(operation.level)))
        if key not in self._roots:
            rung = site.rung(*key)
            covariance = self._other_noise.noise_covariance(site, rung, timed=True)
            variances, axes = np.linalg.eigh(covariance + self._baseline.bias_covariance(site, [rung]))
            self._roots[key] = (axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T).astype(np.float32)
        return self._roots[key] @ self._rng.standard_normal(len(site.sensors))
