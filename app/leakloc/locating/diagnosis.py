"""Events that are not one leak: a shut valve, two leaks, or something else that nothing fits."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats
from leakloc.inference import settings
from leakloc.inference.posterior import Ranking
from leakloc.inference.settings import DOUBTFUL, LEAST_SECOND_LEAK, SHUT_ERROR
from leakloc.inference.valves import suspect_valves
from leakloc.inference.whitening import unit_rows
from leakloc.locating.frame import Frame
from leakloc.locating.verify import Verifier

CLOSURES_TRIED = 4
LEVELS_LESS = 3  # of a signature's error: from the largest of its scales to the smallest
PAIRS_TRIED = 200  # the likeliest pipes, each with every other


class Diagnosis:
    """For one row of a ranking."""

    def __init__(self, frame: Frame, whitened: Floats, ranking: Ranking, row: int) -> None:
        self._frame, self._whitened, self._names = frame, whitened, frame.baseline.site.network.pipe_ids
        self._left, level = ranking.leftover[row], int(ranking.error_level[row])
        self._pipe, self._flow_lps = int(ranking.pipes[row, 0]), float(ranking.flow_lps[row, 0])
        strength, score = (frame.closures**2).sum(axis=1) + 1e-60, frame.closures @ whitened
        self._valves = suspect_valves(strength, score, CLOSURES_TRIED).tolist()
        self._losses, self._scores = score / strength, score / np.sqrt(strength)
        # Any event as strong as this leak may bring out the model's errors as much. One that needs less gains by it.
        self._allowing = {each: frame.ranker.error_whitening(each) for each in (level, level - LEVELS_LESS)}

    def _support(self, left: Floats) -> float:
        return max(
            float(self._log_fit(np.sum((left @ allowing) ** 2), allowing)) for allowing in self._allowing.values()
        )

    def _log_fit(self, chi_square: Floats | float, allowing: Floats) -> Floats:
        """With the cost of the error that was allowed."""
        return self._frame.ranker.likelihood.log(chi_square) + np.log(np.linalg.norm(allowing, axis=0)).sum()

    def better_cause(self, verifier: Verifier | None) -> str | None:
        """A shut pipe or a pair of leaks, if either beats one leak, even with a faulty sensor beside it."""
        frame, whitened, rarity = self._frame, self._whitened, np.log(settings.RARE_ODDS)
        causes, snug = [], frame.ranker.likelihood.fits(self._left @ self._left, DOUBTFUL)
        for pipe in self._valves:
            linear_left = whitened @ whitened - self._scores[pipe] ** 2
            if verifier and (
                not snug or linear_left - (SHUT_ERROR * self._scores[pipe]) ** 2 < self._left @ self._left
            ):
                if np.isfinite(left := whitened - verifier.closure(pipe) @ frame.whitening).all():
                    causes.append((self._support(left) + rarity + settings.CLEAR_LEAD, self._closure(pipe)))
            elif not verifier:
                left = whitened - self._losses[pipe] * frame.closures[pipe]
                causes.append((self._support(left) + rarity, self._closure(pipe)))
        if verifier and not snug and (pair := self._two_leaks()):
            causes.append((self._support(pair[1]) + rarity - np.log(len(self._names)), pair[0]))
        best, message = max(causes, default=(-np.inf, ""))
        if best <= self._support(self._left) + settings.CLEAR_LEAD:
            return None
        return message if best > self._with_a_rival() + settings.CLEAR_LEAD else None

    def _with_a_rival(self) -> float:
        """The support for the best rival, alone or beside the leak."""
        supports = []
        for level, allowing in self._allowing.items():
            residuals = np.array([self._left, self._whitened]) @ allowing
            taken, log_odds = self._frame.rivals.beside(self._frame.ranker, level).explained(residuals)
            supports.append(self._log_fit((residuals**2).sum(axis=1)[:, None] - taken, allowing) + log_odds)
        return float(np.max(supports))

    def likely_cause(self) -> str:
        """A best guess, for a row that nothing fits."""
        total, single = float(self._whitened @ self._whitened), float(self._left @ self._left)
        if self._valves and total - self._scores[self._valves[0]] ** 2 < min(single, total / 2):
            return self._closure(self._valves[0])
        if single < total / 2 and self._flow_lps > 2 * self._frame.ranker.shape.leak_lps[1]:
            return (
                f"The readings look like an outflow near pipe {self._names[self._pipe]} that is far above the trained "
                "leak range, or like several leaks. Train again with a larger --leak-lps."
            )
        if self._frame.baseline.site.exact:
            return "This model was trained with --exact, for simulated readings. For field readings, train without it."
        return (
            "Several leaks, shut valves, a change of operation or several faulty sensors could cause this. "
            "Check that the model and the reference still describe the network."
        )

    def _closure(self, pipe: int) -> str:
        return (
            f"The readings look like a closed valve or a blockage at or near link {self._names[pipe]}, not like a leak."
        )

    def _two_leaks(self) -> tuple[str, Floats] | None:
        """Start from the best pair of pipes' middles, then fit each leak in turn to what the other leaves."""
        ranker, whitened, network = self._frame.ranker, self._whitened, self._frame.baseline.site.network
        directions = unit_rows(ranker.middles(ranker.shape.leak_lps[1]))
        scores = directions @ whitened
        firsts = np.argsort(-scores)[:PAIRS_TRIED]
        overlap = directions[firsts] @ directions.T
        extra = (scores - overlap * scores[firsts, None]) / np.maximum(1 - overlap**2, 1e-3)
        both = (extra > 0) & (scores[firsts, None] > overlap * extra)
        explained = np.where(both, scores[firsts, None] ** 2 + extra**2 * (1 - overlap**2), 0.0)
        first, second = np.unravel_index(explained.argmax(), explained.shape)
        other = max(extra[first, second], 0.0) * directions[second]
        pipes, flows = [0, 0], [0.0, 0.0]
        for turn in range(4):
            fit = ranker.rank((whitened - other)[None], 1)
            pipes[turn % 2], flows[turn % 2], left = int(fit.pipes[0, 0]), float(fit.flow_lps[0, 0]), fit.leftover[0]
            other = whitened - other - left
        apart = len(np.unique(network.link_nodes[network.pipes[pipes]])) == 4
        if not apart or min(flows) < LEAST_SECOND_LEAK * max(flows) or left @ left > self._left @ self._left * 2 / 3:
            return None
        return (
            f"The readings look like two leaks, near pipes {self._names[pipes[0]]} and {self._names[pipes[1]]}.",
            left,
        )
