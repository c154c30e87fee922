"""What any choice of sensors would show of a leak in each pipe, by the core's model of noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference.area import pipe_prior
from leakloc.inference.learning.baseline import Baseline, Pools
from leakloc.inference.model.site import Site
from leakloc.inference.signatures.error import mean_error
from leakloc.inference.whitening import ROUNDING, whitener


@dataclass(frozen=True)
class Evidence:
    """For one reading at mean demand, against a recent reference. Sensors are numbered as the site has them."""

    signatures: Floats  # (pipes, 2, sensors): the effect of 1 L/s lost at each end
    middles: Floats  # (pipes, sensors): and in the middle
    covariance: Floats  # (sensors, sensors)

    @classmethod
    def of(cls, site: Site, installed: Flags, flow_lps: float) -> Evidence:
        """Only the `installed` sensors decide which sources and valves follow their readings.

        The covariance holds the signature error of a leak of this flow. A reference takes out the other lasting errors.
        """
        baseline, prior = Baseline.assumed(site.as_drawn), pipe_prior(site.network, site.usual.can_leak)
        covariance = baseline.noise_covariance(Pools([site.usual], installed[None] * 1.0, np.zeros(1), timed=True))
        covariance += flow_lps**2 * mean_error(baseline, [site.usual], prior, flow_lps)
        signatures = site.usual.leak_signatures(site.network, site.gauges)
        return cls(signatures, signatures.mean(axis=1), covariance)

    def whitening(self, sensors: Sequence[int]) -> Floats:
        """Its k-th column is what the k-th of these sensors adds to those before it, in standard deviations."""
        return whitener(self.covariance[np.ix_(sensors, sensors)], np.ones(len(sensors), bool))

    def whitened(self, sensors: Sequence[int]) -> Floats:
        """(pipes, given sensors), for a leak in the middle."""
        return self.middles[:, sensors] @ self.whitening(sensors)

    def added_by(self, others: Sequence[int], sensors: Sequence[int]) -> Floats:
        """(pipes, others): the column that `whitened` would gain, were each of the others added to these sensors."""
        shared = self.whitening(sensors).T @ self.covariance[np.ix_(sensors, others)]
        own = np.diag(self.covariance)[others]
        unforeseen = np.maximum(own - (shared**2).sum(axis=0), ROUNDING * own)
        return (self.middles[:, others] - self.whitened(sensors) @ shared) / np.sqrt(unforeseen)
