"""The pooled readings as a linear function of everything unknown, about one fit.

    readings = A parameters + E leakage + departures of consumption from its pattern + noise

All but the leakage is normal, so it is integrated out by adding up covariances. A "reading" is one sensor in one pool.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference.calibration import most_probable, trusted_share
from leakloc.inference.pooling import pool
from leakloc.inference.settings import LEVEL_RANGE, MEMBER_WEIGHT, PRIOR_DEGREES
from leakloc.inference.whitening import gram, log_determinant, whitener
from leakloc.surveying import settings
from leakloc.surveying.errors import LARGEST_SCALES, assumed_errors, learned_errors
from leakloc.surveying.fit import Fit, Valve
from leakloc.surveying.outflows import Outflows

SCALE_STEPS = 8
FIRST_OFFSET_M = 2.0


class Linearised:
    """Its "diffuse" members take leakage as normal, with the mean and the covariance of its real prior."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.site, self.outflows = fit, fit.site, Outflows(fit)
        self.pools, innovations = pool(fit.baseline, fit.rows, fit.members, fit.points)
        self._effects = fit.baseline.parameter_effects(fit.points)
        self._departure = fit.hydraulics.vector - fit.centre(fit.valves)
        # What is left to explain if nothing leaks and every parameter is as its prior expects.
        leaking = self.outflows.effects(self.outflows.fitted_lps).sum(axis=0)
        self.unexplained = innovations + leaking + self._departure @ self._effects
        free = fit.baseline.free_covariance(self.pools)
        self._errors = learned_errors(fit, self.outflows, fit.baseline.covariance(self.pools) - free)
        self._nuisance = free + assumed_errors(fit, self.outflows) + np.tensordot(fit.scales, self._errors, 1)
        self._diffuse_mean, self._diffuse_covariance, self._with_total, self._total_lps = self.outflows.diffuse()

    @cached_property
    def _usual_spread(self) -> Floats:
        """Of each parameter's prior. A throttled pipe's is wide."""
        spread, throttled = self.site.parameters.spread.copy(), [v.pipe for v in self.fit.valves if not v.shut]
        spread[self.site.parameters.blocks["pipe_resistance"]][throttled] = settings.THROTTLE_SPREAD
        return spread

    @cached_property
    def _growth(self) -> Floats:
        """The factor by which each prior widens, where a heavy-tailed parameter is far out."""
        whitening = whitener(self._nuisance + self._diffuse_covariance, self.pools.present)
        spread = self.site.parameters.spread
        units = np.divide(self._usual_spread, spread, out=np.ones(len(spread)), where=spread > 0)
        effects, current = self._effects * units[:, None] @ whitening, self._departure / units
        # From a small offset the search would not reach a large one that fits better, so it starts from large ones.
        loggers = self.site.parameters.blocks["sensor_offset"].start + self.site.gauges.on_nodes
        current[loggers] = np.maximum(np.abs(current[loggers]), FIRST_OFFSET_M)
        whitened = (self.unexplained - self._diffuse_mean) @ whitening - current @ effects
        grown = most_probable(self.site, effects, whitened, current)[1]
        return np.divide(grown, spread, out=np.ones(len(spread)), where=spread > 0)

    @cached_property
    def _covariance(self) -> Floats:
        return self._nuisance + gram(self._effects * (self._usual_spread * self._growth)[:, None])

    @cached_property
    def whitening(self) -> Floats:
        """Of `unexplained`, for known leakage."""
        return whitener(self._covariance, self.pools.present)

    @cached_property
    def diffuse_whitening(self) -> Floats:
        return whitener(self._covariance + self._diffuse_covariance, self.pools.present)

    @cached_property
    def diffuse_residual(self) -> Floats:
        return (self.unexplained - self._diffuse_mean) @ self.diffuse_whitening

    @cached_property
    def log_evidence(self) -> float:
        """Of the fit's valves, by Laplace's method. A heavy-tailed prior pays for having widened."""
        price = PRIOR_DEGREES * np.sum(2 * np.log(self._growth) + self._growth**-2 - 1)
        chi_square = self.diffuse_residual @ self.diffuse_residual
        return -float(chi_square + log_determinant(self.diffuse_whitening) + price) / 2

    def learned_scales(self) -> Floats:
        """The factors on the learned errors that make these readings likeliest, by MacKay's fixed point."""
        scales, errors, left = self.fit.scales, self._errors, self.unexplained - self._diffuse_mean
        others = self._covariance + self._diffuse_covariance - np.tensordot(scales, errors, 1)
        for _ in range(SCALE_STEPS):
            precision = gram(whitener(others + np.tensordot(scales, errors, 1), self.pools.present).T)
            scores = precision @ left
            observed, expected = errors @ scores @ scores, np.tensordot(errors, precision)
            scales = (scales**2 * observed + MEMBER_WEIGHT) / (scales * expected + MEMBER_WEIGHT)
            scales = np.minimum(scales, LARGEST_SCALES)
        return scales

    def diffuse_step(self, valves: tuple[Valve, ...] | None = None, effect: Floats | float = 0.0) -> Linearised:
        """One Gauss-Newton step, with leakage spread evenly. `effect` is that of a change to these `valves`."""
        whitening = self.diffuse_whitening
        scores = whitening @ ((self.unexplained - self._diffuse_mean - effect) @ whitening)
        total_lps = max(self._total_lps + float(self._with_total @ scores), 0.0)
        fit = self._moved(scores, total_lps * self.outflows.even_share, self.fit.valves if valves is None else valves)
        return Linearised(fit)

    def known_step(self, effect: Floats, leaks_lps: Floats) -> Fit:
        """One step for leakage that has this effect on the readings. The fit gets `leaks_lps` at its junctions."""
        return self._moved(self.whitening @ ((self.unexplained - effect) @ self.whitening), leaks_lps, self.fit.valves)

    def _moved(self, scores: Floats, leaks_lps: Floats, valves: tuple[Valve, ...]) -> Fit:
        """`scores` are the residual times the inverse of its covariance."""
        fit, site, outflows = self.fit, self.site, self.outflows
        step = (self._usual_spread * self._growth) ** 2 * (self._effects @ scores) - self._departure
        vector = fit.centre(valves) + self._departure + trusted_share(site, step) * step
        # What now leaks is no longer consumption.
        more = (leaks_lps.sum() - fit.weights @ outflows.fitted_lps.sum(axis=1)) / site.space.mean_demand_lps
        states = fit.rows.states.copy()
        states[:, 0] = np.maximum(states[:, 0] - more, LEVEL_RANGE[0])
        return fit.moved(vector, outflows.at_usual_pressure(leaks_lps), valves, replace(fit.rows, states=states))
