"""All that is known of a district when nothing new leaks, and the covariance of readings about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.epanet.switches import Regime
from leakloc.inference import settings
from leakloc.inference.cache import ArrayCache
from leakloc.inference.learning.misfit import misfit_warning
from leakloc.inference.learning.noise import DAY, ROW, SPELL, Disturbances
from leakloc.inference.learning.profile import Expectation, Profile
from leakloc.inference.model.clock import Clock
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.model.site import Hydraulics, Site
from leakloc.inference.model.state import AVERAGE_DAY
from leakloc.inference.whitening import gram, whitener

USUAL_LEVELS = (0.4, 0.7, 1.0, 1.25, 1.5)  # of demand over a day, where no reference says otherwise


@dataclass(frozen=True)
class Uncertainty:
    """The parameters' covariance is `S (I - V' K V)^2 S`: the prior's, shrunk in the directions that were seen."""

    spread: Floats  # S, per parameter
    directions: Floats  # V, (seen, parameters), orthonormal
    shrinkage: Floats  # K, per direction

    @classmethod
    def prior(cls, spread: Floats) -> Uncertainty:
        return cls(spread, np.empty((0, len(spread))), np.empty(0))

    def factors(self, effects: Floats) -> Floats:
        """Independent unit causes of error in the readings, from `effects` of shape (parameters, readings)."""
        scaled = effects * self.spread[:, None]
        return scaled - self.directions.T @ (self.shrinkage[:, None] * (self.directions @ scaled))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, parameters): errors that may be left, in opposite pairs so that their mean is 0."""
        units = rng.standard_normal((count // 2, len(self.spread)))
        errors = (units - units @ self.directions.T * self.shrinkage @ self.directions) * self.spread
        return np.vstack([errors, -errors])

    def covariance(self, effects: Floats) -> Floats:
        """Of the readings, from the `effects` of the first so many parameters."""
        scaled = effects * self.spread[: len(effects), None]
        learned = np.sqrt(1 - (1 - self.shrinkage) ** 2)[:, None] * (self.directions[:, : len(effects)] @ scaled)
        return gram(scaled) - gram(learned)


@dataclass(frozen=True)
class Pools:
    """Groups of like rows, each taken as one reading of every sensor. A single row is one pool of one."""

    points: Sequence[OperatingPoint]
    counts: Floats  # (pools, sensors): rows behind each reading, 0 where it is absent
    level_scatter: Floats  # (pools,), 0 where the level is free
    timed: bool
    age_days: float = 0.0  # from the reference
    weekend_share: float = 0.0  # of the rows
    # (pools, pools): the chance that a row of one pool and a row of another are of the same spell, or the same day
    same_spell: Floats = field(default_factory=lambda: np.ones((1, 1)))
    same_day: Floats = field(default_factory=lambda: np.ones((1, 1)))

    @property
    def present(self) -> Flags:
        return np.asarray(self.counts > 0).ravel()

    @property
    def can_leak(self) -> Flags:
        return np.any([point.can_leak for point in self.points], axis=0)

    def mean(self, by_pool: Floats) -> Floats:
        """Over all the rows."""
        return np.average(by_pool, axis=0, weights=np.maximum(self.counts.max(axis=1), 1))

    def weights(self) -> Floats:
        """(scales, readings, readings): the share of each scale's covariance that survives the pooling."""
        block, rows = np.ones((self.counts.shape[1],) * 2), np.maximum(self.counts, 1).ravel()
        own = np.kron(np.eye(len(self.points)), block) / np.maximum.outer(rows, rows)
        return np.array([own, np.kron(self.same_spell, block), np.kron(self.same_day, block)])


@dataclass(frozen=True, eq=False)
class Baseline:
    hydraulics: Hydraulics
    uncertainty: Uncertainty | None  # of the parameters; None while they are being fitted, and for an exact model
    variances: Floats  # (scales, components), see `Disturbances`
    profile: Profile
    weekday: int  # on which the model's patterns start
    row_degrees: float  # of freedom of the likelihood, for a row
    window_degrees: float
    rows: int  # of the reference; 0 without one
    middle_day: float  # of the reference; NaN unless it has times
    misfiled: Flags  # per sensor: the reference shows it to be somewhere else
    missed: Floats  # per sensor, see `missed_shares`
    usual_regimes: list[Regime]  # with the next, operating points that stand for the reference, commonest regime first
    usual_boundaries: Floats
    solver_noise: Floats  # (factors, sensors): EPANET's own rounding, which matters to an exact model alone

    @classmethod
    def assumed(cls, hydraulics: Hydraulics) -> Baseline:
        """Without a reference."""
        site, space = hydraulics.site, hydraulics.site.space
        levels = (1.0,) if site.exact else USUAL_LEVELS
        degrees = settings.EXACT_DEGREES if site.exact else settings.LEAST_DEGREES
        return cls(
            hydraulics=hydraulics,
            uncertainty=None if site.exact else Uncertainty.prior(site.parameters.spread),
            variances=Disturbances(site).assumed(),
            profile=Profile.blank(np.zeros(space.size), len(site.sensors)),
            weekday=AVERAGE_DAY,
            row_degrees=degrees,
            window_degrees=degrees,
            rows=0,
            middle_day=np.nan,
            misfiled=np.zeros(len(site.sensors), bool),
            missed=np.full(len(site.sensors), np.nan),
            usual_regimes=[site.usual.regime] * len(levels),
            usual_boundaries=np.array([space.at_level(space.mean, level) for level in levels]),
            solver_noise=np.empty((0, len(site.sensors))),
        )

    @property
    def site(self) -> Site:
        return self.hydraulics.site

    @cached_property
    def correction(self) -> float:
        """How far calibration moved the log resistances: their root mean square, by the head loss that loggers see."""
        site, calibrated = self.site, self.hydraulics.point(self.site.usual.regime, self.site.space.mean)
        seen = [np.linalg.norm(p.to_resistance[:, site.gauges.on_nodes], axis=1) for p in (site.usual, calibrated)]
        squares = site.parameters.log_resistance(self.hydraulics.vector) ** 2
        return float(np.sqrt(np.average(squares, weights=np.maximum(*seen) + 1e-30)))

    def temperature(self, search: str) -> float:
        """Errors are reckoned by slopes about one fit. The further that is from the drawn model, the more they miss."""
        if self.site.exact:
            return 1.0
        return (
            settings.TEMPERATURES[search] * (1 + self.correction) * (settings.MISFIT_TEMPERATURE if self.misfit else 1)
        )

    @cached_property
    def misfit(self) -> str | None:
        """A warning, if the reference shows that the model does not fit."""
        whole_day = bool(self.profile.weights.all())
        level = float(self.site.space.level_of(self.usual_boundaries).mean()) if whole_day else 1.0
        return misfit_warning(self.hydraulics, self.missed, level)

    @property
    def reference_day(self) -> float | None:
        """As `Coverage` takes it."""
        return self.middle_day if self.rows else None

    @cached_property
    def disturbances(self) -> Disturbances:
        return Disturbances(self.site, self.profile.night_level)

    @cached_property
    def _gains(self) -> ArrayCache[tuple[Floats, Floats]]:
        return ArrayCache(100, entries=1000)

    @cached_property
    def _covariances(self) -> ArrayCache[tuple[Floats, Floats]]:
        return ArrayCache(50, entries=1000)

    def with_free_boundaries(self, free: Flags) -> Baseline:
        """These follow the readings, as a retuned valve must. Else the rows' demand would take up its change."""
        scatter = np.where(free, self.site.space.free_spread, self.profile.boundary_scatter)
        return replace(self, profile=replace(self.profile, boundary_scatter=scatter)) if free.any() else self

    def age_days(self, days: Floats) -> Floats:
        """How far these times are from the reference; 0 if it has none. Errors stop growing after a year."""
        return np.minimum(np.nan_to_num(np.abs(days - self.middle_day)), 365.0)

    def expected(self, clock: Clock) -> Expectation:
        """The profile at these times. Where it is steep it is the less sure, the older the reference is."""
        now, shift = self.profile.at(clock), settings.SHIFT_HOURS / 24
        earlier, later = (self.profile.at(replace(clock, days=clock.days + side * shift)) for side in (-1, 1))
        known = (earlier.level_scatter > 0) & (later.level_scatter > 0)
        change = np.abs(later.states[:, 0] - earlier.states[:, 0]) / 2 * known
        aged = np.sqrt(np.minimum(self.age_days(clock.days) / settings.SHIFT_DAYS, 1.0))
        return replace(now, level_scatter=np.hypot(now.level_scatter, aged * change) * (now.level_scatter > 0))

    def free_loadings(self, point: OperatingPoint, present: Flags, level_is_free: bool, timed: bool) -> Floats:
        """(factors, states): the wide priors, under which a state follows the sensors and is no evidence."""
        space = self.site.space
        if self.site.exact:
            return np.zeros((0, 1 + space.size))
        # As a log-normal prior would have it, or a wrong head could pass for a night without any demand.
        level = max(point.level, settings.LEVEL_RANGE[0])
        level_spread = settings.FREE_LEVEL * (1.0 if np.isclose(level, 1) else (level - 1) / np.log(level))
        measured = space.measured_by @ present
        by_boundary = np.where(space.is_tank | measured, space.free_spread, self.profile.boundary_scatter)
        by_boundary[space.is_tank & measured] = settings.FREE_HEAD_M  # a tank that stays full is no faulty sensor
        spread = np.r_[level_spread * level_is_free, by_boundary]
        patterns = space.pattern_spread[: 0 if timed else None] * np.where(space.is_consumer, point.level, 1.0)
        return np.vstack([np.diag(spread)[spread > 0], np.pad(patterns, ((0, 0), (1, 0)))])

    def free_covariance(self, pools: Pools) -> Floats:
        from scipy.linalg import block_diag

        return block_diag(
            *(
                gram(self.free_loadings(point, counts > 0, not scatter, pools.timed) @ point.to_state)
                for point, counts, scatter in zip(pools.points, pools.counts, pools.level_scatter, strict=True)
            )
        )

    def parameter_effects(self, points: Sequence[OperatingPoint]) -> Floats:
        """(parameters, points * sensors)."""
        return np.hstack([self.site.parameters.effects(point) for point in points])

    def covariance(self, pools: Pools) -> Floats:
        """(pools * sensors,) * 2: of the innovations when nothing leaks."""
        return self.noise_covariance(pools) + self.parameter_covariance(pools)

    def noise_covariance(self, pools: Pools) -> Floats:
        disturbances, weights = self.disturbances, pools.weights()
        effects = disturbances.effects(pools.points, pools.level_scatter)
        total = self.free_covariance(pools) + gram(np.tile(self.solver_noise, len(pools.points)))
        total += np.diag(np.tile(settings.QUIETEST_SENSOR * self.site.sensor_noise, len(pools.points)) ** 2)
        if self.rows:  # a heavy tail is mostly short draws of water, which look like leaks and raise no other reading
            weights[ROW] *= self.row_degrees / (self.row_degrees - 2)
        for scale in (ROW, SPELL, DAY):
            total += weights[scale] * disturbances.covariance(effects, self.variances[scale])
        if pools.age_days:
            total += disturbances.covariance(effects, disturbances.drift(self.variances, pools.age_days))
        return total

    def parameter_covariance(self, pools: Pools) -> Floats | float:
        """By what calibration leaves unknown, less what passes for demand: the profile was measured with that in it."""
        if self.uncertainty is None:
            return 0.0
        parts = []
        for point, counts, scatter in zip(pools.points, pools.counts, pools.level_scatter, strict=True):
            parts.append(effects := self.site.parameters.effects(point))
            if scatter:
                effects -= np.outer(effects @ self.level_gain(point, counts > 0, pools.timed), point.to_state[0])
        return gram(self.uncertainty.factors(np.hstack(parts)))

    def gain(self, point: OperatingPoint, present: Flags, timed: bool) -> tuple[Floats, Floats]:
        """For one row with a free level: the matrix from its innovation to its state's departure, and its whitener."""
        point = point.alone
        where = point.regime, point.boundaries.tobytes(), timed

        def covariances() -> tuple[Floats, Floats]:
            """Of the readings with each other, and with the state."""
            loadings = self.disturbances.loadings(point, 0.0)
            spread = np.sqrt(self.variances.sum(axis=0)[self.disturbances.component[: len(loadings)]])
            prior = gram(np.vstack([loadings * spread[:, None], self.free_loadings(point, present, True, timed)]))
            return self.covariance(Pools([point], present[None] * 1.0, np.zeros(1), timed)), point.to_state.T @ prior

        def make() -> tuple[Floats, Floats]:
            # Absent sensors change the covariances only where a boundary would follow them.
            following = self.site.space.measured_by @ present
            own, with_state = self._covariances.get((*where, following.tobytes()), covariances)
            whitening = whitener(own, present)
            return whitening @ (whitening.T @ with_state), whitening

        return self._gains.get((*where, present.tobytes()), make)

    def demand_gain(self, point: OperatingPoint, present: Flags, timed: bool) -> Floats:
        """(sensors, boundaries): from a change in one row's readings to that in each group's fitted consumption."""
        gain = self.gain(point, present, timed)[0]
        return gain[:, :1] * point.level_direction + gain[:, 1:] * self.site.space.is_consumer

    def level_gain(self, point: OperatingPoint, present: Flags, timed: bool) -> Floats:
        """(sensors,): the same for all consumption, as a demand level."""
        return self.site.space.level_of(self.demand_gain(point, present, timed))
