"""Which pipes may have a valve shut or throttled on them.

The slopes only make a shortlist, as closing a pipe is far from linear. EPANET then solves `Hydraulics.with_shut`.
"""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference.likelihood import log_bayes_factors
from leakloc.inference.posterior import log_sum_exp

# Extra head loss in a throttled pipe, in multiples of its own: from more than age explains to a valve barely open.
EXTRA_LOSSES = 3.0 ** np.arange(1, 8)


def throttling(strength: Floats, score: Floats) -> tuple[Floats, Floats]:
    """(pipes, extra losses) each: the log Bayes factor, and the most probable extra loss.

    With s the whitened effect of doubling a pipe's head loss and r the residual, `strength` is s.s and `score` is s.r.
    """
    return log_bayes_factors(strength[:, None], score[:, None], EXTRA_LOSSES, EXTRA_LOSSES / 2)[:2]


def suspect_valves(strength: Floats, score: Floats, most: int) -> Ints:
    """The pipes in which more head loss best explains the residual, best first. See `throttling`."""
    order = np.argsort(-log_sum_exp(throttling(strength, score)[0]), kind="stable")
    return order[score[order] > 0][:most]
