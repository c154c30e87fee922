"""When neither "no leak" nor any one leak fits, and what may be going on instead."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.locating.faults import Faults
from leakloc.locating.frame import Frame
from leakloc.locating.ranking import Ranking
from leakloc.locating.site import Site
from leakloc.locating.verify import Verifier

RARE = 3.3  # standard normal deviates: about one ordinary reading in 2,000 is called unexplained
DOUBTFUL = 2.3  # and one in 100 gets a second opinion
LEAST_TAIL = 12.0  # a vaguer likelihood would excuse any misfit
EXACT_TOLERANCE = 30.0  # standard deviations; rounding in a user's file is not worth an alarm
RIVAL_PRIOR = 0.01  # of a wrongly shut valve, or of a second leak, relative to one leak
CLEAR_LEAD = 2.0  # in log evidence, by which a rival must beat a leak to overrule it
CLOSE_BEHIND = 6.0  # a closure that its linear account leaves this far behind may yet win in EPANET
CLOSURE_ERROR = 0.25  # closing a link is far from linear
ROUGH_FIT = 1.5  # the fitted leak is its best cell's, not the very best
CLOSURES_TRIED = 4
LEAST_SECOND_LEAK = 0.25  # of the first; a smaller one may be no more than the first one's signature error


def fits(site: Site, frame: Frame, chi_square: Floats, deviates: Floats | float = RARE) -> Flags:
    """The F test, by Paulson's normal approximation."""
    dimensions, tail = max(frame.ranker.dimensions, 1), max(frame.ranker.tail, LEAST_TAIL)
    if site.exact:
        return chi_square / dimensions < EXACT_TOLERANCE**2
    root, top, bottom = np.cbrt(chi_square / dimensions), 2 / (9 * dimensions), 2 / (9 * tail)
    return ((1 - bottom) * root - (1 - top)) / np.sqrt(top + bottom * root**2) < deviates


def unexplained(
    site: Site,
    frame: Frame,
    whitened: Floats,
    ranking: Ranking,
    sure_of_leak: Flags,
    verifiers: Sequence[Verifier],
    faults: Faults,
) -> dict[int, str]:
    """The rows that neither verdict fits, each with its likely cause. Clears suspects that a better cause acquits."""
    if not frame.ranker.dimensions:
        return dict.fromkeys(range(len(whitened)), "No sensor has a usable reading.")
    ranker, left = frame.ranker, (ranking.leftover**2).sum(axis=1)
    # The ranking allows for the error of a whole cell's signature; here only that of the leak as fitted will do.
    allowed = 1 + ranker.error**2 * ((whitened - ranking.leftover) ** 2).sum(axis=1) / ranker.dimensions
    misfit = ranking.misfit if site.exact else np.maximum(ranking.misfit, left / allowed / ROUGH_FIT)
    misfits = np.array([misfit, (whitened**2).sum(axis=1), left])
    leak_fits, sound_fits, snug = fits(site, frame, misfits, np.array([[RARE], [RARE], [DOUBTFUL]]))
    if site.exact:  # the stored signatures' own error would pass for a fault
        faults.suspects[leak_fits] = -1
        snug = leak_fits
    link, closure_evidence = _best_closure(frame, whitened)
    lead, causes = closure_evidence - ranking.leak_evidence, {}
    if verifiers:
        for row in np.flatnonzero((sure_of_leak | ~sound_fits) & (~snug | (lead > -CLOSE_BEHIND))).tolist():
            if cause := _second_opinion(site, frame, whitened[row], ranking, row, verifiers[row]):
                causes[row], faults.suspects[row] = cause, -1
    for row in np.flatnonzero(sure_of_leak & (lead > CLEAR_LEAD)).tolist():
        causes.setdefault(row, _closure_message(site.network.link_ids[link[row]]))
    for row in np.flatnonzero(~np.where(sure_of_leak, leak_fits, sound_fits)).tolist():
        causes.setdefault(row, _likely_cause(site, frame, whitened[row], ranking, row))
    return causes


def _best_closure(frame: Frame, whitened: Floats) -> tuple[Ints, Floats]:
    """The link whose extra head loss explains each row best, and the log evidence of a closure there."""
    ranker = frame.ranker
    scores = np.maximum(whitened @ frame.closure_directions.T, 0.0)
    link = scores.argmax(axis=1)
    score = scores[np.arange(len(link)), link]
    inflation = 1 + (CLOSURE_ERROR * score) ** 2 / max(ranker.dimensions, 1)
    fit = ranker.log_likelihood(((whitened**2).sum(axis=1) - score**2) / inflation)
    width = np.sqrt(inflation) / np.maximum(score, 3.0)
    return link, fit - ranker.dimensions / 2 * np.log(inflation) + np.log(width * RIVAL_PRIOR / scores.shape[1])


