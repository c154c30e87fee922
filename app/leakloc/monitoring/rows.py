"""Rows against what the monitor expects of them, with its known leaks running.

A row's outcome depends on that row and on the two before it, never on a later one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.gauges import Gauges
from leakloc.inference.cache import ArrayCache
from leakloc.inference.learning.baseline import Baseline, Uncertainty
from leakloc.inference.learning.estimation import estimate
from leakloc.inference.learning.noise import DAY
from leakloc.inference.learning.pooling import by_time_of_day, pool
from leakloc.inference.learning.rows import Rows
from leakloc.inference.learning.screening import SPIKE, dead_readings, deletion_scores
from leakloc.inference.model.grouping import Grid
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Hydraulics
from leakloc.inference.settings.monitor import SOLE_MARGIN
from leakloc.inference.whitening import gram, whitener
from leakloc.monitoring.blocks import Block
from leakloc.monitoring.causes import Causes, habit_levels
from leakloc.monitoring.clock import GAP_DAYS, covered, days_of
from leakloc.monitoring.memory import Memory
from leakloc.readings import Readings

SOUND, SILENT, DEAD, STUCK, WILD = range(5)  # what a reading is
GRID = Grid(3.5)  # coarse, as the points are solved again whenever a leak changes
MOST_READINGS = 320  # of a block's pools; the work grows with their square
POOR_FIT = 4.0  # times a row's usual reduced chi-square: worth a look at its sensors
MOST_WILD = 4
SETTLING_DAYS = 0.5  # of readings after a gap, until which the expected causes are as unsure as the gap made them


class Slopes(NamedTuple):
    """For rows that share an operating point and a set of sensors."""

    whitening: Floats
    to_residual: Floats  # (causes, sensors)
    to_state: Floats  # (causes, states)
    level_gain: Floats  # (sensors,)
    signatures: Floats  # (pipes then supplies, sensors)
    whitened: Floats  # the same, times the whitening


@dataclass(frozen=True)
class Checked:
    baseline: Baseline
    rows: Rows  # whose expectation includes the causes
    days: Floats
    health: Ints  # (rows, sensors)
    chi_square: Floats
    repeated: Flags  # the row only repeats the one before

    @property
    def misfit(self) -> Floats:
        """Each row's reduced chi-square."""
        return self.chi_square / np.maximum(self.rows.present.sum(axis=1), 1)


