"""Many readings of one event as a single, sharper one.

Rows are pooled by operating state. Noise shrinks with the number of independent rows. The bias that the reference
leaves open, a share of the noise that lasts as long as the window, and the error of the leak's signature do not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.hydraulics.sensitivity import sensitivity
from leakloc.locating.frame import Frame
from leakloc.locating.judge import SURE_ENOUGH, Evidence
from leakloc.locating.noise import RESISTANCE_ERROR, gram
from leakloc.locating.normalise import Metric, Normalised, Normaliser
from leakloc.locating.reference import independent_share
from leakloc.locating.signatures import Signatures
from leakloc.locating.site import Rung, Site

MOST_POOLS, MOST_READINGS = 6, 1200
RUNGS_PER_POOL = 4
LASTING_SHARE = 0.02  # of a row's noise variance, which no number of rows averages away
WINDOW_TAIL = 12.0  # that share is an assumption, so the level of a window's noise is never sure
TOLERATED_MISFIT = 3.0  # times the expected variance; the rest counts towards "unexplained"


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
        if len(rows) > 1:  # rows that disagree among themselves are noisier than the reference foretold
            noise *= max(1.0, (scatter[rows] ** 2).sum() / ((len(rows) - 1) * max(seen.sum(), 1)))
    independent = np.maximum(counts * independent_share(scatter), 1.0)

    roots = np.vstack([_square_root(noise) for noise in noises])
    covariance = baseline.bias_covariance(site, rungs) + LASTING_SHARE * roots @ roots.T
    all_free = np.zeros((len(pools), len(frees[0]), len(pools), count))
    for index, (noise, free, rows) in enumerate(zip(noises, frees, independent, strict=True)):
        block = slice(index * count, (index + 1) * count)
        # A sensor seen in fewer rows than the others is noisier, and less in step with them.
        covariance[block, block] += (1 - LASTING_SHARE) * noise / np.maximum.outer(rows, rows)
        all_free[index, :, index] = free
    tracks = [normaliser.track(rung, seen, found.timed) for rung, seen in zip(rungs, present, strict=True)]

    def frame_for(errors: Floats) -> Frame:
        metric = Metric.of(errors, all_free.reshape(-1, len(errors)), present.ravel())
        return Frame(site, signatures, rungs, metric, min(baseline.tail, WINDOW_TAIL), tracks)

    totals = np.maximum(counts.sum(axis=0), 1)
    measured = np.nansum(values[np.concatenate(pools)], axis=0) / totals
    states = [found.state(site, row) for row in centres]
    frame = frame_for(covariance)
    evidence = Evidence(measured[None], means.reshape(1, -1), lambda _: states, counts / totals)

    # A first look says roughly which leak it is. The second allows for the errors that such a leak brings out.
    whitened = frame.whiten(evidence.residual)
    first = frame.ranker.rank(whitened, 1)
    probability = float(frame.ranker.leak_probability(first, whitened)[0])
    if site.exact or probability < SURE_ENOUGH:
        return frame, evidence
    misfit = np.clip(first.misfit[0] / max(frame.ranker.dimensions, 1), 1.0, TOLERATED_MISFIT)
    errors = [_signature_error(site, rung, int(first.pipes[0, 0]), float(first.flow_lps[0, 0])) for rung in rungs]
    widened = covariance * float(first.inflation[0] * misfit) + gram(np.hstack(errors))
    return frame_for(widened), replace(evidence, leak_probability=probability)


def _signature_error(site: Site, rung: Rung, pipe: int, flow_lps: float) -> Floats:
    """(pipes, sensors): what a wrong resistance in each pipe does with this leak, beyond what it does without."""
    network, solver = site.network, site.solver
    junction = int(network.link_nodes[network.pipes[pipe]].min())
    solver.set_state(site.state(rung.regime, max(rung.level - flow_lps / site.mean_demand_lps, rung.level / 4)))
    try:
        solver.set_outflow(junction if junction < len(network.junctions) else None, flow_lps)
        solver.restart()
        leaking = sensitivity(network, site.gauges, solver.solution()) if solver.solve() else rung.response
    finally:
        solver.set_outflow(None)
    with_leak, without = (response.to_link * response.headloss_m[:, None] for response in (leaking, rung.response))
    return (with_leak - without)[network.pipes] * RESISTANCE_ERROR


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
