"""The first row at which the latest rows look like a sudden change. It only prompts a proper look."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.monitoring.rows import Rows
from leakloc.monitoring.twin import Twin

LEAST_ROWS = 3  # so that one or two odd rows never make an alarm
LEAST_DAYS = 20 / 1440
SPANS = (1, 2, 4, 8)  # times the least
EVIDENCE = 40.0
SUPPORT = 0.4  # of the change, which the first and the last third of the rows must each show


def first_change(twin: Twin, found: Rows, days: Floats, loudness: float, least_lps: float) -> tuple[int, int] | None:
    """The row at which the change began and the one at which it is clear."""
    count, pipes = len(days), len(twin.site.network.pipes)
    if count < LEAST_ROWS:
        return None
    causes = pipes + twin.unknowns.supplies.stop - twin.unknowns.supplies.start
    sums = np.zeros((2, count + 1, causes), np.float32)
    for rows, lens in found.groups(twin, np.arange(count)):
        sums[0, rows + 1] = found.residual[rows] @ lens.precision @ lens.signatures.T
        sums[1, rows + 1] = lens.strengths
    scores, strengths = np.cumsum(sums, axis=1, dtype=float)
    ends = np.arange(1, count + 1)
    least = np.maximum(LEAST_ROWS, ends - np.searchsorted(days, days - LEAST_DAYS + 1e-9, "right") + 1)
    floor = np.where(np.arange(causes) < pipes, least_lps, 0.0)
    clear = np.zeros(count, int) - 1
    for span in SPANS:
        end = ends[ends >= span * least]
        rows = span * least[end - 1]
        score, strength = scores[end] - scores[end - rows], strengths[end] - strengths[end - rows]
        evidence = np.where(np.abs(score) > floor * strength, score**2 / strength, 0.0)
        cause, each = evidence.argmax(axis=1), np.arange(len(end))
        size = (score / strength)[each, cause]
        passed = evidence[each, cause] > EVIDENCE * loudness * span**0.5
        for third in range(3):
            low, high = end - rows + rows * third // 3, end - rows + rows * (third + 1) // 3
            shown = (scores[high, cause] - scores[low, cause]) / (strengths[high, cause] - strengths[low, cause])
            passed &= shown * size > SUPPORT * size**2
        clear[end[passed] - 1] = cause[passed]
    if not (clear >= 0).any():
        return None
    end = int(np.argmax(clear >= 0)) + 1
    cause, starts = clear[end - 1], np.arange(end - LEAST_ROWS + 1)
    since = (scores[end, cause] - scores[starts, cause]) ** 2 / (strengths[end, cause] - strengths[starts, cause])
    return int(since.argmax()), end - 1
