"""The first row at which the latest rows look like a sudden change. It only prompts a proper look."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference.onset import LEAST_ROWS, row_evidence
from leakloc.inference.settings.monitor import FALSE_START_MARGIN, SUDDEN_EVIDENCE, SUPPORT
from leakloc.monitoring.clock import MINUTE
from leakloc.monitoring.rows import Checked, Checker

LEAST_DAYS = 20 * MINUTE
SPANS = (1, 3, 8)  # times the least


class Trigger:
    """Running sums of each row's evidence for each cause: a leak in a pipe, or a change at a supply."""

    def __init__(self, checker: Checker, found: Checked) -> None:
        rows, count, self._pipes = found.rows, len(found.days), len(checker.causes.at_pipes)
        sums = np.zeros((2, count + 1, self._pipes + len(checker.causes.supply_boundaries)))
        for members, point, slopes in checker.groups(found.baseline, rows):
            given = rows.innovations(point, members), rows.expected.level_scatter[members]
            sums[:, members + 1] = row_evidence(*given, slopes.signatures, slopes.whitening, slopes.level_gain)
        self._scores, self._strengths = np.cumsum(sums, axis=1, out=sums)
        lately = np.arange(2, count + 2) - np.searchsorted(found.days, found.days - LEAST_DAYS + 1e-9, "right")
        self._least = np.maximum(LEAST_ROWS, lately)

    def _spans(self, span: int) -> tuple[Ints, Ints, Floats, Floats]:
        end = np.flatnonzero(np.arange(len(self._least)) + 1 >= span * self._least) + 1
        start = end - span * self._least[end - 1]
        return start, end, self._scores[end] - self._scores[start], self._strengths[end] - self._strengths[start]

    def most_evidence(self, rows: int) -> Floats:
        """For each cause, over the shortest span within the first `rows`."""
        _, end, score, strength = self._spans(1)
        return (score**2 / strength)[end <= rows].max(axis=0, initial=0.0)

    def first_change(self, noise: float, false_starts: Floats, least_lps: float) -> tuple[int, int] | None:
        """The row at which a change began, and the one at which it is clear."""
        scores, strengths = self._scores, self._strengths
        floor = np.where(np.arange(scores.shape[1]) < self._pipes, least_lps, 0.0)
        needed, clear = (
            np.maximum(SUDDEN_EVIDENCE * noise, FALSE_START_MARGIN * false_starts),
            np.full(len(self._least), -1),
        )
        for span in SPANS:
            start, end, score, strength = self._spans(span)
            evidence = score**2 / strength
            cause, each = evidence.argmax(axis=1), np.arange(len(end))
            size = score[each, cause] / strength[each, cause]
            passed = (evidence[each, cause] > needed[cause] * span**0.5) & (np.abs(size) > floor[cause])
            for third in range(3):
                low, high = start + (end - start) * third // 3, start + (end - start) * (third + 1) // 3
                shown = (scores[high, cause] - scores[low, cause]) / (strengths[high, cause] - strengths[low, cause])
                passed &= shown * size > SUPPORT * size**2
            clear[end[passed] - 1] = cause[passed]
        if not (clear >= 0).any():
            return None
        last = int(np.argmax(clear >= 0))
        best, starts = clear[last], np.arange(last + 2 - LEAST_ROWS)
        since = (scores[last + 1, best] - scores[starts, best]) ** 2
        return int((since / (strengths[last + 1, best] - strengths[starts, best])).argmax()), last
