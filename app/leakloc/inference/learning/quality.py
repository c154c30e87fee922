"""How wrong a model is, as its own readings show: one that fits at once has small errors.

A week holds only some tens of independent numbers, and the loggers' offsets take many of them. So just one factor is
learned for each of a few families of parameters, and it is averaged over all the values that the readings allow.
"""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.model.parameters import Parameters
from leakloc.inference.whitening import gram

STEPS = np.linspace(-3, 3, 25)  # of a scale's log, in spreads of its prior
SWEEPS = 3  # over the families, each given the others
FAINTEST = 0.03  # standard deviations; a combination of readings that the assumed errors move less says nothing of them


def learn_scales(parameters: Parameters, effects: Floats, unexplained: Floats, tails: Floats) -> Floats:
    """The factor on the assumed spreads of each of `settings.FAMILIES`.

    `effects` are the parameters' whitened derivatives, and `unexplained` is what the model as drawn leaves.
    `tails` are the spreads that gross errors add to their own priors: one throttled valve says nothing of other pipes.
    """
    from scipy.linalg import eigh

    assumed = effects * parameters.spread[:, None]
    by_family = [gram(assumed[parameters.family == family]) for family in range(len(settings.FAMILIES))]
    fixed = gram(assumed[parameters.family < 0]) + gram(effects * tails[:, None])
    others = np.linalg.inv(np.linalg.cholesky(fixed + np.eye(len(fixed))))
    strengths, axes = np.linalg.eigh(others @ sum(by_family) @ others.T)
    telling = axes[:, strengths > FAINTEST**2].T @ others
    if not len(telling):
        return np.ones(len(by_family))
    covariances, seen = np.array([telling @ each @ telling.T for each in by_family]), telling @ unexplained

    tried, variances = settings.QUALITY_RANGE ** (2 * STEPS), np.ones(len(by_family))
    for family in [*range(len(variances))] * SWEEPS:
        variances[family] = 0.0
        strengths, axes = eigh(covariances[family], np.eye(len(seen)) + np.tensordot(variances, covariances, 1))
        expected = 1 + np.outer(tried, np.maximum(strengths, 0.0))
        costs = ((seen @ axes) ** 2 / expected + np.log(expected)).sum(axis=1) + STEPS**2
        variances[family] = np.exp(np.average(np.log(tried), weights=np.exp((costs.min() - costs) / 2)))
    return np.sqrt(variances)
