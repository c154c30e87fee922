"""When neither "no leak" nor any one leak fits, and what may be going on instead."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.locating.frame import Frame
from leakloc.locating.ranking import Ranking
from leakloc.locating.site import Site

RARE = 3.3  # standard normal deviates: about one ordinary reading in 2,000 is called unexplained
LEAST_TAIL = 12.0  # a vaguer likelihood would excuse any misfit
EXACT_TOLERANCE = 30.0  # standard deviations; rounding in a user's file is not worth an alarm
CLOSURE_PRIOR = 0.01  # of a wrongly shut valve, relative to a leak
CLEAR_LEAD = 2.0  # in log evidence, by which a closure must beat a leak to overrule it
CLOSURE_ERROR = 0.25  # closing a link is far from linear


def fits(site: Site, frame: Frame, chi_square: Floats) -> Flags:
    """The F test, by Paulson's normal approximation."""
    dimensions, tail = max(frame.ranker.dimensions, 1), max(frame.ranker.tail, LEAST_TAIL)
    if site.exact:
        return chi_square / dimensions < EXACT_TOLERANCE**2
    root, top, bottom = np.cbrt(chi_square / dimensions), 2 / (9 * dimensions), 2 / (9 * tail)
    return ((1 - bottom) * root - (1 - top)) / np.sqrt(top + bottom * root**2) < RARE


def best_closure(frame: Frame, whitened: Floats) -> tuple[Ints, Floats]:
    """The link whose extra head loss explains each row best, and the log evidence of a closure there."""
    ranker = frame.ranker
    scores = np.maximum(whitened @ frame.closure_directions.T, 0.0)
    link = scores.argmax(axis=1)
    score = scores[np.arange(len(link)), link]
    inflation = 1 + (CLOSURE_ERROR * score) ** 2 / max(ranker.dimensions, 1)
    fit = ranker.log_likelihood(((whitened**2).sum(axis=1) - score**2) / inflation)
    width = np.sqrt(inflation) / np.maximum(score, 3.0)
    return link, fit - ranker.dimensions / 2 * np.log(inflation) + np.log(width * CLOSURE_PRIOR / scores.shape[1])


def likely_cause(site: Site, frame: Frame, whitened: Floats, ranking: Ranking, row: int) -> str:
    """Say which of a shut valve, a second leak or an oversized one accounts for most of one row."""
    network, ranker, total = site.network, frame.ranker, float(whitened[row] @ whitened[row])
    closures = np.maximum(frame.closure_directions @ whitened[row], 0.0)
    middles = ranker.signatures.weights(np.array(0.5), np.array(ranker.signatures.leak_lps[1])) @ ranker.basis
    directions = middles / np.maximum(np.linalg.norm(middles, axis=1), 1e-30)[:, None]
    scores = directions @ whitened[row]
    first, second, pair = _best_pair(directions, scores, int(ranking.pipes[row, 0]))
    left = {
        "closure": total - closures.max() ** 2,
        "large": total - max(scores.max(), 0.0) ** 2,
        "pair": 1.5 * (total - pair),  # two leaks have more freedom, so they must fit clearly better
    }
    cause = min(left, key=left.__getitem__)
    if left[cause] < 0.5 * total:
        if cause == "closure":
            return closure_message(network.link_ids[int(closures.argmax())])
        if cause == "pair":
            names = network.pipe_ids
            return f"The readings look like two leaks, near pipes {names[first]} and {names[second]}."
        if ranking.flow_lps[row, 0] > 2 * ranker.signatures.leak_lps[1]:
            return (
                f"The readings look like an outflow near pipe {network.pipe_ids[int(scores.argmax())]} that is far "
                "above the trained leak range. Train again with a larger --leak-lps."
            )
    if site.exact:
        return "This model was trained with --exact, for simulated readings. For field readings, train without it."
    return (
        "Several leaks, shut valves, a change of operation or several faulty sensors could cause this. "
        "Check that the model and the reference still describe the network."
    )


def closure_message(link_id: str) -> str:
    return f"The readings look like a closed valve or a blockage at or near link {link_id}, not like a leak."


def _best_pair(directions: Floats, scores: Floats, first: int) -> tuple[int, int, float]:
    """Two pipes that explain the most with positive outflows, by improving each in turn."""
    second, explained = first, 0.0
    for _ in range(4):
        overlap = directions @ directions[first]
        extra = (scores - overlap * scores[first]) / np.maximum(1 - overlap**2, 1e-3)
        both = (extra > 0) & (scores[first] > overlap * extra)
        gain = np.where(both, scores[first] ** 2 + extra * (scores - overlap * scores[first]), 0.0)
        if gain.max() <= explained:
            break
        first, second, explained = int(gain.argmax()), first, float(gain.max())
    return second, first, explained
