"""Many readings of one event as a single, sharper one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference import settings
from leakloc.inference.baseline import Baseline
from leakloc.inference.estimation import Rows
from leakloc.inference.pooling import by_time_of_day, central_points, pool
from leakloc.inference.site import Hydraulics
from leakloc.inference.whitening import gram
from leakloc.locating.frame import Frame
from leakloc.locating.judge import Cases
from leakloc.locating.signatures import Signatures

MOST_READINGS = 450  # of all pools together; the work grows with their square


def window_case(baseline: Baseline, signatures: Signatures, rows: Rows, admitted: Flags) -> tuple[Frame, Cases]:
    site = baseline.site
    members = by_time_of_day(site, rows, MOST_READINGS)
    pools, innovations = pool(baseline, rows, members, central_points(baseline, rows, members))
    frame, used = Frame(baseline, signatures, pools, admitted), rows.take(np.concatenate(members))
    measured = np.where(used.present, used.values, 0.0).sum(axis=0) / np.maximum(used.present.sum(axis=0), 1)
    cases = Cases(measured[None], innovations[None], site.space.level_of(used.boundaries(site)).mean(keepdims=True))

    # A first look says roughly which leak it is. The second allows for the errors that such a leak brings out.
    whitened = cases.innovations @ frame.whitening
    first = frame.ranker.rank(whitened, 1)
    probability = float(frame.rivals.weigh(frame.ranker, whitened, first).leak_probability[0])
    if site.exact or probability < settings.LEAK_THRESHOLD:
        return frame, cases
    errors = _signature_errors(frame, int(first.pipes[0, 0]), float(first.flow_lps[0, 0]))
    frame.use_covariance(frame.covariance * first.inflation[0] + gram(errors))
    return frame, replace(cases, leak_probability=probability)


def _signature_errors(frame: Frame, pipe: int, flow_lps: float) -> Floats:
    """(causes, readings): what the parameters' errors do with this leak, beyond what they do without."""
    baseline, site, points = frame.baseline, frame.baseline.site, frame.pools.points
    assert baseline.uncertainty is not None
    at_junction = site.network.junctions == site.network.link_nodes[site.network.pipes[pipe]].min()
    leaking, space = Hydraulics(site, baseline.hydraulics.vector, at_junction * flow_lps), site.space
    levels = [max(point.level - flow_lps / space.mean_demand_lps, point.level / 4) for point in points]
    with_leak = [
        leaking.point(p.regime, space.at_level(p.boundaries, level)) for p, level in zip(points, levels, strict=True)
    ]
    return baseline.uncertainty.factors(baseline.parameter_effects(with_leak) - baseline.parameter_effects(points))
