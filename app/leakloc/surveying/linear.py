"""The pooled readings as a linear function of everything unknown, about one fit.

    readings = A parameters + E leakage + departures of consumption from its pattern + noise

All but the leakage is normal, so it is integrated out by adding up covariances. A "reading" is one sensor in one pool.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.calibration import (
    HALVINGS,
    most_probable,
    tails,
    trusted_share,
    uncertainty_after,
    widening_cost,
)
from leakloc.inference.learning.pooling import pool
from leakloc.inference.learning.quality import learn_scales
from leakloc.inference.settings import LEVEL_RANGE, MEMBER_WEIGHT, QUALITY_RANGE
from leakloc.inference.settings import survey as settings
from leakloc.inference.signatures.error import mean_error
from leakloc.inference.whitening import gram, log_determinant, whitener
from leakloc.progress import steps
from leakloc.surveying.errors import LARGEST_SCALES, assumed_errors, learned_errors
from leakloc.surveying.fit import SurveyFit, Valve
from leakloc.surveying.outflows import Outflows

SCALE_STEPS = 8
FIRST_OFFSET_M = 2.0
MOST_STEPS = 6
SETTLED = 2.0  # the change in log evidence at which a further step is not worth its time


class Linearised:
    """Its "diffuse" members take leakage as normal, with the mean and the covariance of its real prior."""

    def __init__(self, fit: SurveyFit) -> None:
        self.fit, self.site, self.outflows = fit, fit.site, Outflows(fit)
        self.pools, innovations = pool(fit.baseline, fit.rows, fit.members, fit.points)
        self._effects = fit.baseline.parameter_effects(fit.points)
        self._departure = fit.hydraulics.vector - fit.centre(fit.valves)
        # What is left to explain if nothing leaks and every parameter is as its prior expects.
        leaking = self.outflows.effects(self.outflows.fitted_lps).sum(axis=0)
        self._misfit = innovations + leaking
        self.unexplained = self._misfit + self._departure @ self._effects
        free = fit.baseline.free_covariance(self.pools)
        self._errors = learned_errors(fit, self.outflows, fit.baseline.covariance(self.pools) - free)
        self._nuisance = free + assumed_errors(fit, self.outflows) + np.tensordot(fit.scales, self._errors, 1)
        self._nuisance += fit.found_error
        self._diffuse_mean, self._diffuse_covariance, self._with_total, self._total_lps = self.outflows.diffuse()

    @cached_property
    def _usual_spread(self) -> Floats:
        """Of each parameter's prior. A throttled pipe's is wide."""
        parameters, throttled = self.site.parameters, [v.pipe for v in self.fit.valves if not v.shut]
        spread = parameters.scaled_spread(self.fit.quality)
        spread[parameters.blocks["pipe_resistance"]][throttled] = settings.THROTTLE_SPREAD
        spread[parameters.blocks["outflow"]] = 0.0  # leaks and background leakage take its place
        return spread

    @cached_property
    def _heavy_tailed(self) -> Flags:
        """A gross loss of head, in a pipe or at a logger, is left to the search for valves."""
        blocks, heavy = self.site.parameters.blocks, self.site.parameters.heavy_tailed.copy()
        heavy[blocks["pipe_resistance"]] = self._departure[blocks["pipe_resistance"]] < 0
        heavy[blocks["sensor_gain"]] = False
        return heavy

    @cached_property
    def _noise_whitening(self) -> Floats:
        """For known parameters."""
        return whitener(self._nuisance + self._diffuse_covariance, self.pools.present)

    @cached_property
    def _growth(self) -> Floats:
        """The factor by which each prior widens, where a heavy-tailed parameter is far out."""
        spread, effects, current = self._usual_spread, self._effects @ self._noise_whitening, self._departure.copy()
        # From a small offset the search would not reach a large one that fits better, so it starts from large ones.
        loggers = self.site.parameters.blocks["sensor_offset"].start + self.site.gauges.on_nodes
        current[loggers] = np.maximum(np.abs(current[loggers]), FIRST_OFFSET_M)
        whitened = (self.unexplained - self._diffuse_mean) @ self._noise_whitening - current @ effects
        grown = most_probable(effects, whitened, current, spread, self._heavy_tailed)[1]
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
        chi_square = self.diffuse_residual @ self.diffuse_residual
        return -float(chi_square + log_determinant(self.diffuse_whitening) + widening_cost(self._growth)) / 2

    @property
    def overdispersion(self) -> float:
        """The mean factor by which the errors exceed the assumed ones. What exceeds them is of unknown form."""
        excess = np.tensordot(np.maximum(self.fit.scales - 1, 0.0), self._errors, 1)
        return 1 / (1 - float(np.mean(np.sum(excess @ self.diffuse_whitening * self.diffuse_whitening, axis=0))))

    def with_learned_quality(self) -> Linearised:
        """Once the valves are known, as one that is not would pass for a poor model."""
        whitening, spread = self._noise_whitening, self._usual_spread
        effects = self._effects * (spread > 0)[:, None] @ whitening
        left = (self.unexplained - self._diffuse_mean) @ whitening
        gross = tails(self.site.parameters.gross(self._departure), self._heavy_tailed)
        quality = learn_scales(self.site.parameters, effects, left, gross)
        return Linearised(replace(self.fit, quality=np.minimum(quality, QUALITY_RANGE)))

    def with_learned_errors(self) -> Linearised:
        """With its signatures' error, and the other errors as these readings show them."""
        fit = replace(
            self.fit, signature_error=self.signature_error(self.outflows.pipe_prior, sum(self.fit.leak_lps) / 2)
        )
        return Linearised(replace(fit, scales=Linearised(fit).learned_scales()))

    def signature_error(self, odds: Floats, flow_lps: float) -> Floats:
        """(readings, readings), per (L/s)^2: of a leak of about this flow, with these odds by pipe."""
        return mean_error(self._calibrated, self.fit.points, odds, flow_lps)

    @cached_property
    def _calibrated(self) -> Baseline:
        uncertainty = uncertainty_after(self._effects @ self._noise_whitening, self._usual_spread * self._growth)
        return replace(self.fit.baseline, uncertainty=uncertainty)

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

    def settled(self) -> Linearised:
        """After Gauss-Newton steps, with leakage spread evenly. Each is halved until it lowers the cost."""
        model = self
        for _ in steps(self.fit.progress, "Calibrating the model", range(MOST_STEPS)):
            trials = (model.diffuse_step(share=0.5**halvings) for halvings in range(HALVINGS + 1))
            if (better := next(filter(model.is_beaten_by, trials), None)) is None:
                break
            before, model = model, better
            if abs(model.log_evidence - before.log_evidence) < SETTLED:
                break
        return model

    def is_beaten_by(self, other: Linearised) -> bool:
        """By this one's weights, or more noise would pass for a better fit."""
        spread = np.where(self._usual_spread > 0, self._usual_spread * self._growth, np.inf)

        def cost(model: Linearised) -> float:
            left = (model._misfit - model._diffuse_mean) @ self._noise_whitening
            return float(left @ left + np.sum((model._departure / spread) ** 2))

        return cost(other) < cost(self) + 2 * SETTLED

    def diffuse_step(
        self, valves: tuple[Valve, ...] | None = None, effect: Floats | float = 0.0, share: float = 1.0
    ) -> Linearised:
        """This share of one step, with leakage spread evenly. `effect` is that of a change to these `valves`."""
        whitening, valves = self.diffuse_whitening, self.fit.valves if valves is None else valves
        scores = whitening @ ((self.unexplained - self._diffuse_mean - effect) @ whitening)
        now_lps = self.fit.weights @ self.outflows.fitted_lps.sum(axis=1)
        total_lps = now_lps + share * (max(self._total_lps + float(self._with_total @ scores), 0.0) - now_lps)
        return Linearised(self._moved(scores, total_lps * self.outflows.even_share, valves, share))

    def with_valves(self, valves: tuple[Valve, ...]) -> Linearised:
        """The same calibration and leakage, with these valves in place of the fit's."""
        departure = self._departure.copy()
        departure[self.site.parameters.blocks["pipe_resistance"]][[valve.pipe for valve in self.fit.valves]] = 0.0
        fit = self.fit
        return Linearised(fit.moved(fit.centre(valves) + departure, fit.hydraulics.leaks_lps, valves, fit.rows))

    def known_step(self, effect: Floats, leaks_lps: Floats) -> SurveyFit:
        """One step for leakage that has this effect on the readings. The fit gets `leaks_lps` at its junctions."""
        return self._moved(self.whitening @ ((self.unexplained - effect) @ self.whitening), leaks_lps, self.fit.valves)

    def _moved(self, scores: Floats, leaks_lps: Floats, valves: tuple[Valve, ...], share: float = 1.0) -> SurveyFit:
        """`scores` are the residual times the inverse of its covariance."""
        fit, site, outflows = self.fit, self.site, self.outflows
        step = (self._usual_spread * self._growth) ** 2 * (self._effects @ scores) - self._departure
        vector = fit.centre(valves) + self._departure + share * trusted_share(site, step) * step
        # What now leaks is no longer consumption.
        more = (leaks_lps.sum() - fit.weights @ outflows.fitted_lps.sum(axis=1)) / site.space.mean_demand_lps
        states = fit.rows.states.copy()
        states[:, 0] = np.maximum(states[:, 0] - more, LEVEL_RANGE[0])
        return fit.moved(vector, outflows.at_usual_pressure(leaks_lps), valves, replace(fit.rows, states=states))
