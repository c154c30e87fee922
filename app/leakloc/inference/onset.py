"""When a leak began, from each row's own evidence for a leak in each place."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.learning.baseline import Baseline
from leakloc.inference.learning.rows import Rows

LEAST_ROWS = 3  # so that one or two odd rows never make a leak
MOST_PLACES = 300  # junctions that stand for all: any leak looks much like one of them
BEFORE = 0.25  # of its flow: the most that a new leak may seem to have had before


def row_evidence(
    innovations: Floats, level_scatter: Floats, signatures: Floats, whitening: Floats, level_gain: Floats
) -> tuple[Floats, Floats]:
    """(rows, causes) each: scores and strengths. Over any rows, a cause's size is the ratio of their sums.

    The whitening leaves the level free, so the demand's departure from its profile is further evidence.
    """
    whitened, passes_for = signatures @ whitening, signatures @ level_gain
    by_level = ((level_scatter > 0) / np.maximum(settings.LEVEL_DOUBT * level_scatter, 1e-9) ** 2)[:, None] * passes_for
    scores = innovations @ whitening @ whitened.T + by_level * (innovations @ level_gain)[:, None]
    return scores, (whitened**2).sum(axis=1) + by_level * passes_for + 1e-6


def first_leaking_row(baseline: Baseline, rows: Rows) -> int:
    """The row from which a leak explains clearly more than one that ran in all of them, or else 0."""
    if len(rows) <= LEAST_ROWS:
        return 0
    junctions = baseline.site.network.junctions
    places = junctions[:: -(-len(junctions) // MOST_PLACES)]
    sums = np.zeros((2, len(rows), len(places)))
    for members, point in rows.alike(baseline):
        state = point, rows.present[members[0]], rows.clock.timed
        sums[:, members] = row_evidence(
            rows.innovations(point, members),
            rows.expected.level_scatter[members],
            point.to_outflow[places],
            baseline.gain(*state)[1],
            baseline.level_gain(*state),
        )
    scores, strengths = sums[:, ::-1].cumsum(axis=1)[:, ::-1][:, : len(rows) - LEAST_ROWS + 1]  # from each row on
    evidence = np.maximum(scores, 0.0) ** 2 / strengths
    row, place = np.unravel_index(evidence.argmax(), evidence.shape)
    if not row or evidence[row, place] < evidence[0].max() + settings.PLAIN**2:
        return 0
    before_lps = (scores[0, place] - scores[row, place]) / (strengths[0, place] - strengths[row, place])
    return int(row) if before_lps < BEFORE * scores[row, place] / strengths[row, place] else 0
