"""Each row against the twin: its demand level and regime, its residual, and the readings that cannot be believed.

A row's outcome depends on that row and on the two before it, never on a later one.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.locating import noise
from leakloc.locating.baseline import NO_PATTERNS
from leakloc.locating.faults import dead_readings
from leakloc.locating.normalise import Normaliser, _equal_rows, pattern_values
from leakloc.locating.site import RUNGS, STEP, UNIT_RUNG, Regime
from leakloc.monitoring.clock import days_of
from leakloc.monitoring.twin import KNOT_RUNGS, KNOTS, Lens, Twin
from leakloc.readings import Readings

SOUND, SILENT, DEAD, STUCK, WILD = range(5)  # what a reading is
LEVEL_STEPS, SETTLED_RUNGS = 5, 0.02
LOUD = 4.0  # times the usual misfit of a row: worth a look at its sensors and its regime
FAR = 8.0  # standard deviations from what the other sensors imply
SOLE_MARGIN = 0.1  # of the misfit: by this much a lone sensor must beat every leak to be called wild at once
MOST_WILD = 4
POSSIBLE_M = (-10.4, 2000.0)  # from a vacuum to far more than any water main holds


@dataclass
class Rows:
    regimes: list[Regime]
    regime: Ints
    position: Floats
    residual: Floats  # (rows, sensors), of unused readings too; 0 where there is none
    used: Flags
    health: Ints  # (rows, sensors)
    misfit: Floats  # chi-square
    days: Floats
    repeated: Flags  # the row only repeats the one before
    patterns: Floats | None  # each row's departure from the patterns' means, where the time matters

    def take(self, rows: slice) -> Rows:
        arrays = {name: array[rows] for name, array in vars(self).items() if isinstance(array, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    @property
    def loudness(self) -> Floats:
        return self.misfit / np.maximum(self.used.sum(axis=1), 1)

    def groups(self, twin: Twin, rows: Ints) -> Iterator[tuple[Ints, Lens]]:
        """The rows that share a regime, a nearest knot and a set of sensors."""
        timed = self.patterns is not None
        knots = np.rint(self.position[rows] / KNOT_RUNGS).astype(int)
        for members in _equal_rows(self.regime[rows] * KNOTS + knots, self.used[rows]):
            first = rows[members[0]]
            regime = self.regimes[self.regime[first]]
            yield rows[members], twin.lens(regime, int(knots[members[0]]), self.used[first], timed)


class RowReader:
    def __init__(self, twin: Twin) -> None:
        self.twin, self._pumps = twin, Normaliser(twin.site, twin.baseline)

    def __call__(self, readings: Readings, set_aside: Flags, loudness: float) -> Rows:
        """`loudness` is the usual misfit per sensor; at infinity no reading is doubted but a dead one."""
        site, values, weekday = self.twin.site, readings.values, self.twin.baseline.weekday
        health = np.where(
            np.isnan(values), SILENT, np.where(dead_readings(site, values) | self._impossible(values), DEAD, SOUND)
        )
        patterns = None
        if readings.times is not None and site.time_matters and weekday != NO_PATTERNS:
            patterns = pattern_values(site, readings.times, weekday) - site.multipliers
        count, used = len(values), (health == SOUND) & ~set_aside
        days = np.zeros(count) if readings.times is None else days_of(readings)
        repeated = np.r_[False, ((values[1:] == values[:-1]) | (health[1:] == SILENT)).all(axis=1)][:count]
        blank = np.zeros(count, int), np.zeros(count), np.zeros(values.shape)
        found = Rows(list(site.regimes), *blank, used, health, np.zeros(count), days, repeated, patterns)
        for rows, regimes in self._pumps._possible_regimes(np.where(used, values, np.nan)):
            self._choose(found, values, rows, regimes)
        if len(loud := np.flatnonzero(found.loudness > LOUD * loudness)):
            arrays = found.regime, found.position, found.residual, found.used, found.misfit
            before = [array[loud] for array in arrays]
            self._screen(found, values, loud, loudness)
            # Doubting sensors must make sense of a row, or nearly. Otherwise it is the network that has changed.
            nearly = (found.misfit[loud] < SOLE_MARGIN * before[-1]) & (found.regime[loud] == before[0])
            futile = (found.loudness[loud] > LOUD * loudness) & ~nearly
            for array, old in zip(arrays, before, strict=True):
                array[loud[futile]] = old[futile]
        self._judge_unused(found, values, loudness)
        return found

    def _impossible(self, values: Floats) -> Flags:
        is_pressure = np.array([sensor.kind == "pressure" for sensor in self.twin.site.sensors])
        return is_pressure & ((values < POSSIBLE_M[0]) | (values > POSSIBLE_M[1]))

    def _screen(self, found: Rows, values: Floats, rows: Ints, loudness: float) -> None:
        if meters := list(self._pumps._pump_meters):  # the other sensors may show that a pump runs after all
            metered, believed = found.regime[rows], found.used[rows]
            found.used[rows[:, None], meters] = False
            self._choose(found, values, rows, list(found.regimes))
            same = found.regime[rows] == metered
            found.used[rows[same]] = believed[same]
            for regime in np.unique(metered[same]).tolist():
                self._fit(found, values, rows[same & (metered == regime)], regime)
        frozen = _frozen(values)[rows] & found.used[rows]
        frozen[frozen.sum(axis=1) == found.used[rows].sum(axis=1)] = False  # a repeated row agrees with itself
        found.used[rows] &= ~frozen
        doubted = rows[frozen.any(axis=1)]
        for _ in range(MOST_WILD):
            for rows_of, regimes in self._pumps._possible_regimes(np.where(found.used, values, np.nan)[doubted]):
                self._choose(found, values, doubted[rows_of], regimes)
            wild = np.full(len(values), -1)
            for members, lens in found.groups(self.twin, rows):
                wild[members] = _lone_sensor(lens, found.residual[members], loudness)
            if not len(rows := np.flatnonzero(wild >= 0)):
                return
            found.used[rows, wild[rows]], doubted = False, rows
        for regime in np.unique(found.regime[rows]).tolist():
            self._fit(found, values, rows[found.regime[rows] == regime], regime)

    def _judge_unused(self, found: Rows, values: Floats, loudness: float) -> None:
        doubted = (found.health == SOUND) & ~found.used
        frozen = _frozen(values)
        for rows, lens in found.groups(self.twin, np.flatnonzero(doubted.any(axis=1))):
            gain, spread = lens.implied
            far = np.abs(found.residual[rows] - found.residual[rows] @ gain) > FAR / 2 * spread * loudness**0.5
            found.health[rows] = np.where(doubted[rows] & far, np.where(frozen[rows], STUCK, WILD), found.health[rows])

    def _choose(self, found: Rows, values: Floats, rows: Ints, regimes: list[Regime]) -> None:
        """Keep each row's likeliest regime."""
        least = np.full(len(rows), np.inf)
        arrays = found.regime, found.position, found.residual, found.misfit
        for regime in regimes if len(rows) else ():
            if regime not in found.regimes:
                found.regimes.append(regime)
            before = [array[rows] for array in arrays]
            cost = self._fit(found, values, rows, found.regimes.index(regime))
            worse = cost >= least
            for array, old in zip(arrays, before, strict=True):
                array[rows[worse]] = old[worse]
            least = np.minimum(least, cost)

    def _fit(self, found: Rows, values: Floats, rows: Ints, index: int) -> Floats:
        twin, regime, moving = self.twin, found.regimes[index], rows
        found.regime[rows] = index
        found.position[rows] = _first_guess(twin.ladder(regime), np.where(found.used[rows], values[rows], np.nan))
        cost = np.zeros(len(values))
        for remaining in range(LEVEL_STEPS, -1, -1):
            patterns = None if found.patterns is None else found.patterns[moving]
            residual = values[moving] - twin.expected(regime, found.position[moving], found.days[moving], patterns)
            found.residual[moving] = np.where(found.health[moving] == SOUND, residual, 0.0)
            target = found.position.copy()
            for members, lens in found.groups(twin, moving):
                left = found.residual[members]
                pull = left @ lens.precision
                found.misfit[members] = misfit = (pull * left).sum(axis=1)
                cost[members] = (left.shape[1] + 4) * np.log1p(np.maximum(misfit, 0.0) / 4) + lens.log_determinant
                target[members] += np.clip(left @ lens.level_gain * noise.LEVEL_SPREAD / STEP, -6, 6)
            target = np.clip(target, 0, RUNGS - 1)
            moving = np.flatnonzero(np.abs(target - found.position) > SETTLED_RUNGS)
            if not remaining or not len(moving):
                break
            found.position[moving] = target[moving]
        return cost[rows]


