"""Many readings of one event as a single, sharper one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference import settings
from leakloc.inference.baseline import Baseline
from leakloc.inference.estimation import Rows
from leakloc.inference.pooling import by_time_of_day, central_points, pool
from leakloc.inference.posterior import Ranking
from leakloc.inference.site import Hydraulics
from leakloc.inference.whitening import gram, log_determinant
from leakloc.locating.frame import Frame
from leakloc.locating.judge import Cases
from leakloc.locating.signatures import SWEPT_ERROR, Signatures
from leakloc.locating.verify import Verifier
from leakloc.readings.records import average_groups

LOOKS = 2  # the first place may be wrong, as it was found without those errors
ERROR_SCALES = (0.1, 0.3, 1.0)  # times the assumed errors: from a well-known network to a poorly known one
LEANING = 2.0  # the prior of a scale grows with this power of it
OWN_ERROR = 0.25  # of one logger's drop beyond the others': a few pipes near it decide that
CAUTION = 1.9  # on all variances when placing: much of them is assumed, so a snug fit is little ground for trust
LOCAL_ERROR = 0.4  # of all drops near a leak together, so that the meters, where there are any, settle its size
MOST_READINGS = 450  # of all pools together; the work grows with their square


def window_case(baseline: Baseline, signatures: Signatures, rows: Rows, admitted: Flags) -> tuple[Frame, Cases]:
    site = baseline.site
    members = by_time_of_day(site, rows, MOST_READINGS)
    pools, innovations = pool(baseline, rows, members, central_points(baseline, rows, members))
    frame, used = Frame(baseline, signatures, pools, admitted), rows.take(np.concatenate(members))
    measured = average_groups(used.values, np.zeros(len(used), int), 1)[0]
    cases = Cases(measured[None], innovations[None], site.space.level_of(used.boundaries(site)).mean(keepdims=True))

    # A first look says roughly which leak it is. Later ones allow for the errors that such a leak brings out.
    whitened = cases.innovations @ frame.whitening
    ranking = frame.ranker.rank(whitened, 1)
    probability = float(frame.rivals.weigh(frame.ranker, whitened, ranking).leak_probability[0])
    if site.exact or probability < settings.LEAK_THRESHOLD:
        return frame, cases
    errors = []
    for _ in range(LOOKS):
        errors.append(gram(_signature_errors(frame, ranking)))
        frame.use_covariance(frame.covariance + np.mean(errors, axis=0))
        ranking = frame.ranker.rank(cases.innovations @ frame.whitening, 1)

    # The readings say how large those errors are. Errors that mimic another place do not show, so lean to the larger.
    unknown, evidence = np.mean(errors, axis=0), []
    for scale in ERROR_SCALES:
        frame.use_covariance(CAUTION * (frame.covariance + scale**2 * unknown))
        ranking = frame.ranker.rank(cases.innovations @ frame.whitening, 1)
        evidence.append(ranking.log_evidence[0] - log_determinant(frame.whitening) / 2 + LEANING * np.log(scale))
    if (scale := ERROR_SCALES[int(np.argmax(evidence))]) != ERROR_SCALES[-1]:
        frame.use_covariance(CAUTION * (frame.covariance + scale**2 * unknown))
    return frame, replace(cases, leak_probability=probability)


def _signature_errors(frame: Frame, ranking: Ranking) -> Floats:
    """(causes, readings): how the best leak's true signature may differ from the model's.

    A window's noise is so small that these errors matter more, above all between loggers that lie close together.
    """
    from scipy.linalg import block_diag

    site, points = frame.baseline.site, frame.pools.points
    pipe, fraction, flow_lps = int(ranking.pipes[0, 0]), float(ranking.fraction[0, 0]), float(ranking.flow_lps[0, 0])
    signature = frame.ranker.shape.weights(np.array(fraction), np.array(flow_lps)) @ frame.basis[pipe]
    interpolation = np.nan_to_num(Verifier(frame).leak(pipe, fraction, flow_lps) - signature)

    # What tells the place is how the loggers' drops differ from those of the same water drawn as demand.
    loggers = frame.pools.counts.any(axis=0) & ~site.gauges.is_flow
    parts = zip(np.split(signature, len(points)), frame.level_gains, points, strict=True)
    local = np.array([part - part @ gain * point.to_state[0] for part, gain, point in parts]) * loggers
    own = local - np.median(local[:, loggers], axis=1, keepdims=True) * loggers if loggers.any() else local
    shares, anywhere = site.parameters.mains_share, np.hstack([point.to_outflow for point in points]) * flow_lps
    uncertainty, change = frame.baseline.uncertainty, _parameter_effects(frame, pipe, flow_lps, signature)
    assert uncertainty is not None
    return np.vstack(
        [
            uncertainty.factors(change),
            change * uncertainty.spread[:, None],  # calibration saw other flows than those that a leak brings
            interpolation,
            block_diag(*np.split(interpolation / 2, len(points))),
            LOCAL_ERROR * local.ravel(),
            OWN_ERROR * np.hstack([np.diag(drops) for drops in own]),
            SWEPT_ERROR * np.sqrt(shares)[:, None] * (anywhere - shares @ anywhere),  # as if some leaked elsewhere
        ]
    )


def _parameter_effects(frame: Frame, pipe: int, flow_lps: float, signature: Floats) -> Floats:
    """(parameters, readings): what each does with this leak, beyond what it does without."""
    baseline, site, points = frame.baseline, frame.baseline.site, frame.pools.points
    at_junction = site.network.junctions == site.network.link_nodes[site.network.pipes[pipe]].min()
    leaking, with_leak = Hydraulics(site, baseline.hydraulics.vector, at_junction * flow_lps), []
    for point, gain, part in zip(points, frame.level_gains, np.split(signature, len(points)), strict=True):
        passes_for = min(part @ gain, point.level)
        with_leak.append(leaking.point(point.regime, point.boundaries - passes_for * point.level_direction))
    change = baseline.parameter_effects(with_leak) - baseline.parameter_effects(points)
    change[site.parameters.blocks["sensor_offset"].start :] = 0.0  # the sensors' errors are as they were
    return change
