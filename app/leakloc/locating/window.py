"""Many readings of one event as a single, sharper one.

Rows are pooled by operating state. Noise shrinks with the number of independent rows, while the bias that the
reference leaves open, and a share of the noise that lasts as long as the window, do not.
"""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.locating.frame import Frame
from leakloc.locating.judge import Evidence
from leakloc.locating.normalise import Metric, Normalised, Normaliser
from leakloc.locating.reference import independent_share
from leakloc.locating.signatures import Signatures

MOST_POOLS, MOST_READINGS = 6, 1200
RUNGS_PER_POOL = 4
LASTING_SHARE = 0.02  # of a row's noise variance, which no number of rows averages away
WINDOW_TAIL = 12.0  # that share is an assumption, so the level of a window's noise is never sure


def pool(normaliser: Normaliser, signatures: Signatures, values: Floats, found: Normalised) -> tuple[Frame, Evidence]:
    site, baseline, count = normaliser.site, normaliser.baseline, values.shape[1]
    pools = _pools(found, int(np.clip(MOST_READINGS // count, 1, MOST_POOLS)))
    centres = [int(rows[len(rows) // 2]) for rows in pools]
    rungs = [site.rung(found.regimes[found.regime[row]], round(found.position[row])) for row in centres]
    counts = np.array([found.present[rows].sum(axis=0) for rows in pools])
    present = (counts > 0) & ~np.array([rung.blind for rung in rungs])
    means = np.array([found.residual[rows].sum(axis=0) for rows in pools]) / np.maximum(counts, 1)

    noises = [baseline.noise_covariance(site, rung, found.timed) for rung in rungs]
    frees = [normaliser.free_factors(rung) for rung in rungs]
    scatter = np.zeros(values.shape)
    for rows, noise, free, seen, mean in zip(pools, noises, frees, present, means, strict=True):
        about_mean = np.where(found.present[rows], found.residual[rows] - mean, 0.0)
        scatter[np.ix_(rows, seen)] = about_mean @ Metric.of(noise, free, seen).whitener
    independent = np.maximum(counts * independent_share(scatter), 1.0)

    roots = np.vstack([_square_root(noise) for noise in noises])
    covariance = baseline.bias_covariance(site, rungs) + LASTING_SHARE * roots @ roots.T
    all_free = np.zeros((len(pools), len(frees[0]), len(pools), count))
    for index, (noise, free, rows) in enumerate(zip(noises, frees, independent, strict=True)):
        block = slice(index * count, (index + 1) * count)
        # A sensor seen in fewer rows than the others is noisier, and less in step with them.
        covariance[block, block] += (1 - LASTING_SHARE) * noise / np.maximum.outer(rows, rows)
        all_free[index, :, index] = free
    metric = Metric.of(covariance, all_free.reshape(-1, len(covariance)), present.ravel())
    frame = Frame(site, signatures, rungs, metric, min(baseline.tail, WINDOW_TAIL))
    totals = np.maximum(counts.sum(axis=0), 1)
    measured = np.nansum(values[np.concatenate(pools)], axis=0) / totals
    states = [found.state(site, row) for row in centres]
    return frame, Evidence(measured[None], means.reshape(1, -1), lambda _: states, counts / totals)


def _pools(found: Normalised, most: int) -> list[Ints]:
    """Rows of one regime and of like demand, each pool sorted by demand. The rarest regimes may be left out."""
    usable = found.present.any(axis=1) | ~found.present.any()
    sizes = np.bincount(found.regime[usable])
    regimes = [regime for regime in np.argsort(-sizes, kind="stable")[:most] if sizes[regime]]
    pools: list[Ints] = []
    for regime in regimes:
        rows = np.flatnonzero((found.regime == regime) & usable)
        rows = rows[np.argsort(found.position[rows], kind="stable")]
        parts = min(most // len(regimes), len(rows), int(np.ptp(found.position[rows]) / RUNGS_PER_POOL) + 1)
        pools += np.array_split(rows, parts)
    return pools


def _square_root(covariance: Floats) -> Floats:
    strengths, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(strengths, 0.0)) @ axes.T
