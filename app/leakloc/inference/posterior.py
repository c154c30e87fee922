"""The evidence for a leak in each pipe, integrated over position and size.

The prior over a pipe's positions and sizes is a mixture of normal cells, and within a cell the signature is taken as
linear. The integral then has a closed form that holds at any signal-to-noise ratio, where a grid of points would be too
coarse for a strong leak. The error of a signature grows with its strength. All pipes are given the strength that the
readings show: were each given its own, the weaker of two pipes would win a leak at the junction between them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference import settings
from leakloc.inference.cache import ArrayCache
from leakloc.inference.likelihood import Likelihood
from leakloc.inference.whitening import unit_rows, whiten

POSITION_CELLS, SIZE_CELLS = 4, 5
CELL_SPREAD = 0.45  # of a cell's width: wide enough for neighbours to add up to a nearly flat prior
CHUNK = 100_000  # cells times rows, which keeps the working arrays in the processor's cache
ONE_SCALE = np.ones(1)
FRACTION_SD = 12**-0.5  # of a position that could be anywhere
ERROR_STEP = 2.0  # between levels of error variance; a row's is rounded to one, so that rows share the work


@dataclass(frozen=True)
class LeakShape:
    """A pipe's signature is a short sum of basis vectors: its two ends and perhaps a bow, each at a few sizes."""

    leak_lps: tuple[float, float]  # the range of the prior
    flows_lps: Floats  # the sizes at which the basis is known; a single one means that it is linear
    bowed: bool = False

    def weights(self, fraction: Floats, flow_lps: Floats) -> Floats:
        """(..., basis): the signature of a leak is these weights times the pipe's basis."""
        along = np.stack([1 - fraction, fraction, 4 * fraction * (1 - fraction)][: 2 + self.bowed], axis=-1)
        sizes = interpolation_weights(self.flows_lps, flow_lps) * flow_lps[..., None]
        product = along[..., :, None] * sizes[..., None, :]
        return product.reshape(*product.shape[:-2], product.shape[-2] * product.shape[-1])

    def middles(self, basis: Floats, flow_lps: float) -> Floats:
        """(pipes, readings): the signature of such a leak in the middle of each pipe."""
        return (self.weights(np.array(0.5), np.array(flow_lps)).astype(basis.dtype) @ basis).astype(float)

    def strengths(self, basis: Floats, flow_lps: float) -> Floats:
        """(pipes,): the squared length per (L/s)^2 of each of `middles`."""
        return ((self.middles(basis, flow_lps) / flow_lps) ** 2).sum(axis=1)


def interpolation_weights(knots: Floats, at: Floats) -> Floats:
    """(..., knots): weights that interpolate linearly, and extrapolate from the outermost pair."""
    if len(knots) == 1:
        return np.ones((*at.shape, 1))
    below = knots[1:-1].searchsorted(at)[..., None]
    share = (at[..., None] - knots[below]) / (knots[below + 1] - knots[below])
    index = np.arange(len(knots))
    return (index == below) * (1 - share) + (index == below + 1) * share


@dataclass(frozen=True)
class Cells:
    """Normal patches of a pipe's positions and sizes. Each array has one value for each cell."""

    fraction: Floats
    flow_lps: Floats
    fraction_sd: Floats
    flow_sd: Floats
    log_prior: Floats

    @classmethod
    def over(cls, leak_lps: tuple[float, float]) -> Cells:
        """Every position is equally likely, and so is every size within the range."""
        low, high = min(leak_lps[0], leak_lps[1] / 1.1), leak_lps[1]
        inside = np.linspace(np.sqrt(low), np.sqrt(high), SIZE_CELLS + 1) ** 2
        edges = np.array([low / 3, *inside, high * np.sqrt(settings.BEYOND_RANGE), high * settings.BEYOND_RANGE])
        below, above = settings.BELOW_RANGE, settings.ABOVE_RANGE
        shares = np.r_[below, np.diff(inside) / (high - low) * (1 - below - above), above / 2, above / 2]
        by_size = (edges[1:] + edges[:-1]) / 2, CELL_SPREAD * np.diff(edges), shares / POSITION_CELLS
        flow, flow_sd, prior = (values[:, None] for values in by_size)
        fraction = (np.arange(POSITION_CELLS) + 0.5) / POSITION_CELLS
        arrays = fraction, flow, CELL_SPREAD / POSITION_CELLS, flow_sd, np.log(prior)
        return cls(*map(np.ravel, np.broadcast_arrays(*arrays)))


