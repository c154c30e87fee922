"""Estimate each reading's operating state, and subtract what the model and the baseline expect in it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.hydraulics.epanet.solver import State
from leakloc.hydraulics.epanet.switches import DAY_S, SHUT, TANK_MARGIN
from leakloc.locating import noise
from leakloc.locating.baseline import DAILY_PATTERNS, NO_PATTERNS, Baseline
from leakloc.locating.cache import ArrayCache
from leakloc.locating.signatures import LevelTrack
from leakloc.locating.site import RUNGS, STEP, UNIT_RUNG, Regime, Rung, Site, along_ladder, level_at, position_of
from leakloc.readings.records import Times

A_MONDAY = np.datetime64("1970-01-05")
LEVEL_STEPS, STATE_STEPS = 4, 10
SETTLED_RUNGS, SETTLED_M = 0.05, 0.1
RUNNING_LPS = 0.05  # a pump's meter shows more than this, and more than its own noise, only when it runs
_PULL = ((np.arange(RUNGS) - UNIT_RUNG) * STEP / noise.LEVEL_SPREAD) ** 2  # towards the model's own demand


@dataclass(frozen=True)
class Metric:
    """Turns residuals into independent unit noise. An absent sensor's row is zero."""

    whitener: Floats  # (readings, present readings)
    free: Floats  # (directions, readings), see noise.free_factors
    free_gain: Floats  # (readings, directions): a residual's best estimate of each, in standard deviations
    log_determinant: float

    @classmethod
    def of(cls, covariance: Floats, free: Floats, present: Flags) -> Metric:
        from scipy.linalg.lapack import dtrtri

        whitener = np.zeros((len(present), int(present.sum())))
        if not present.any():
            return cls(whitener, free, np.zeros_like(free.T), 0.0)
        kept = (covariance + noise.gram(free))[np.ix_(present, present)]
        kept[np.diag_indices_from(kept)] *= 1 + 1e-11  # keeps rounding from making it indefinite
        lower = np.linalg.cholesky(kept)
        whitener[present] = dtrtri(lower, lower=1)[0].T
        return cls(whitener, free, whitener @ (free @ whitener).T, 2 * float(np.log(np.diag(lower)).sum()))


@dataclass(frozen=True)
class Normalised:
    """Readings less what is expected of them, with the state found for each row."""

    residual: Floats  # (rows, sensors), 0 where absent
    present: Flags
    position: Floats  # on the ladder
    regime: Ints  # into `regimes`
    regimes: list[Regime]
    multipliers: Floats | None  # (rows, patterns) at level 1, where the time matters
    tank_levels_m: Floats  # (rows, tanks)
    pattern_shifts: Floats  # (rows, patterns): without a time, how far each seems to be from its mean

    @property
    def timed(self) -> bool:
        return self.multipliers is not None

    def groups(self, rows: Ints | None = None) -> Iterator[tuple[Ints, Regime, int, Flags]]:
        """The rows that share a regime, a nearest rung and a set of sensors."""
        rows = np.arange(len(self.position)) if rows is None else rows
        rungs = np.rint(self.position[rows]).astype(int)
        for members in _equal_rows(self.regime[rows] * RUNGS + rungs, self.present[rows]):
            first = rows[members[0]]
            yield rows[members], self.regimes[self.regime[first]], int(rungs[members[0]]), self.present[first]

    def state(self, site: Site, row: int) -> State:
        if site.exact:
            return State()
        multipliers = site.multipliers + self.pattern_shifts[row] if self.multipliers is None else self.multipliers[row]
        regime, tanks = self.regimes[self.regime[row]], self.tank_levels_m[row]
        return State(float(level_at(self.position[row])), tuple(multipliers.tolist()), regime, tuple(tanks.tolist()))


def _equal_rows(keys: Ints, flags: Flags) -> list[Ints]:
    if len(keys) <= 1:
        return [np.zeros(1, int)] * len(keys)
    if (flags != flags[0]).any():
        packed = np.packbits(flags, axis=1)
        keys = keys * len(keys) + np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def pattern_values(site: Site, times: Times, weekday: int) -> Floats:
    """(rows, patterns) at these wall-clock times, scaled to the model's mean total demand."""
    network = site.network
    since_monday = (times - A_MONDAY).astype("timedelta64[s]").astype(np.int64) - network.start_clock_s
    weekdays = range(7) if weekday == DAILY_PATTERNS else [weekday]
    values = sum(network.multipliers_at((since_monday - day * DAY_S) % (7 * DAY_S)) for day in weekdays)
    return noise.relative_multipliers(site, np.asarray(values) / len(weekdays))


