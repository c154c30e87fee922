"""Readings with known answers, under the conditions that a model expects."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Floats
from leakloc.evaluation.simulator import NO_ERRORS, NO_VARIATION, ModelErrors, SimulatedLeak, Simulator
from leakloc.hydraulics.epanet.switches import Regime
from leakloc.hydraulics.network import DAY_S
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.model.clock import Clock
from leakloc.inference.model.grouping import Grid
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Site
from leakloc.readings import Readings
from leakloc.readings.records import Times

BORE_POWER = {"H-W": 4.871, "D-W": 5.0, "C-M": 5.333}  # a pipe's resistance falls with this power of its bore
DAYS_LATER = (6, 11)  # after the middle of the reference: the days that follow a week of it
TANK_RANGE = (0.1, 0.9)  # controls keep a tank from being full or empty


@dataclass(frozen=True)
class Moment:
    """A time at which readings are taken, and what the baseline expects then."""

    times: Times | None  # of length 1; None if the reference had no times
    regime: Regime
    nominal: Floats
    state: Floats
    residual: Floats
    level_scatter: float
    age_days: float

    def point(self, baseline: Baseline) -> OperatingPoint:
        return baseline.hydraulics.point(self.regime, baseline.site.space.boundaries(self.nominal, self.state))


def draw_leaks(
    pipes: Sequence[str], each: int, sizes: Sequence[float], as_emitters: bool, rng: np.random.Generator
) -> list[SimulatedLeak]:
    """A Latin hypercube per pipe: even a few leaks span its length and the sizes, and none lies on a grid."""
    leaks = []
    for pipe in pipes:
        along, larger = ((rng.permutation(each) + rng.random(each)) / each for _ in range(2))
        for fraction, size in zip(along.tolist(), np.interp(larger, (0, 1), sizes).tolist(), strict=True):
            leaks.append(
                SimulatedLeak(pipe, fraction, emitter=size) if as_emitters else SimulatedLeak(pipe, fraction, size)
            )
    return leaks


def draw_moments(baseline: Baseline, count: int, rng: np.random.Generator) -> list[Moment]:
    """Spread over the day, from the lowest demand to the highest. An exact model knows one moment only."""
    site, space, shares = baseline.site, baseline.site.space, (np.arange(count) + 0.5) / count
    if site.exact:
        return [Moment(None, site.usual.regime, space.mean, baseline.profile.mean_state, np.zeros(1), 0.0, 0.0)] * count
    days = np.floor(np.nan_to_num(baseline.middle_day)) + rng.integers(*DAYS_LATER, count) + shares
    times = (days * DAY_S).astype("datetime64[s]").astype("datetime64[ms]")
    timed = not baseline.rows or np.isfinite(baseline.middle_day)
    expected = baseline.expected(Clock.of(times if timed else None, count))
    any_level = np.quantile(space.level_of(baseline.usual_boundaries), rng.permutation(shares))
    expected.states[:, 0] = np.where(expected.level_scatter > 0, expected.states[:, 0], any_level)
    nominal, age_days = space.nominal(times, baseline.weekday), baseline.age_days(days)
    boundaries, moments = space.boundaries(nominal, expected.states), []
    for at in np.argsort(space.level_of(boundaries), kind="stable").tolist():
        unlike = np.linalg.norm((baseline.usual_boundaries - boundaries[at]) / site.grid_steps, axis=1)
        regime = baseline.usual_regimes[unlike.argmin()] if baseline.rows else site.regimes[at % len(site.regimes)]
        usual = expected.states[at], expected.residual[at], float(expected.level_scatter[at])
        moments.append(Moment(times[at : at + 1] if timed else None, regime, nominal[at], *usual, float(age_days[at])))
    return moments


def exact_cases(site: Site, leaks: Sequence[SimulatedLeak | None], rng: np.random.Generator) -> tuple[Readings, Floats]:
    """The model itself at time zero, with noise only on sensors that declare some. Also returns the leaks' flows."""
    with closing(Simulator(site.network, site.sensors, NO_ERRORS, replace(NO_VARIATION, sensor=1.0), rng=rng)) as same:
        values, flows = zip(*map(same.snapshot, leaks), strict=True)
    return Readings(np.array(values)), np.array(flows)