def _second_opinion(
    site: Site, frame: Frame, whitened: Floats, ranking: Ranking, row: int, verifier: Verifier
) -> str | None:
    """Try shut pipes in EPANET, and pairs of leaks. Say which, if either beats one leak even with a faulty sensor."""
    ranker, names, inflation = frame.ranker, site.network.pipe_ids, float(ranking.inflation[row])

    def support(left: Floats) -> float:
        return float(ranker.log_likelihood(left @ left / inflation))

    def without_worst_sensor(left: Floats) -> Floats:
        """Fit that sensor's error and one leak in turn."""
        direction, error = frame.fault_directions[np.abs(frame.fault_directions @ left).argmax()], 0.0
        for _ in range(3):
            error += left @ direction
            left = ranker.rank((whitened - error * direction)[None], 1).leftover[0]
        return left - (left @ direction) * direction

    single, rarity = ranking.leftover[row], -np.log(RIVAL_PRIOR)
    rivals = []
    for link in np.argsort(-(frame.closure_directions @ whitened))[:CLOSURES_TRIED].tolist():
        left: Floats = whitened - frame.whiten(verifier.closure(link))
        if np.isfinite(left).all():
            rivals.append((support(left) - rarity + CLEAR_LEAD, _closure_message(site.network.link_ids[link])))
    if not fits(site, frame, np.array(single @ single), DOUBTFUL):
        pipes, flows, left = _two_leaks(frame, whitened)
        ends = site.network.link_nodes[site.network.pipes[pipes]]
        apart = not set(ends[0].tolist()) & set(ends[1].tolist())
        if apart and min(flows) > LEAST_SECOND_LEAK * max(flows) and left @ left < single @ single / 1.5:
            message = f"The readings look like two leaks, near pipes {names[pipes[0]]} and {names[pipes[1]]}."
            rivals.append((support(left) - rarity - np.log(len(names)), message))
    best, message = max(rivals, default=(-np.inf, ""))
    if best <= support(single) + CLEAR_LEAD:
        return None
    with_fault = max(support(without_worst_sensor(left)) for left in (single, whitened))
    return message if best > with_fault - rarity - np.log(len(site.sensors)) + CLEAR_LEAD else None


def _likely_cause(site: Site, frame: Frame, whitened: Floats, ranking: Ranking, row: int) -> str:
    """A best guess, for a row that nothing fits."""
    total, single = float(whitened @ whitened), float(ranking.leftover[row] @ ranking.leftover[row])
    closures = np.maximum(frame.closure_directions @ whitened, 0.0)
    if total - closures.max() ** 2 < min(single, total / 2):
        return _closure_message(site.network.link_ids[int(closures.argmax())])
    if single < total / 2 and ranking.flow_lps[row, 0] > 2 * frame.ranker.signatures.leak_lps[1]:
        return (
            f"The readings look like an outflow near pipe {site.network.pipe_ids[ranking.pipes[row, 0]]} that is far "
            "above the trained leak range, or like several leaks. Train again with a larger --leak-lps."
        )
    if site.exact:
        return "This model was trained with --exact, for simulated readings. For field readings, train without it."
    return (
        "Several leaks, shut valves, a change of operation or several faulty sensors could cause this. "
        "Check that the model and the reference still describe the network."
    )


def _closure_message(link_id: str) -> str:
    return f"The readings look like a closed valve or a blockage at or near link {link_id}, not like a leak."


def _two_leaks(frame: Frame, whitened: Floats) -> tuple[list[int], list[float], Floats]:
    """Start from the best pair of pipes' middles, then fit each leak in turn to what the other leaves."""
    ranker = frame.ranker
    middles = ranker.signatures.weights(np.array(0.5), np.array(ranker.signatures.leak_lps[1])) @ ranker.basis
    directions = middles / np.maximum(np.linalg.norm(middles, axis=1), 1e-30)[:, None]
    scores = directions @ whitened
    firsts = np.argsort(-scores)[:200]
    overlap = directions[firsts] @ directions.T
    extra = (scores - overlap * scores[firsts, None]) / np.maximum(1 - overlap**2, 1e-3)
    both = (extra > 0) & (scores[firsts, None] > overlap * extra)
    explained = np.where(both, scores[firsts, None] ** 2 + extra**2 * (1 - overlap**2), 0.0)
    first, second = np.unravel_index(explained.argmax(), explained.shape)
    other = max(extra[first, second], 0.0) * directions[second]
    pipes, flows = [0, 0], [0.0, 0.0]
    for turn in range(4):
        fit = ranker.rank((whitened - other)[None], 1)
        pipes[turn % 2], flows[turn % 2] = int(fit.pipes[0, 0]), float(fit.flow_lps[0, 0])
        other = whitened - other - fit.leftover[0]
    return pipes, flows, fit.leftover[0]