class Checker:
    def __init__(self, baseline: Baseline, causes: Causes) -> None:
        self.baseline, self.causes, self.site = baseline, causes, baseline.site
        self._hydraulics: ArrayCache[Hydraulics] = ArrayCache(100, entries=4)
        self._baselines: ArrayCache[Baseline] = ArrayCache(100, entries=4)
        self._slopes: WeakKeyDictionary[Baseline, ArrayCache[Slopes]] = WeakKeyDictionary()

    def _current(self, memory: Memory, unseen_days: float) -> Baseline:
        """The baseline with the known leaks and shut pipes, and with what the blocks do not yet tell of the causes."""
        key, learned = (memory.leaks_lps.tobytes(), memory.shut), self.baseline

        def make() -> Baseline:
            hydraulics = self._hydraulics.get(key, lambda: self._solvable(memory))
            variances, uncertainty = learned.variances.copy(), learned.uncertainty if unseen_days else None
            variances[DAY] += learned.disturbances.drift(variances, min(unseen_days, 365.0))
            if np.isinf(unseen_days):
                uncertainty = Uncertainty.prior(self.site.parameters.spread)
            return replace(learned, hydraulics=hydraulics, variances=variances, uncertainty=uncertainty)

        return self._baselines.get((*key, unseen_days), make)

    def _solvable(self, memory: Memory) -> Hydraulics:
        """Leaks that no network could have are left out, and the rows then show that they explain nothing."""
        site, learned = self.site, self.baseline.hydraulics
        hydraulics = Hydraulics(site, learned.vector, shut=np.array(memory.shut, int))
        hydraulics = hydraulics.with_leaks(memory.leaks_lps, self.causes.bases.pressure_m)
        solvable = np.isfinite(hydraulics.simulate(site.regimes[0], site.space.mean)).all()
        return hydraulics if solvable else Hydraulics(site, learned.vector)

    def groups(self, baseline: Baseline, rows: Rows) -> Iterator[tuple[Ints, OperatingPoint, Slopes]]:
        cache = self._slopes.setdefault(baseline, ArrayCache(200))
        for members, point in rows.alike(baseline):
            present = rows.present[members[0]]
            key = point.regime, point.boundaries.tobytes(), present.tobytes()
            yield members, point, cache.get(key, partial(self._make_slopes, baseline, point, present))

    def _make_slopes(self, baseline: Baseline, point: OperatingPoint, present: Flags) -> Slopes:
        causes, (gain, whitening) = self.causes, baseline.gain(point, present, True)
        design = causes.design(point)
        signatures = np.vstack([causes.at_pipes @ design[causes.outflows], design[causes.supplies]])
        to_state, level_gain = design @ gain, baseline.level_gain(point, present, True)
        to_residual = (design - to_state @ point.to_state) * present
        return Slopes(whitening, to_residual, to_state, level_gain, signatures, signatures @ whitening)

    def check(self, memory: Memory, readings: Readings, doubting: bool = True) -> Checked:
        """Without `doubting`, no reading is left out but a dead one."""
        values, days = readings.values, days_of(readings)
        health = np.where(np.isnan(values), SILENT, np.where(dead_readings(self.site, values), DEAD, SOUND))
        repeated = np.r_[False, ((values[1:] == values[:-1]) | (health[1:] == SILENT)).all(axis=1)]
        unused = (health != SOUND) | memory.set_aside() | self.baseline.misfiled
        readings = replace(readings, values=np.where(unused, np.nan, values - memory.corrections))
        baseline = self._current(memory, unseen_days(memory, float(days[0])))
        rows, chi_square = self._fit(memory, baseline, readings)
        found = Checked(baseline, rows, days, health, chi_square, repeated)
        if doubting and (poor := found.misfit > POOR_FIT * memory.row_noise).any():
            frozen = repeats(values) & ~repeated[:, None]
            left_out = np.zeros(values.shape, bool)
            left_out[poor] = self._culprits(memory, baseline, readings.take(poor), frozen[poor])
            if left_out.any():
                rows, chi_square = self._fit(memory, baseline, _without(readings, left_out))
                health = np.where(left_out, np.where(frozen, STUCK, WILD), health)
                found = Checked(baseline, rows, days, health, chi_square, repeated)
        return found

    def _fit(self, memory: Memory, baseline: Baseline, readings: Readings) -> tuple[Rows, Floats]:
        causes, rows = self.causes, estimate(baseline, readings.values, readings.times, GRID, in_series=True)
        unsolved, expected, chi_square = memory.expected.copy(), rows.expected, np.zeros(len(rows))
        unsolved[causes.outflows] -= memory.leaks_lps @ causes.at_junctions
        expected.states[:, 0] += self._habit_levels(rows) @ unsolved[causes.levels]
        for members, point, slopes in self.groups(baseline, rows):
            expected.residual[members] += unsolved @ slopes.to_residual
            expected.states[members] += unsolved @ slopes.to_state
            chi_square[members] = ((rows.innovations(point, members) @ slopes.whitening) ** 2).sum(axis=1)
        return rows, chi_square

    def _habit_levels(self, rows: Rows) -> Floats:
        profile = self.baseline.profile
        usual = profile.at(rows.clock).states[:, 0] * (rows.expected.level_scatter > 0)
        return habit_levels(rows.clock, usual, float(profile.states[profile.weights > 0, 0].min(initial=np.inf)))

    def _culprits(self, memory: Memory, baseline: Baseline, readings: Readings, frozen: Flags) -> Flags:
        """For rows that fit poorly, the readings without which they fit. Where there are none, the network changed."""
        (rows, before), gauges = self._fit(memory, baseline, readings), self.site.gauges
        left_out, noise = frozen & rows.present, memory.row_noise
        # The other sensors may show that a pump runs although its meter says otherwise.
        if len(meters := self.site.pump_meters):
            unmetered = np.isin(np.arange(len(gauges)), meters) & np.isfinite(readings.values)
            other = self._fit(memory, baseline, _without(readings, unmetered))[0]
            differs = [rows.regimes[a] != other.regimes[b] for a, b in zip(rows.regime, other.regime, strict=True)]
            left_out |= unmetered & np.array(differs)[:, None]
        for attempt in range(MOST_WILD + 1):
            rows, after = self._fit(memory, baseline, _without(readings, left_out))
            wild = np.full(len(rows), -1)
            for members, point, slopes in self.groups(baseline, rows):
                wild[members] = _lone_sensor(point, slopes, rows.innovations(point, members), noise, gauges)
            if attempt == MOST_WILD or (wild < 0).all():
                break
            left_out[np.flatnonzero(wild >= 0), wild[wild >= 0]] = True
        fits = (after < POOR_FIT * noise * rows.present.sum(axis=1)) | (after < SOLE_MARGIN * before)
        return left_out & (fits & (after < before - SPIKE**2 * noise))[:, None]

    def departures(self, memory: Memory, readings: Readings, sensor: int) -> tuple[Floats, Floats]:
        """Of a sensor that is set aside, from what the others imply: in m or L/s, and in standard deviations."""
        trial = replace(memory, faults={other: fault for other, fault in memory.faults.items() if other != sensor})
        found = self.check(trial, readings, doubting=False)
        scores, spread = deletion_scores(found.baseline, found.rows)[:, sensor], np.zeros(len(found.days))
        for members, _, slopes in self.groups(found.baseline, found.rows):
            spread[members] = 1 / (np.linalg.norm(slopes.whitening[sensor]) + 1e-12)
        read = found.rows.present[:, sensor]
        return (scores * spread)[read], scores[read] / memory.row_noise**0.5

    def summarise(self, memory: Memory, found: Checked) -> Block:
        """Pool the rows by regime and time of day. Outliers, and rows that only repeat the one before, are left out."""
        causes, site, misfit = self.causes, self.site, found.misfit
        kept = (misfit <= (POOR_FIT + 1) * np.median(misfit) + 1) & ~found.repeated & found.rows.present.any(axis=1)
        start, end, days = float(found.days[0]), float(found.days[-1]), covered(found.days) * float(kept.mean())
        if not kept.any():
            return Block(start, end, days, np.zeros((causes.size,) * 2), np.zeros(causes.size))
        rows, noise = found.rows.take(kept), self._current(memory, 0.0)
        members, groups = by_time_of_day(site, rows, MOST_READINGS), list(self.groups(found.baseline, rows))
        shares = np.array([[np.isin(group, each).sum() for group, *_ in groups] for each in members])
        points = [groups[commonest][1] for commonest in shares.argmax(axis=1)]
        pools, innovations = pool(noise, rows, members, points)
        levels, designs = self._habit_levels(rows), []
        for each, share, point, counts in zip(members, shares, points, pools.counts, strict=True):
            parts = [(n, slopes) for n, (*_, slopes) in zip(share.tolist(), groups, strict=True) if n]
            to_state = np.sum([n * slopes.to_state for n, slopes in parts], axis=0) / len(each)
            to_state[causes.levels, 0] += levels[each].mean(axis=0)
            to_residual = np.sum([n * slopes.to_residual for n, slopes in parts], axis=0) / np.maximum(counts, 1)
            designs.append(to_residual + to_state @ point.to_state)
        whitening = whitener(noise.covariance(replace(pools, age_days=0.0)), pools.present)
        design = np.hstack(designs) @ whitening
        precision = gram(design.T)
        return Block(start, end, days, precision, design @ (innovations @ whitening) + precision @ memory.expected)