def field_cases(
    baseline: Baseline, moment: Moment, leaks: Sequence[SimulatedLeak | None], rng: np.random.Generator
) -> tuple[Readings, Floats]:
    """The calibrated model's readings with the baseline's noise, plus what each leak changes in a wrong network."""
    site, hydraulics, point = baseline.site, baseline.hydraulics, moment.point(baseline)
    boundaries, errors = _disturbed(baseline, moment, len(leaks), rng)
    values = np.array([hydraulics.simulate(moment.regime, row) for row in boundaries]) * ~point.blind
    values += site.parameters.sensor_bias(hydraulics.vector, values, site.space.level_of(boundaries))
    values += moment.residual + errors

    resistance, demand = (np.sqrt(3) * settings.ERRORS[kind].spread for kind in ("pipe_resistance", "junction_demand"))
    wrong = ModelErrors(0.0, resistance / BORE_POWER[site.network.headloss], demand, 0.0)  # uniform, with those spreads
    seed = int(rng.integers(1 << 32))
    real = Simulator(hydraulics.network, site.sensors, wrong, NO_VARIATION, seed=seed, accuracy=site.accuracy)
    with closing(real):
        for row, leak in enumerate(leaks):
            if leak is not None:
                state = hydraulics.state(moment.regime, boundaries[row])
                values[row] += (real.snapshot(leak, state).values - real.snapshot(None, state).values) * ~point.blind
    times = None if moment.times is None else moment.times.repeat(len(leaks))
    return Readings(values, times), np.array([leak.flow_lps if leak else 0.0 for leak in leaks])


def _disturbed(baseline: Baseline, moment: Moment, rows: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each row's boundaries, which EPANET solves, and the errors that are added to its readings."""
    space, network, noise, point = (
        baseline.site.space,
        baseline.site.network,
        baseline.disturbances,
        moment.point(baseline),
    )
    variances = baseline.variances.sum(axis=0) + noise.drift(baseline.variances, moment.age_days)
    spread, loadings = np.sqrt(variances[noise.component]), noise.loadings(point, moment.level_scatter)
    degrees = max(baseline.row_degrees, settings.FIT_DEGREES)
    scale = np.sqrt(degrees / rng.chisquare(degrees, (rows, 1)))  # a Student-t: some rows are noisier than others
    of_state, others = np.split(scale * rng.normal(0, spread, (rows, len(spread))), [len(loadings)], axis=1)
    boundaries = space.boundaries(moment.nominal, moment.state + of_state @ loadings)
    boundaries[:, space.is_consumer] = np.maximum(boundaries[:, space.is_consumer], 0.0)
    _, lowest, highest = network.tank_levels_m.T + network.elevation_m[network.tanks]
    boundaries[:, space.is_tank] = lowest + (highest - lowest) * rng.uniform(*TANK_RANGE, len(lowest))

    # Calibration leaves large errors that cancel in the readings, but only near the point at which they act.
    errors, (points, which) = np.empty((rows, len(point.values))), Grid()(baseline.site, boundaries)
    for number, at in enumerate(points):
        near, point = which == number, baseline.hydraulics.point(moment.regime, at)
        errors[near] = others[near] @ noise.effects([point], np.array([moment.level_scatter]))[len(loadings) :]
        if baseline.uncertainty is not None:
            factors = baseline.uncertainty.factors(baseline.parameter_effects([point]))
            # What passes for demand is part of the moment's level already, where EPANET gives its curvature.
            gain = baseline.level_gain(point, ~point.blind, moment.times is not None)
            factors -= np.outer(factors @ gain, point.to_state[0])
            errors[near] += scale[near] * rng.standard_normal((near.sum(), len(factors))) @ factors
    return boundaries, errors
