"""How this site's readings differ from its model when nothing leaks: a bias that depends on the state, and noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.locating import noise
from leakloc.locating.site import Regime, Rung, Site

DAILY_PATTERNS, NO_PATTERNS = -1, -2  # values of `weekday` besides 0 for Monday to 6 for Sunday
HEADLOSS_POWER = 1.85
SHAPES = 3  # constant, growing as head loss does, and a bend in that growth
REGIME_SHARE = 0.25  # of the model error's variance, which differs between regimes
VAGUE_TAIL = 4.0


@dataclass(frozen=True)
class Baseline:
    """The bias is a sum of known shapes over the state, each with one coefficient per sensor."""

    rows: int  # of the reference; 0 without one
    weekday: int  # on which the model's patterns start
    tail: float  # degrees of freedom of the Student-t likelihood: low where the noise level itself is unsure
    sensor_variance: Floats
    source_scales: Floats  # of the variance of each of noise.SOURCES
    extra_factors: Floats  # (factors, sensors): noise seen in the reference that no source accounts for
    centre_level: float
    level_range: tuple[float, float]  # that the reference covers
    regimes: list[Regime]  # seen in the reference; each after the first has a shape of its own
    coefficients: Floats  # (shapes, sensors)
    uncertainty: Floats  # (shapes * sensors,) * 2, the coefficients' covariance; empty without a reference

    @classmethod
    def assumed(cls, site: Site) -> Baseline:
        count = len(site.sensors)
        return cls(
            rows=0,
            weekday=DAILY_PATTERNS,
            tail=VAGUE_TAIL,
            sensor_variance=noise.declared_variance(site),
            source_scales=np.ones(noise.SOURCES),
            extra_factors=np.empty((0, count)),
            centre_level=1.0,
            level_range=(0.0, np.inf),
            regimes=[],
            coefficients=np.zeros((SHAPES, count)),
            uncertainty=np.empty((0, 0)),
        )

    def shapes(self, is_flow: Flags, regime: Regime, level: Floats, centre_level: float | None = None) -> Floats:
        """(rows, shapes, sensors). Errors in flow grow with demand, and errors in head with its 1.85th power."""
        ratio = level[:, None] / (centre_level or self.centre_level)
        steep = ratio**HEADLOSS_POWER
        shapes = np.zeros((len(level), len(self.coefficients), len(is_flow)))
        shapes[:, 0], shapes[:, 1], shapes[:, 2] = 1.0, np.where(is_flow, ratio, steep), steep - ratio
        if regime in self.regimes[1:]:
            shapes[:, SHAPES + self.regimes.index(regime) - 1] = 1.0
        return shapes

    def bias(self, is_flow: Flags, regime: Regime, level: Floats) -> Floats | float:
        return np.einsum("rfs,fs->rs", self.shapes(is_flow, regime, level), self.coefficients) if self.rows else 0.0

    def noise_covariance(self, site: Site, rung: Rung, timed: bool) -> Floats:
        """What changes from one reading to the next, without the free directions."""
        covariance = np.diag(self.sensor_variance) + noise.gram(self.extra_factors)
        if site.exact:
            return covariance
        for scale, factors in zip(self.source_scales, noise.noise_factors(site, rung), strict=True):
            if len(factors):
                covariance += scale * noise.gram(factors)
        if site.time_matters and not timed:
            covariance += noise.gram(noise.timeless_factors(site, rung))
        return covariance

    def bias_covariance(self, site: Site, rungs: Sequence[Rung]) -> Floats:
        """What is not known of the bias, jointly for the readings at these rungs. It never averages out."""
        count, middle = len(site.sensors), rungs[len(rungs) // 2]
        if site.exact:
            return np.zeros((len(rungs) * count,) * 2)
        centre = self.centre_level if self.rows else middle.level
        shapes = np.concatenate(
            [self.shapes(site.gauges.is_flow, r.regime, np.array([r.level]), centre) for r in rungs]
        )
        if self.rows:
            blocks = self.uncertainty.reshape(len(self.coefficients), count, len(self.coefficients), count)
            joint = np.einsum("gfs,fsht->gsht", shapes, blocks)
            joint = np.einsum("gsht,kht->gskt", joint, shapes)
        else:
            priors = shape_priors(site, middle, SHAPES)
            joint = sum(
                np.einsum("gs,st,kt->gskt", shapes[:, f], prior, shapes[:, f]) for f, prior in enumerate(priors)
            )
        for regime in {rung.regime for rung in rungs} - set(self.regimes or [middle.regime]):
            inside = np.array([rung.regime == regime for rung in rungs], float)
            error = REGIME_SHARE * noise.model_error(site, rungs[int(inside.argmax())])
            joint += np.einsum("g,st,k->gskt", inside, error, inside)
        return joint.reshape(len(rungs) * count, -1)


def shape_priors(site: Site, rung: Rung, shapes: int) -> list[Floats]:
    """The covariance of each shape's coefficients before any reference, for shapes centred on this rung."""
    error = noise.model_error(site, rung)
    error += np.diag(1e-4 * np.diag(error) + 1e-12)  # what a linear account of the errors leaves out
    return [noise.offset_error(site, rung), error, *[REGIME_SHARE * error] * (shapes - 2)]
