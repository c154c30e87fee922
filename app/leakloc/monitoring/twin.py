"""What the sensors should read now, given the calibration, the known leaks and the estimated unknowns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.locating import noise
from leakloc.locating.baseline import Baseline
from leakloc.locating.cache import ArrayCache
from leakloc.locating.normalise import Metric
from leakloc.locating.site import RUNGS, Regime
from leakloc.monitoring.leaky_site import LeakySite
from leakloc.monitoring.unknowns import Unknowns

KNOT_RUNGS = 4  # the network is linearised at every fourth rung, and interpolated between
KNOTS = (RUNGS - 1) // KNOT_RUNGS + 1
TREND_DAYS = 3.0  # a trend is taken over this time, and trusted no further


@dataclass(frozen=True)
class Outlook:
    vector: Floats  # the unknowns, leaks included
    trend: Floats  # their change in a day
    day: float  # at which `vector` holds
    solved_lps: Floats  # each junction's leakage when EPANET solves the readings
    sloped_lps: Floats  # and when it gives the slopes
    closed: tuple[int, ...] = ()  # pipes

    @classmethod
    def without_leaks(cls, vector: Floats, junctions: int) -> Outlook:
        return cls(vector, np.zeros(len(vector)), 0.0, np.zeros(junctions), np.zeros(junctions))

    def ahead(self, days: Floats) -> Floats:
        return np.clip(days - self.day, -TREND_DAYS, TREND_DAYS)


@dataclass(frozen=True)
class Knot:
    design: Floats  # (sensors, unknowns)
    pattern_effects: Floats
    signatures: Floats  # (pipes then supplies, sensors), per L/s or per metre
    closures: Floats  # (pipes, sensors), of twice the resistance
    noise: Floats
    timeless_noise: Floats  # what is added for a reading without a time
    free: Floats
    blind: Flags


class Lens:
    """The noise at one knot, for one set of sensors."""

    def __init__(self, knot: Knot, present: Flags, timed: bool) -> None:
        self.covariance = knot.noise if timed else knot.noise + knot.timeless_noise
        metric = Metric.of(self.covariance, knot.free, present & ~knot.blind)
        self.precision = metric.whitener @ metric.whitener.T
        self.level_gain, self.log_determinant = metric.free_gain[:, 0], metric.log_determinant
        self.signatures, self.closures, self.pattern_effects = knot.signatures, knot.closures, knot.pattern_effects
        self._free = knot.free

    def lengths(self, effects: Floats) -> Floats:
        """The squared length of each, in units of the noise."""
        return ((effects @ self.precision) * effects).sum(axis=1) + 1e-12

    @cached_property
    def strengths(self) -> Floats:
        return self.lengths(self.signatures)

    @cached_property
    def implied(self) -> tuple[Floats, Floats]:
        """The matrix that gives absent sensors' residuals from the present ones, and their standard deviations."""
        covariance = self.covariance + noise.gram(self._free)
        gain = self.precision @ covariance
        return gain, np.sqrt(np.maximum(np.diag(covariance) - (covariance * gain).sum(axis=0), 1e-12))


class Twin:
    """EPANET solves the readings with one set of leaks, and the slopes, which cost more, with an older one.

    Everything here is a function of what `aim` was last given, so a restart changes nothing.
    """

    def __init__(self, unknowns: Unknowns, baseline: Baseline, calibration: Floats) -> None:
        self.unknowns, self.baseline, self.calibration = unknowns, baseline, calibration
        self.site, self._solver = unknowns.site, unknowns.solver(calibration)
        none = np.zeros(len(self.site.network.junctions))
        self._solved = self._sloped = LeakySite(self.site, self._solver, none)
        self._forget()
        self.aim(Outlook.without_leaks(calibration, len(none)))

    def _forget(self) -> None:
        self._knots: ArrayCache[Knot] = ArrayCache(200)
        self._lenses: ArrayCache[Lens] = ArrayCache(200, entries=300)

    def aim(self, outlook: Outlook) -> None:
        self._outlook, solved_lps, sloped_lps = outlook, outlook.solved_lps, outlook.sloped_lps
        if not self._solved.has(solved_lps, outlook.closed):
            self._solved = LeakySite(self.site, self._solver, solved_lps, outlook.closed)
        if not self._sloped.has(sloped_lps, outlook.closed):
            same = np.array_equal(sloped_lps, solved_lps)
            self._sloped = self._solved if same else LeakySite(self.site, self._solver, sloped_lps, outlook.closed)
            self._forget()
        unknowns = self.unknowns
        self._unsolved = outlook.vector - self.calibration
        self._unsolved[unknowns.outflows] -= solved_lps @ unknowns.bases.outflows / unknowns.background_sd

    def vector_at(self, day: float) -> Floats:
        return self._outlook.vector + self._outlook.trend * self._outlook.ahead(np.array(day))

    def knot(self, regime: Regime, index: int) -> Knot:
        def make() -> Knot:
            site, unknowns = self._sloped, self.unknowns
            rung = site.rung(regime, index * KNOT_RUNGS)
            design = unknowns.design(site, rung)
            leaks = unknowns.leak_effects(site, rung)[unknowns.pipe_ends].mean(axis=1)
            signatures = np.vstack([leaks, design[:, unknowns.supplies].T / noise.SUPPLY_ERROR_M])
            timeless = noise.timeless_factors(site, rung) if site.time_matters else leaks[:0]
            covariance, free = self.baseline.noise_covariance(site, rung, True), noise.free_factors(site, rung)
            effects = (
                design,
                rung.pattern_effects,
                signatures,
                noise.model_factors(site, rung)[0] / noise.RESISTANCE_ERROR,
            )
            return Knot(*effects, covariance, noise.gram(timeless), free, rung.blind)

        return self._knots.get((regime, index), make)

    def lens(self, regime: Regime, index: int, present: Flags, timed: bool) -> Lens:
        key = (regime, index, present.tobytes(), timed)
        return self._lenses.get(key, lambda: Lens(self.knot(regime, index), present, timed))

    def ladder(self, regime: Regime) -> Floats:
        """(RUNGS, sensors): roughly what is expected at each rung."""
        offsets = self._unsolved[self.unknowns.offsets] * self.unknowns.offset_sd
        return self._solved.ladder(regime)[1:-1] + offsets

    def expected(self, regime: Regime, position: Floats, days: Floats, patterns: Floats | None) -> Floats:
        """(rows, sensors). `patterns` holds each row's departure from the patterns' means."""
        values, (below, share) = self._solved.expected(regime, position), _between(position)
        ahead = self._outlook.ahead(days)[:, None]
        for index in np.union1d(below, below + 1).tolist():
            knot, weights = self.knot(regime, index), (below == index) * (1 - share) + (below + 1 == index) * share
            effect = knot.design @ self._unsolved + (0.0 if patterns is None else patterns @ knot.pattern_effects)
            values += weights[:, None] * (effect + ahead * (knot.design @ self._outlook.trend))
        return values

    def design(self, regime: Regime, position: float) -> Floats:
        below, share = _between(np.array(position))
        return (1 - share) * self.knot(regime, int(below)).design + share * self.knot(regime, int(below) + 1).design


def _between(position: Floats) -> tuple[Ints, Floats]:
    below = np.minimum(position // KNOT_RUNGS, KNOTS - 2).astype(int)
    return below, position / KNOT_RUNGS - below