@dataclass(frozen=True)
class _Guide:
    """A ladder in units of each sensor's rough error, and bounds that keep one wild reading from deciding."""

    centre: Floats
    weights: Floats
    low: Floats
    high: Floats
    ladder: Floats  # (sensors, rungs)


class Normaliser:
    """A site seen through one baseline."""

    def __init__(self, site: Site, baseline: Baseline) -> None:
        self.site, self.baseline = site, baseline
        self._metrics: ArrayCache[Metric] = ArrayCache(200)
        self._ladders: ArrayCache[Floats] = ArrayCache(50)
        self._guides: ArrayCache[_Guide] = ArrayCache(50)
        gauges, network = site.gauges, site.network
        pumps, tanks = network.pumps.tolist(), network.tanks.tolist()
        metered = zip(gauges.on_links.tolist(), gauges.links.tolist(), strict=True)
        self._pump_meters = {sensor: pumps.index(link) for sensor, link in metered if link in pumps}
        self._tank_gauges = [(slot, tanks.index(node)) for slot, node in enumerate(gauges.nodes) if node in tanks]
        self._running_lps = np.maximum(5 * np.sqrt(noise.declared_variance(site)), RUNNING_LPS)

    def metric(self, regime: Regime, index: int, present: Flags, timed: bool) -> Metric:
        def make() -> Metric:
            rung = self.site.rung(regime, index)
            covariance = self.baseline.noise_covariance(self.site, rung, timed)
            covariance += self.baseline.bias_covariance(self.site, [rung])
            return Metric.of(covariance, self.free_factors(rung), present & ~rung.blind)

        return self._metrics.get((regime, index, present.tobytes(), timed), make)

    def track(self, rung: Rung, present: Flags, timed: bool) -> LevelTrack | None:
        """None where the readings do not tell the level, or it is not in question."""
        gain = self.metric(rung.regime, round(position_of(rung.level)), present, timed).free_gain[:, 0]
        if self.site.exact or rung.slope @ gain * noise.LEVEL_SPREAD < 0.9:
            return None
        return LevelTrack(self.expected(rung.regime, np.arange(RUNGS, dtype=float)), gain * noise.LEVEL_SPREAD)

    def free_factors(self, rung: Rung) -> Floats:
        return np.zeros((1, len(rung.values))) if self.site.exact else noise.free_factors(self.site, rung)

    def expected(self, regime: Regime, position: Floats) -> Floats:
        """(rows, sensors): the model's leak-free readings, with the bias."""

        def make() -> Floats:
            levels = level_at(np.arange(-1.0, RUNGS + 1))
            return self.site.ladder(regime) + self.baseline.bias(self.site.gauges.is_flow, regime, levels)

        return along_ladder(self._ladders.get(regime, make), position)

    def __call__(self, values: Floats, times: Times | None = None) -> Normalised:
        site, present, count = self.site, np.isfinite(values), len(values)
        timed = times is not None and site.time_matters and self.baseline.weekday != NO_PATTERNS
        found = Normalised(
            residual=np.zeros(values.shape),
            present=present,
            position=np.full(count, float(UNIT_RUNG)),
            regime=np.zeros(count, int),
            regimes=[],
            multipliers=pattern_values(site, times, self.baseline.weekday) if timed and times is not None else None,
            tank_levels_m=self._tank_levels(values),
            pattern_shifts=np.zeros((count, len(site.multipliers))),
        )
        if site.exact:
            found.regimes.append(site.regimes[0])
            found.residual[:] = np.where(present, values - site.ladder(site.regimes[0])[0], 0.0)
            return found
        for rows, regimes in self._possible_regimes(values):
            self._choose_regime(found, values, rows, regimes)
        return found

    def _tank_levels(self, values: Floats) -> Floats:
        measured = self._measured_tank_levels(values)
        return np.where(np.isnan(measured), self.site.tank_mean_m, measured)

    def _measured_tank_levels(self, values: Floats) -> Floats:
        network, gauges = self.site.network, self.site.gauges
        levels = np.full((len(values), len(network.tanks)), np.nan)
        for slot, tank in self._tank_gauges:
            head_m = values[:, gauges.on_nodes[slot]] / gauges.scale[slot] + gauges.datum_m[slot]
            levels[:, tank] = np.fmax(levels[:, tank], head_m - network.elevation_m[gauges.nodes[slot]])
        return levels

    def _possible_regimes(self, values: Floats) -> Iterator[tuple[Ints, list[Regime]]]:
        """Group rows by what the pumps' meters show. The model's regimes that agree are each possible."""
        meters, known = list(self._pump_meters), self.site.regimes
        if not meters:
            yield np.arange(len(values)), known
            return
        shown = np.hstack([values[:, meters] > self._running_lps[meters], np.isfinite(values[:, meters])])
        for rows in _equal_rows(np.zeros(len(values), int), shown):
            running, measured = shown[rows[0]].reshape(2, -1).tolist()
            pumps = {self._pump_meters[m]: on for m, on, seen in zip(meters, running, measured, strict=True) if seen}
            clashes = [sum((regime[pump] != SHUT) != on for pump, on in pumps.items()) for regime in known]
            if min(clashes) == 0:
                yield rows, [regime for regime, clash in zip(known, clashes, strict=True) if not clash]
                continue
            nearest = list(known[int(np.argmin(clashes))])
            for pump, on in pumps.items():
                nearest[pump] = next((r[pump] for r in known if r[pump] != SHUT), 1.0) if on else SHUT
            yield rows, [tuple(nearest)]

    def _choose_regime(self, found: Normalised, values: Floats, rows: Ints, regimes: list[Regime]) -> None:
        best = np.full(len(rows), np.inf)
        for regime in regimes:
            if regime not in found.regimes:
                found.regimes.append(regime)
            arrays = found.residual, found.position, found.regime, found.tank_levels_m, found.pattern_shifts
            before = [array[rows] for array in arrays]
            found.regime[rows] = found.regimes.index(regime)
            self._fit_level(found, values, rows, regime)
            if len(regimes) > 1:
                cost = self._cost(found, rows)
                worse = cost >= best
                for array, old in zip(arrays, before, strict=True):
                    array[rows[worse]] = old[worse]
                best = np.minimum(best, cost)

    def _cost(self, found: Normalised, rows: Ints) -> Floats:
        """Twice the negative log-likelihood of no leak, with tails wide enough for a leak not to decide it."""
        cost = np.empty(len(found.position))
        for members, regime, index, present in found.groups(rows):
            metric = self.metric(regime, index, present, found.timed)
            squares = ((found.residual[members] @ metric.whitener) ** 2).sum(axis=1)
            cost[members] = (present.sum() + 4) * np.log1p(squares / 4) + metric.log_determinant
        return cost[rows]

    def _fit_level(self, found: Normalised, values: Floats, rows: Ints, regime: Regime) -> None:
        """Generalised least squares along the ladder. Patterns and tanks need EPANET for each row as well."""
        found.position[rows] = self._first_guess(regime, values[rows])
        site = self.site
        if not site.time_matters and not len(site.network.tanks):
            self._descend(found, values, rows, regime)
            return
        shifted, guessed = values.copy(), np.isnan(self._measured_tank_levels(values))
        found.tank_levels_m[rows] = self._tank_levels(values[rows])
        found.pattern_shifts[rows], straight = 0.0, np.zeros(values.shape)
        site.solver.restart()
        last_at, last_step = np.full((2, len(rows)), np.nan)
        for remaining in range(STATE_STEPS, -1, -1):
            solved_at = found.position[rows]
            solved = np.array([site.solver.simulate(found.state(site, row)) for row in rows.tolist()])
            shifted[rows] = values[rows] - np.nan_to_num(solved - site.expected(regime, solved_at) - straight[rows])
            self._descend(found, shifted, rows, regime)
            step, tank_steps = found.position[rows] - solved_at, self._tank_steps(found, rows, guessed[rows])
            moving = (np.abs(step) > 2 * SETTLED_RUNGS) | (np.abs(tank_steps) > SETTLED_M).any(axis=1)
            if site.time_matters and not found.timed:
                moving |= self._shift_patterns(found, rows, straight)
            if not remaining or not moving.any():
                return
            # A row's own slope may be far from the ladder's, so that plain steps overshoot: take the secant.
            with np.errstate(divide="ignore", invalid="ignore"):
                gain = np.clip(np.nan_to_num((solved_at - last_at) / (last_step - step), nan=1.0), 0.2, 2.0)
            rows, last_at, last_step = rows[moving], solved_at[moving], step[moving]
            found.position[rows] = np.clip(last_at + gain[moving] * last_step, 0, RUNGS - 1)
            found.tank_levels_m[rows] += tank_steps[moving]

    def _shift_patterns(self, found: Normalised, rows: Ints, straight: Floats) -> Flags:
        """Estimate the patterns' values for rows without a time, and say which estimates moved.

        The straight part of their effect stays in the residual, as the noise that it is. EPANET takes out the rest,
        which for a large consumer or a well would otherwise look like a leak.
        """
        before, deviations = straight[rows], self._pattern_deviations
        for members, regime, index, present in found.groups(rows):
            effects = self.site.rung(regime, index).pattern_effects
            whitener = self.metric(regime, index, present, timed=False).whitener
            scores = found.residual[members] @ whitener @ (effects @ whitener).T
            shifts = scores @ noise.gram(deviations) / len(deviations)
            found.pattern_shifts[members] = np.clip(shifts, deviations.min(axis=0), deviations.max(axis=0))
            straight[members] = found.pattern_shifts[members] @ effects
        return np.abs(straight[rows] - before).max(axis=1) > 0.02 * np.abs(before).max(axis=1) + SETTLED_M

    @cached_property
    def _pattern_deviations(self) -> Floats:
        return noise.pattern_deviations(self.site)

    def _tank_steps(self, found: Normalised, rows: Ints, guessed: Flags) -> Floats:
        """(rows, tanks): how far the other sensors say that each tank without a gauge is from its level so far."""
        steps = np.zeros(found.tank_levels_m.shape)
        if guessed.any():
            for members, regime, index, present in found.groups(rows):
                steps[members] = (
                    found.residual[members] @ self.metric(regime, index, present, found.timed).free_gain[:, 1:]
                )
        levels, (_, low, high) = found.tank_levels_m[rows], self.site.network.tank_levels_m.T
        margin = TANK_MARGIN * (high - low)
        return guessed * (
            np.clip(levels + steps[rows] * noise.tank_spreads_m(self.site), low + margin, high - margin) - levels
        )

    def _descend(self, found: Normalised, values: Floats, rows: Ints, regime: Regime) -> None:
        for remaining in range(LEVEL_STEPS, -1, -1):
            residual = values[rows] - self.expected(regime, found.position[rows])
            found.residual[rows] = np.where(found.present[rows], residual, 0.0)
            if not remaining:
                return
            moved = []
            for members, _, index, present in found.groups(rows):
                gain = self.metric(regime, index, present, found.timed).free_gain[:, 0]
                step = np.clip(found.residual[members] @ gain * noise.LEVEL_SPREAD / STEP, -6, 6)
                target = np.clip(found.position[members] + step, 0, RUNGS - 1)
                moving = np.abs(target - found.position[members]) > SETTLED_RUNGS
                found.position[members[moving]] = target[moving]
                moved.append(members[moving])
            if not moved or not len(rows := np.concatenate(moved)):
                return

    def _first_guess(self, regime: Regime, values: Floats) -> Floats:
        """The rung that fits best, with each sensor weighed by a rough idea of its error there."""

        def make() -> _Guide:
            ladder = self.expected(regime, np.arange(RUNGS, dtype=float))
            weights = 1 / (0.1 * np.abs(ladder[UNIT_RUNG] - ladder[0]) + noise.SENSOR_OFFSET_M)
            scaled = (ladder - ladder[UNIT_RUNG]) * weights
            return _Guide(ladder[UNIT_RUNG], weights, scaled.min(axis=0) - 5, scaled.max(axis=0) + 5, scaled.T)

        guide, present = self._guides.get(regime, make), np.isfinite(values)
        scaled = np.where(present, np.clip((values - guide.centre) * guide.weights, guide.low, guide.high), 0.0)
        return np.argmin(present @ guide.ladder**2 - 2 * scaled @ guide.ladder + _PULL, axis=1).astype(float)