def unseen_days(memory: Memory, first: float) -> float:
    """The gap that lies just before a row, or that too few readings have followed. Infinite without any block."""
    since = 0.0
    for block in reversed(memory.blocks):
        if first - block.end > GAP_DAYS:
            return float(np.ceil(first - block.end))
        first, since = block.start, since + block.days
        if since >= SETTLING_DAYS:
            return 0.0
    return np.inf


def repeats(values: Floats) -> Flags:
    """The third and later of equal readings. A meter at zero is a pump that is off, or a shut inlet."""
    same = np.zeros(values.shape, bool)
    same[2:] = (values[2:] == values[1:-1]) & (values[2:] == values[:-2]) & (values[2:] != 0)
    return same


def _without(readings: Readings, left_out: Flags) -> Readings:
    return replace(readings, values=np.where(left_out, np.nan, readings.values))


def _lone_sensor(point: OperatingPoint, slopes: Slopes, innovations: Floats, noise: float, gauges: Gauges) -> Ints:
    """In each row, the sensor that explains the misfit clearly better than any leak, supply or valve does, or -1."""
    whitened = innovations @ slopes.whitening

    def explained(directions: Floats) -> Floats:
        return (whitened @ directions.T) ** 2 / ((directions**2).sum(axis=1) + 1e-30)

    by_sensor = explained(slopes.whitening)
    by_sensor[:, gauges.on_tanks] = 0.0  # a balance is wild only if its level is
    best, rival = by_sensor.max(axis=1), explained(np.vstack([slopes.whitened, point.to_resistance @ slopes.whitening]))
    sensor = by_sensor.argmax(axis=1)
    lone = (best > SPIKE**2 * noise) & (best * (1 - SOLE_MARGIN) - rival.max(axis=1) > (SPIKE / 2) ** 2 * noise)
    # A leak beside a logger lowers it by far more than the slopes say, so a fall is left to the search for changes.
    fallen = ~gauges.is_flow[sensor] & ((whitened * slopes.whitening[sensor]).sum(axis=1) < 0)
    return np.where(lone & ~fallen, sensor, -1)
