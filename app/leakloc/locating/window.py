"""Many readings of one event as a single, sharper one."""

from __future__ import annotations

from functools import partial

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.hydraulics.epanet.sweeps import solve_seconds
from leakloc.inference import settings
from leakloc.inference.area import at_junctions
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.pooling import by_time_of_day, central_points, pool
from leakloc.inference.learning.rows import Rows
from leakloc.inference.model.operating_point import OperatingPoint
from leakloc.inference.posterior import Ranking
from leakloc.inference.signatures.error import widened
from leakloc.inference.signatures.table import Signatures
from leakloc.locating.frame import Frame, Suspect
from leakloc.locating.judge import Cases
from leakloc.locating.verify import Verifier
from leakloc.readings.records import average_groups

MOST_READINGS = 450  # of all pools together; the work grows with their square
BUDGET_S, FEWEST_SOLVED = 0.5, 20  # for solving leaks at the likeliest junctions


def window_case(
    baseline: Baseline, signatures: Signatures, rows: Rows, admitted: Flags, fallen_m: Floats
) -> tuple[Frame, Cases]:
    site, members = baseline.site, by_time_of_day(baseline.site, rows, MOST_READINGS)
    pools, innovations = pool(baseline, rows, members, central_points(baseline, rows, members))
    frame = Frame(baseline, signatures, pools, admitted)
    whitened = innovations[None] @ frame.whitening
    ranking = frame.ranker.rank(whitened, 1)
    if not site.exact and ranking.log_evidence[0] > frame.ranker.likelihood.log((whitened**2).sum()):
        frame = _close_look(frame, signatures, ranking)
    used = rows.take(np.concatenate(members))
    measured = average_groups(used.values, np.zeros(len(used), int), 1)[0]
    level = site.space.level_of(used.boundaries(site)).mean(keepdims=True)
    return frame, Cases(measured[None], innovations[None], level, fallen_m[None])


def _close_look(frame: Frame, signatures: Signatures, first: Ranking) -> Frame:
    """With the signatures of the likeliest places solved by EPANET, and with their own errors.

    A window's noise is so small that the sweep's interpolation would matter.
    """
    site, hydraulics, shape = frame.baseline.site, frame.baseline.hydraulics, signatures.shape
    pipe, fraction, flow_lps = int(first.pipes[0, 0]), float(first.fraction[0, 0]), float(first.flow_lps[0, 0])
    odds, verifier = widened(first.probability[0]), Verifier(frame)
    solved, basis, points = verifier.leak(pipe, fraction, flow_lps), frame.basis, frame.pools.points

    def lowered(part: OperatingPoint, shift: Floats) -> OperatingPoint:
        return hydraulics.point(part.regime, part.boundaries - shift)

    if np.isfinite(solved).all():
        points = [p.with_parts(list(map(lowered, p.parts, by))) for p, by in zip(points, verifier.shifts, strict=True)]
        affordable = int(BUDGET_S / sum(len(p.parts) for p in points) / solve_seconds(site.network, len(site.sensors)))
        junctions = np.argsort(-at_junctions(site.network, np.arange(len(odds)), odds), kind="stable")
        junctions = junctions[: max(affordable, FEWEST_SOLVED)]
        correction = partial(signatures.correction, hydraulics, junctions=junctions, flow_lps=flow_lps)
        basis = basis + frame.side_by_side([p.pooled(list(map(correction, p.parts))) for p in points])
        # What the best leak's signature still lacks comes of passing for demand, which its rivals do alike.
        lacking = solved - shape.weights(np.array(fraction), np.array(flow_lps)) @ basis[pipe]
        basis[:, : 2 * len(shape.flows_lps)] += (lacking / flow_lps).astype(basis.dtype)
    return frame.closer(basis, Suspect(points, odds, flow_lps, settings.SWEPT_ERROR))