@dataclass
class Sizing:
    """The posterior of a leak in each of some pipes, were it there. Each array has the shape (rows, pipes)."""

    fraction: Floats
    fraction_sd: Floats
    flow_lps: Floats
    flow_sd: Floats


@dataclass
class Ranking(Sizing):
    """For some rows. The sizing is of `pipes`."""

    pipes: Ints  # (rows, top), best first
    log_evidence: Floats  # (rows,), of a leak anywhere
    probability: Floats  # (rows, pipes), given a leak
    error_level: Ints  # (rows,), of the best leak, see `Ranker.error_whitening`
    leftover: Floats  # (rows, readings): the whitened residual less that leak
    chi_square: Floats  # (rows,), of the leftover, with that leak's signature allowed its error


class Ranker:
    """Ranks whitened residuals against a whitened `basis` of shape (pipes, basis, readings).

    `error` is the whitened covariance of a signature's error per unit of its squared length, and `scales` are equally
    likely factors on it. The pipes' likelihoods are taken to the power of one over `temperature`. Any `parts` share out
    the pipes among rankers with errors of their own, which then give the evidence.
    """

    def __init__(
        self,
        shape: LeakShape,
        basis: Floats,
        prior: Floats,
        error: Floats,
        degrees: float,
        scales: Floats = ONE_SCALE,
        temperature: float = 1.0,
    ) -> None:
        self.shape, self.basis, self.prior, self._temperature = shape, basis, prior, temperature
        self.likelihood = Likelihood(degrees, basis.shape[2])
        self.parts: list[tuple[Ints, Ranker]] = []
        self.gram = (basis @ basis.transpose(0, 2, 1)).astype(float)  # by the noise alone
        self.cells, self._scales = (cells := Cells.over(shape.leak_lps)), scales

        def at(along: float, larger: float) -> Floats:
            return shape.weights(cells.fraction + along * cells.fraction_sd, cells.flow_lps + larger * cells.flow_sd)

        # Each cell's signature at its centre, and its slopes by size and by place: (3, cells, basis).
        self._weights = np.array([at(0, 0), (at(0, 1) - at(0, -1)) / 2, (at(1, 0) - at(-1, 0)) / 2])
        # Along the error's own axes every covariance is diagonal.
        variances, self._axes = np.linalg.eigh(error)
        self._error_variances, self._turned = np.maximum(variances, 0.0), whiten(basis, self._axes)
        self._terms_by_level: ArrayCache[Floats] = ArrayCache(2)

    def _precision(self, level: int) -> Floats:
        """(scales, readings): along the error's axes."""
        return 1 / (1 + ERROR_STEP**level * np.outer(self._scales, self._error_variances))

    def _terms(self, level: int, pipes: Ints | slice = slice(None)) -> Floats:
        """(7, scales, cells, pipes): what `_fit_cells` needs that is the same for all rows of a level."""
        precision, turned = self._precision(level), self._turned[pipes]
        grams = np.array([turned * each.astype(turned.dtype) @ turned.transpose(0, 2, 1) for each in precision])
        pairs = self._weights[:, None, None, :, :, None] * self._weights[None, :, None, :, None, :]
        # Of each cell's signature and slopes with each other: (3, 3, scales, cells, pipes).
        products = pairs.reshape(*pairs.shape[:4], -1) @ grams.reshape(*grams.shape[:2], -1).transpose(0, 2, 1)
        # The Cholesky factor [[a, 0], [b, c]] of the precision of size and place.
        a = np.sqrt(1 + np.maximum(products[1, 1], 0.0))
        b = products[1, 2] / a
        c = np.sqrt(1 + np.maximum(products[2, 2] - b**2, 0.0))
        by_scale = np.log(precision).sum(axis=1) / 2 - np.log(len(precision))
        log_weight = np.add.outer(by_scale, self.cells.log_prior)[..., None] - np.log(a * c)
        return np.array([*products[0], a, b, c, log_weight])

    def _all_terms(self, level: int) -> Floats:
        return self._terms_by_level.get(level, partial(self._terms, level))

    def _levels(self, whitened: Floats) -> Ints:
        """(rows,): the `error_level` of the strongest leak that each row could hold."""
        directions, lengths = self._largest
        shown = whitened.astype(directions.dtype) @ directions.T
        return error_level(np.minimum(shown, lengths, out=shown).max(axis=1, initial=1.0).astype(float) ** 2)

    @cached_property
    def _largest(self) -> tuple[Floats, Floats]:
        """The direction and the length of each pipe's largest signature."""
        largest = settings.BEYOND_RANGE * self.middles(self.shape.leak_lps[1])
        return unit_rows(largest).astype(self.basis.dtype), np.linalg.norm(largest, axis=1).astype(self.basis.dtype)

    def _batches(self, levels: Ints, pipes: int) -> Iterator[tuple[int, Ints]]:
        """Rows of one level, few enough to be fitted to so many pipes at once."""
        for level in np.unique(levels).tolist():
            rows = np.flatnonzero(levels == level)
            count = 1 + len(rows) * pipes * len(self._scales) * len(self.cells.flow_lps) // CHUNK
            yield from ((level, batch) for batch in np.array_split(rows, min(count, len(rows))))

    def error_whitening(self, level: int) -> Floats:
        """(readings, readings): whitens a whitened residual further, for a signature's error of this level."""
        return self._axes / np.sqrt(1 + ERROR_STEP**level * self._error_variances)

    def projections(self, whitened: Floats, pipes: Ints) -> Floats:
        """(rows, top, basis): of each row on the basis of each of its pipes, by the noise alone."""
        return np.einsum("rtbd,rd->rtb", self.basis[pipes], whitened)

    def _fit_cells(self, whitened: Floats, level: int, terms: Floats, pipes: Ints | None = None) -> tuple[Floats, ...]:
        """Each cell's log posterior, its chi-square, and its best size and place in the Cholesky factor's terms.

        All have the shape (scales, cells, rows, pipes). `pipes` are each row's own, or else all.
        """
        turned = whitened @ self._axes
        weighted = (self._precision(level)[:, None] * turned).astype(self._turned.dtype)  # (scales, rows, readings)
        if pipes is None:
            projections = np.tensordot(weighted, self._turned, (2, 2)).transpose(0, 3, 1, 2)
        else:
            projections = np.einsum("srd,rpbd->sbrp", weighted, self._turned[pipes])
        products = self._weights[:, None] @ projections.reshape(*projections.shape[:2], -1)
        on_centre, on_size, on_place = products.reshape(*products.shape[:3], *projections.shape[2:])
        squares = (weighted * turned).sum(axis=2)[:, None, :, None]
        own, by_size, by_place, a, b, c, log_weight = terms
        size = (on_size - by_size) / a
        place = (on_place - by_place - b * size) / c
        chi_square = np.maximum(squares - 2 * on_centre + own - size**2 - place**2, 0.0)
        return log_weight + self.likelihood.log(chi_square), chi_square, size, place

    def log_evidence(self, whitened: Floats, levels: Ints | None = None) -> Floats:
        """(rows, pipes), without the pipes' prior. A part is given the `levels` of the whole."""
        levels = self._levels(whitened) if levels is None else levels
        found = np.empty((len(whitened), len(self.prior)))
        if self.parts:
            for pipes, part in self.parts:
                found[:, pipes] = part.log_evidence(whitened, levels)
            return found
        for level, rows in self._batches(levels, len(self.prior)):
            terms = self._all_terms(level)[..., None, :]
            found[rows] = log_sum_exp(self._fit_cells(whitened[rows], level, terms)[0], axis=(0, 1))
        return found

    def size(self, whitened: Floats, pipes: Ints) -> Sizing:
        """Of a leak in each row's own pipes, which have the shape (rows, pipes given)."""
        return self._size(whitened, self._levels(whitened), pipes)[0]

    def _size(self, whitened: Floats, levels: Ints, pipes: Ints) -> tuple[Sizing, Floats]:
        """Also (3, rows): the error's scale, the fraction and the flow of the best cell of each row's first pipe."""
        moments, best = np.empty((4, *pipes.shape)), np.empty((3, len(pipes)))
        cells = Cells(*(array[:, None, None] for array in vars(self.cells).values()))
        for level, rows in self._batches(levels, pipes.shape[1]):
            distinct, which = np.unique(pipes[rows], return_inverse=True)
            terms = self._all_terms(level) if len(distinct) == len(self.prior) else self._terms(level, distinct)
            terms = terms[..., which.reshape(len(rows), -1)]
            logs, chi_square, size, place = self._fit_cells(whitened[rows], level, terms, pipes[rows])
            shares, (a, b, c) = np.exp(logs - log_sum_exp(logs, axis=(0, 1))), terms[3:6]
            fraction = cells.fraction + cells.fraction_sd * place / c
            flow_lps = cells.flow_lps + cells.flow_sd * (size - b * place / c) / a
            variance = self.likelihood.variance(chi_square) * self._temperature / c**2
            moments[:2, rows] = _moments(shares, fraction, variance * cells.fraction_sd**2)
            moments[2:, rows] = _moments(shares, flow_lps, variance * (b**2 + c**2) * (cells.flow_sd / a) ** 2)
            scale, cell = np.divmod(shares[..., 0].reshape(-1, len(rows)).argmax(axis=0), len(cells.flow_lps))
            at = scale, cell, np.arange(len(rows)), 0
            best[:, rows] = self._scales[scale], np.clip(fraction[at], 0, 1), np.maximum(flow_lps[at], 0)
        least_lps = cells.flow_lps.min() / 10
        return Sizing(np.clip(moments[0], 0, 1), moments[1], np.maximum(moments[2], least_lps), moments[3]), best

    def rank(self, whitened: Floats, top: int, log_factors: Floats | float = 0.0) -> Ranking:
        """`log_factors` are any further evidence for each row's pipes."""
        levels = self._levels(whitened)
        by_pipe, log_prior = self.log_evidence(whitened, levels), np.log(self.prior) + log_factors
        tempered = by_pipe / self._temperature + log_prior
        pipes = np.argsort(-tempered, axis=1, kind="stable")[:, :top]
        sizing, (scale, fraction, flow_lps) = self._size(whitened, levels, pipes)
        leftover = whitened - np.einsum("rb,rbd->rd", self.shape.weights(fraction, flow_lps), self.basis[pipes[:, 0]])
        recognised = self.shape.weights(fraction, np.minimum(flow_lps, settings.BEYOND_RANGE * self.shape.leak_lps[1]))
        level = error_level(scale * np.einsum("ra,rab,rb->r", recognised, self.gram[pipes[:, 0]], recognised))
        return Ranking(
            **vars(sizing),
            pipes=pipes,
            log_evidence=log_sum_exp(by_pipe + log_prior),
            probability=np.exp(tempered - log_sum_exp(tempered)[:, None]),
            error_level=level,
            leftover=leftover,
            chi_square=((leftover @ self._axes) ** 2 / (1 + ERROR_STEP ** level[:, None] * self._error_variances)).sum(
                axis=1
            ),
        )

    def slopes(self, pipe: int, fraction: float, flow_lps: float) -> Floats:
        """(2, readings): of a whitened signature, by position and by flow."""
        nudged = fraction + np.array([0.01, -0.01, 0, 0]), flow_lps * np.array([1, 1, 1.01, 0.99])
        weights = self.shape.weights(*nudged)
        return (weights[::2] - weights[1::2]) @ self.basis[pipe] / np.array([[0.02], [0.02 * flow_lps]])

    def middles(self, flow_lps: float) -> Floats:
        """(pipes, readings): the whitened signature of such a leak in the middle of each pipe."""
        return self.shape.middles(self.basis, flow_lps)

    def detectable_lps(self) -> Floats:
        """For the middle of each pipe, the smallest leak that stands out plainly; infinite if none recognised does."""
        degrees = max(self.likelihood.degrees, settings.LEAST_DEGREES)
        flows = np.geomspace(1e-3, settings.BEYOND_RANGE, 100) * self.shape.leak_lps[1]
        weights = self.shape.weights(np.full(len(flows), 0.5), flows)
        plain = ((weights @ self.gram) * weights).sum(axis=2) >= settings.PLAIN**2 * degrees / (degrees - 2)
        return np.where(plain.any(axis=1), flows[plain.argmax(axis=1)], np.inf)


def error_level(strength: Floats | float) -> Ints:
    """Of a signature with this squared length."""
    return np.rint(np.log(np.maximum(strength, 1e-6)) / np.log(ERROR_STEP)).astype(int)


def log_sum_exp(logs: Floats, axis: int | tuple[int, ...] = -1) -> Floats:
    """SciPy's takes several times as long, and this is most of the work of a large batch."""
    peak = logs.max(axis=axis, keepdims=True)
    return peak.squeeze(axis) + np.log(np.exp(np.maximum(logs - peak, -50.0)).sum(axis=axis))


def _moments(shares: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    mean = (shares * means).sum(axis=(0, 1))
    return mean, np.sqrt((shares * (variances + (means - mean) ** 2)).sum(axis=(0, 1)))