def _frozen(values: Floats) -> Flags:
    """The third and later of equal readings. A meter at zero is a pump that is off, or a shut inlet."""
    frozen = np.zeros(values.shape, bool)
    frozen[2:] = (values[2:] == values[1:-1]) & (values[2:] == values[:-2]) & (values[2:] != 0)
    return frozen


def _lone_sensor(lens: Lens, residual: Floats, loudness: float) -> Ints:
    """In each row, the sensor that explains the misfit clearly better than any leak, supply or valve does, or -1."""
    pull = residual @ lens.precision
    by_sensor = pull**2 / (lens.precision.diagonal() + 1e-30)
    best, rival = by_sensor.max(axis=1), ((pull @ lens.signatures.T) ** 2 / lens.strengths).max(axis=1)
    if best.max() > FAR**2 * loudness:
        rival = np.maximum(rival, ((pull @ lens.closures.T) ** 2 / lens.lengths(lens.closures)).max(axis=1))
    lone = (best > FAR**2 * loudness) & (best * (1 - SOLE_MARGIN) - rival > (FAR / 2) ** 2 * loudness)
    return np.where(lone, by_sensor.argmax(axis=1), -1)


def _first_guess(ladder: Floats, values: Floats) -> Floats:
    """The rung that fits best, by a measure that one wild sensor cannot sway."""
    scale = 0.05 * np.abs(ladder[UNIT_RUNG] - ladder[0]) + noise.SENSOR_OFFSET_M / 4
    from_sensors = zip((values / scale).T, (ladder / scale).T, strict=True)
    cost = sum(np.fmax(np.minimum(np.abs(read[:, None] - rungs), 20.0), 0.0) for read, rungs in from_sensors)
    return np.argmin(cost + 1e-4 * np.abs(np.arange(RUNGS) - UNIT_RUNG), axis=1).astype(float)
