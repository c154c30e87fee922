"""How likely a whitened residual is, and whether it fits at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats
from leakloc.inference import settings

EXACT_TOLERANCE = 30.0  # standard deviations; rounding in a user's file is not worth an alarm


@dataclass(frozen=True)
class Likelihood:
    """A multivariate Student-t: a normal whose scale is itself unsure, so that a poor fit widens an answer."""

    degrees: float
    readings: int

    @property
    def exact(self) -> bool:
        return self.degrees <= settings.EXACT_DEGREES

    def log(self, chi_square: Floats | float) -> Floats:
        """Up to a term that all explanations of a row share. Below the quietest scale it goes on as a normal does."""
        power, knee = (self.degrees + self.readings) / 2, self._quietest
        above = np.log1p(np.maximum(chi_square, knee) / self.degrees)
        return -power * (above + np.minimum(np.subtract(chi_square, knee), 0.0) / (self.degrees + knee))

    def variance(self, chi_square: Floats) -> Floats:
        """The factor on the noise variance that such a fit implies."""
        return (self.degrees + np.maximum(chi_square, self._quietest)) / max(self.degrees + self.readings - 2, 1.0)

    @property
    def _quietest(self) -> float:
        return 0.0 if self.exact else settings.QUIETEST * self.readings

    def fits(self, chi_square: Floats | float, chance: float = settings.POOR_FIT) -> Flags:
        """The F test: whether at least this share of ordinary readings would fit as poorly."""
        from scipy.special import fdtrc

        reduced = np.maximum(chi_square, 0.0) / max(self.readings, 1)
        if self.exact:
            return np.asarray(reduced < EXACT_TOLERANCE**2)
        return fdtrc(max(self.readings, 1), max(self.degrees, settings.FIT_DEGREES), reduced) > chance


def log_bayes_factors(strength: Floats, score: Floats, size: Floats, size_sd: Floats) -> tuple[Floats, Floats, Floats]:
    """The log Bayes factor of a cause, and the posterior mean and variance of its size.

    With a whitened effect s and residual r, `strength` is s.s and `score` is s.r.
    """
    variance = size_sd**2 / (1 + size_sd**2 * strength)
    left = score - size * strength
    return (
        size * (score + left) / 2 + (left**2 * variance + np.log(variance / size_sd**2)) / 2,
        size + variance * left,
        variance,
    )
