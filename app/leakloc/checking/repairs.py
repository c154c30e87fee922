"""A leak that ran in the reference and has since been repaired shows in later readings as a negative leak."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Ints
from leakloc.inference import settings
from leakloc.inference.posterior import log_sum_exp
from leakloc.locating.frame import Frame
from leakloc.locating.judge import Cases, Judge
from leakloc.results.result import Result

SURE = 0.99  # less outflow needs no crew, so it is named only when it is plain


class RepairAwareJudge(Judge):
    """Weighs a negative leak too, so that a repair is not taken for a leak elsewhere, or for faulty sensors."""

    def __call__(self, frame: Frame, cases: Cases) -> tuple[list[Result], Ints]:
        results, winners = super().__call__(frame, cases)
        if not frame.baseline.rows or not frame.ranker.likelihood.readings:
            return results, winners
        ranker, mirrored = frame.ranker, -cases.innovations @ frame.whitening
        signatures = ranker.middles(ranker.shape.leak_lps[1])
        scores = mirrored @ signatures.T / np.maximum(np.linalg.norm(signatures, axis=1), 1e-30)
        # Either sign may fit somewhere. A false all-clear costs more, so the repair must fit clearly better.
        less, more = scores.max(axis=1), np.maximum(-scores.min(axis=1), 0.0)
        if not len(rows := np.flatnonzero((less > 0) & (less**2 > more**2 + settings.PLAIN**2))):
            return results, winners
        ranking = ranker.rank(mirrored[rows], 1)
        weighing = frame.rivals.weigh(ranker, mirrored[rows], ranking)
        as_a_leak = log_sum_exp(ranker.log_evidence(-mirrored[rows]) + np.log(ranker.prior))
        repaired = (weighing.leak_probability > SURE) & (weighing.winner < 0) & (weighing.sole_sensor < 0)
        repaired &= ranking.log_evidence + np.log(settings.RARE_ODDS) > as_a_leak
        for index in np.flatnonzero(repaired & ranker.likelihood.fits(ranking.chi_square)).tolist():
            pipe = self.trained.site.network.pipe_ids[ranking.pipes[index, 0]]
            _note_repair(results[rows[index]], pipe, float(ranking.flow_lps[index, 0]))
            winners[rows[index]] = -1
        return results, winners


def _note_repair(result: Result, pipe: str, flow_lps: float) -> None:
    """The reference no longer stands for the network, so this is no all-clear."""
    result.verdict, result.conclusive = "no_leak", False
    result.leak_probability = 0.5  # the even odds from before the readings
    result.pipe = result.position_m = result.flow_lps = result.emitter_coefficient = None
    result.position_interval_m = result.flow_interval_lps = None
    result.warnings[:] = [
        f"About {flow_lps:.2g} L/s less leaves the network near pipe {pipe} than in the reference, which probably "
        "held a leak that has since been repaired. That can hide a new leak: give a reference from after the repair."
    ]
