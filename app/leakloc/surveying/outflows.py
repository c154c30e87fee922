"""The linear effect of water that leaves the network. Arrays by "reading" have each pool's sensors side by side."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from leakloc.arrays import Floats
from leakloc.hydraulics.network import LEAK_EXPONENT
from leakloc.inference.area import pipe_prior
from leakloc.inference.model.operating_point import LEAST_PRESSURE_M, at_pipe_ends
from leakloc.inference.settings import survey as settings
from leakloc.inference.whitening import gram
from leakloc.surveying.fit import SurveyFit


class Outflows:
    def __init__(self, fit: SurveyFit) -> None:
        self._fit, self._site = fit, fit.site
        self._to_outflow = np.hstack([point.to_outflow for point in fit.points])
        self.pressure_m = np.maximum([point.junction_pressure_m for point in fit.points], LEAST_PRESSURE_M)

    def effects(self, outflow_lps: Floats) -> Floats:
        """(junctions, readings), from outflows of shape (pools, junctions)."""
        return self._to_outflow * outflow_lps.T.repeat(len(self._site.sensors), axis=1)

    def emitted_lps(self, emitters: Floats) -> Floats:
        """(pools, junctions), from a coefficient for each node."""
        network = self._site.network
        return emitters[network.junctions] * self.pressure_m**network.emitter_exponent

    @cached_property
    def fitted_lps(self) -> Floats:
        """(pools, junctions): the leakage that the fit has, beyond the model's own emitters."""
        return self.emitted_lps(self._fit.hydraulics.network.emitters - self._site.network.emitters)

    def at_usual_pressure(self, mean_lps: Floats) -> Floats:
        """Leaks of these mean flows as `Hydraulics` takes them: at the uncalibrated model's pressure."""
        exponent, usual_m = self._site.network.emitter_exponent, np.maximum(self._site.usual.junction_pressure_m, 1.0)
        return mean_lps * usual_m**exponent / (self._fit.weights @ np.maximum(self.pressure_m, 1.0) ** exponent)

    def relative_flow(self, exponent: float) -> Floats:
        """(pools, junctions): the flow of a leak with this exponent, as a share of its mean."""
        flow = self.pressure_m**exponent
        return flow / (self._fit.weights @ flow)

    @cached_property
    def of_consumption(self) -> Floats:
        """(junctions, readings): the effect of doubling it."""
        return self.effects(np.array([point.consumption_lps for point in self._fit.points]))

    @cached_property
    def of_leaks(self) -> Floats:
        """(junctions, readings), per L/s of mean flow."""
        return self.effects(self.relative_flow(LEAK_EXPONENT))

    @cached_property
    def of_pipe_ends(self) -> Floats:
        """(pipes, 2 ends, readings), likewise."""
        site, points = self._site, self._fit.points
        by_pool = self.of_leaks.reshape(-1, len(points), len(site.sensors))
        shut = np.flatnonzero(np.all([point.shut for point in points], axis=0))
        return at_pipe_ends(site.network, site.gauges, by_pool, shut).reshape(-1, 2, self.of_leaks.shape[1])

    @cached_property
    def even_share(self) -> Floats:
        """Of background leakage at each junction. It follows the length of main and the pressure."""
        share = self._site.parameters.mains_share * (self._fit.weights @ self.pressure_m**settings.BACKGROUND_EXPONENT)
        return share / share.sum()

    @cached_property
    def of_background(self) -> Floats:
        """(junctions, readings): of 1 L/s in all."""
        return self.effects(self.relative_flow(settings.BACKGROUND_EXPONENT) * self.even_share)

    @cached_property
    def pipe_prior(self) -> Floats:
        return pipe_prior(self._site.network, np.any([point.can_leak for point in self._fit.points], axis=0))

    def diffuse(self) -> tuple[Floats, Floats, Floats, float]:
        """The prior's moments: the readings' mean, their covariance, that with total leakage, and the total's mean."""
        log_variance = np.log(settings.BACKGROUND_FACTOR) ** 2
        background_lps = settings.BACKGROUND_SHARE * self._site.space.mean_demand_lps * np.exp(log_variance / 2)
        variance, leaks_lps = (
            background_lps**2 * np.expm1(log_variance),
            settings.LEAK_COUNT * np.mean(self._fit.leak_lps),
        )
        background, leak = self.of_background.sum(axis=0), self._site.parameters.mains_share @ self.of_leaks
        by_place = self.of_leaks * np.sqrt(self._site.parameters.mains_share)[:, None]
        return (
            leaks_lps * leak + background_lps * background,
            self._fit.leak_squares * gram(by_place) + variance * np.outer(background, background),
            self._fit.leak_squares * leak + variance * background,
            float(leaks_lps + background_lps),
        )
