"""Correct the model's resistances and demands from a reference, so that its leak signatures are nearer the truth.

Subtracting the bias mends the leak-free readings alone. The part of it that grows with demand also tells which pipes
and demands are wrong, and those shape every leak's signature.
"""

from __future__ import annotations

import numpy as np

from leakloc.locating import noise
from leakloc.locating.baseline import SHAPES, shape_priors
from leakloc.locating.reference import learn_baseline
from leakloc.locating.site import Site, position_of
from leakloc.readings import Readings

BORE_POWER = -4.9  # resistance goes with this power of the bore in all three head-loss formulas, near enough
FARTHEST = 2.5  # standard deviations: more than this is a fault in the model, and is left to the bias


def calibrate(site: Site, reference: Readings) -> Site:
    """One Gauss-Newton step towards the likeliest corrections."""
    baseline, _ = learn_baseline(site, reference, rounds=2)
    rung = site.rung(baseline.regimes[0], round(position_of(baseline.centre_level)))
    pull = np.linalg.solve(shape_priors(site, rung, SHAPES)[1], baseline.coefficients[1])
    resistance, demand = (np.clip(factors @ pull, -FARTHEST, FARTHEST) for factors in noise.model_factors(site, rung))
    bores = np.exp(noise.RESISTANCE_ERROR * resistance / BORE_POWER)
    network = site.network.calibrated(bores, np.exp(noise.DEMAND_ERROR * demand))
    return Site(network, site.sensors, site.exact, site.regimes, site.tank_mean_m)
