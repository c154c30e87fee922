"""What the sensors can resolve. This follows from the signatures and the noise alone, never from measured errors."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference.cache import ArrayCache
from leakloc.inference.posterior import error_level
from leakloc.inference.whitening import whiten
from leakloc.locating.features import LinearFit
from leakloc.locating.frame import Frame

MOST_VAGUENESS = 0.5  # a position is determined where the readings at least halve its spread
APART = 2.0  # standard deviations; two leaks any closer are mistaken for each other in over one reading in six
VISIBLE = 2.0  # standard deviations
NEGLIGIBLE = 0.01  # of a signature's length

REASONS = {
    "dry": "the pipe has no supply or no pressure, and is not searched",
    "unseen": "a leak hardly moves any sensor",
    "flat": "a leak reads the same all along the pipe, as in an unsensed branch or with little head loss",
    "feed": "position trades against size, as in the only feed of the sensors beyond",
    "noise": "the difference between the pipe's ends is lost in the noise",
}


class Resolution:
    """Judges by a leak of the middle size of the trained range, in one operating state."""

    def __init__(self, frame: Frame) -> None:
        ranker = frame.ranker
        low, high = ranker.shape.leak_lps
        self._scales = 2 * low / (low + high), 2 * high / (low + high)
        weights = ranker.shape.weights(np.array([0.0, 0.5, 1.0]), np.full(3, (low + high) / 2))
        self._points = weights @ np.asarray(ranker.basis, np.float64)  # (pipes, start middle end, readings), whitened
        self._whitening = ranker.error_whitening
        self._allowing: ArrayCache[tuple[Floats, Floats]] = ArrayCache(300)
        self._vagueness = LinearFit.of(
            ranker.shape, ranker.gram, ranker.gram @ weights[1], ranker.likelihood.readings
        ).vagueness

    def undetermined(self) -> list[str | None]:
        """For each pipe, the key of REASONS that says why the position is left open, or None."""
        middle, shift = self._points[:, 1], self._points[:, 2] - self._points[:, 0]
        strength, moved = (middle**2).sum(axis=1), (shift**2).sum(axis=1)
        sideways = moved - (shift * middle).sum(axis=1) ** 2 / np.maximum(strength, 1e-300)
        causes = {
            "": self._vagueness <= MOST_VAGUENESS,
            "unseen": strength < VISIBLE**2,
            "flat": moved < NEGLIGIBLE**2 * strength,
            "feed": sideways < NEGLIGIBLE**2 * moved,
        }
        return [cause or None for cause in np.select(list(causes.values()), list(causes), "noise").tolist()]

    def alike(self, pipe: int) -> Ints:
        """The other pipes, closest first, on which some leak of the trained range mimics one in this pipe's middle."""
        level = int(error_level(self._points[pipe, 1] @ self._points[pipe, 1]))
        points, gram = self._allowing.get(level, lambda: self._with_error(level))
        strength, overlap = gram[pipe, 1, 1], points @ points[pipe, 1]
        halves = (self._closest(overlap[:, half], gram[:, half, half]) for half in (slice(0, 2), slice(1, 3)))
        squares = strength + np.minimum(*halves)
        squares[pipe] = np.inf
        near = np.flatnonzero(squares < APART**2)
        return near[np.argsort(squares[near], kind="stable")]

    def _with_error(self, level: int) -> tuple[Floats, Floats]:
        """The points in standard deviations of the noise and a signature's error together, and their Gram matrices."""
        points = whiten(self._points, self._whitening(level))
        return points, points @ points.transpose(0, 2, 1)

    def _closest(self, overlap: Floats, gram: Floats) -> Floats:
        """The least of |x|^2 - 2 x.target, over leaks x between two points of each pipe."""
        (on_a, on_b), aa, ab, bb = overlap.T, gram[:, 0, 0], gram[:, 0, 1], gram[:, 1, 1]
        a, b = np.maximum(bb * on_a - ab * on_b, 0.0), np.maximum(aa * on_b - ab * on_a, 0.0)
        shares = [0.0, 1.0, b / np.maximum(a + b, 1e-300)]  # the last is the best if the size is free
        apart = np.maximum(aa - 2 * ab + bb, 1e-300)
        shares += [np.clip((on_b - on_a) / scale - ab + aa, 0, apart) / apart for scale in self._scales]
        least = np.full(len(aa), np.inf)
        for share in shares:
            length = (1 - share) ** 2 * aa + 2 * share * (1 - share) * ab + share**2 * bb
            along = (1 - share) * on_a + share * on_b
            scale = np.clip(along / np.maximum(length, 1e-30), *self._scales)
            least = np.minimum(least, scale * (scale * length - 2 * along))
        return least
