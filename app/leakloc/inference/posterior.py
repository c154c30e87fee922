"""The evidence for a leak in each pipe, integrated over position and size.

The prior over a pipe's positions and sizes is a mixture of normal cells, and within a cell the signature is taken as
linear. The integral then has a closed form that holds at any signal-to-noise ratio, where a grid of points would be too
coarse for a strong leak. The error of a signature grows with its strength, so each band of sizes in each pipe has its
own covariance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Floats, Ints
from leakloc.inference import settings
from leakloc.inference.likelihood import Likelihood
from leakloc.inference.whitening import whiten

POSITION_CELLS, SIZE_CELLS = 4, 5
CELL_SPREAD = 0.45  # of a cell's width: wide enough for neighbours to add up to a nearly flat prior
CHUNK = 100_000  # cells times rows, which keeps the working arrays in the processor's cache
ONE_SCALE = np.ones(1)
FRACTION_SD = 12**-0.5  # of a position that could be anywhere
ERROR_STEP = 2.0  # between levels of error variance; the best leak's is rounded to one, so that rows share the work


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
        return self.weights(np.array(0.5), np.array(flow_lps)) @ basis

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
    """Each array has the shape (bands, positions). A band is a range of sizes with one scale of a signature's error."""

    fraction: Floats
    flow_lps: Floats
    fraction_sd: Floats
    flow_sd: Floats
    log_prior: Floats
    error_scale: Floats

    @classmethod
    def over(cls, leak_lps: tuple[float, float], scales: Floats = ONE_SCALE) -> Cells:
        """Every position is equally likely, and so is every size within the range."""
        low, high = min(leak_lps[0], leak_lps[1] / 1.1), leak_lps[1]
        inside = np.linspace(np.sqrt(low), np.sqrt(high), SIZE_CELLS + 1) ** 2
        edges = np.array([low / 3, *inside, high * np.sqrt(settings.BEYOND_RANGE), high * settings.BEYOND_RANGE])
        below, above = settings.BELOW_RANGE, settings.ABOVE_RANGE
        shares = np.r_[below, np.diff(inside) / (high - low) * (1 - below - above), above / 2, above / 2]
        by_size = (edges[1:] + edges[:-1]) / 2, CELL_SPREAD * np.diff(edges), shares / POSITION_CELLS / len(scales)
        flow, flow_sd, prior = (np.tile(values, len(scales))[:, None] for values in by_size)
        fraction, scale = (np.arange(POSITION_CELLS) + 0.5) / POSITION_CELLS, scales.repeat(len(shares))[:, None]
        arrays = fraction, flow, CELL_SPREAD / POSITION_CELLS, flow_sd, np.log(prior), scale
        return cls(*np.broadcast_arrays(*arrays))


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
        self.cells = cells = Cells.over(shape.leak_lps, scales)

        def at(along: float, larger: float) -> Floats:
            return shape.weights(cells.fraction + along * cells.fraction_sd, cells.flow_lps + larger * cells.flow_sd)

        # Each cell's signature at its centre, and its slopes by size and by place: (3, bands, positions, basis).
        self._weights = np.array([at(0, 0), (at(0, 1) - at(0, -1)) / 2, (at(1, 0) - at(-1, 0)) / 2])
        middles = self._weights[0].mean(axis=1)
        self._error_sizes = ((middles @ self.gram) * middles).sum(axis=2) * cells.error_scale[:, 0]  # (pipes, bands)

        # Along the error's own axes every covariance is diagonal: the precisions are (pipes, bands, readings).
        variances, self._axes = np.linalg.eigh(error)
        self._error_variances, self._turned = np.maximum(variances, 0.0), whiten(basis, self._axes)
        self._precision = (1 / (1 + self._error_sizes[..., None] * self._error_variances)).astype(basis.dtype)
        across = self._turned.transpose(0, 2, 1)
        grams = np.array([self._turned * band[:, None] @ across for band in self._precision.transpose(1, 0, 2)])
        pairs = self._weights[:, None, ..., :, None] * self._weights[None, ..., None, :]
        # Their products with each other: (3, 3, bands, positions, pipes).
        products = pairs.reshape(*pairs.shape[:4], -1) @ grams.reshape(*grams.shape[:2], -1).transpose(0, 2, 1)
        # The Cholesky factor [[a, 0], [b, c]] of the precision of size and place.
        a = np.sqrt(1 + np.maximum(products[1, 1], 0.0))
        b = products[1, 2] / a
        c = np.sqrt(1 + np.maximum(products[2, 2] - b**2, 0.0))
        by_band = cells.log_prior[..., None] + np.log(self._precision).sum(axis=2, dtype=float).T[:, None] / 2
        self._per_pipe = np.array([*products[0], a, b, c, by_band - np.log(a * c)])

    def error_whitening(self, level: int) -> Floats:
        """(readings, readings): whitens a whitened residual further, for a signature's error of this level."""
        return self._axes / np.sqrt(1 + ERROR_STEP**level * self._error_variances)

    def projections(self, whitened: Floats, pipes: Ints) -> Floats:
        """(rows, top, basis): of each row on the basis of each of its pipes, by the noise alone."""
        return np.einsum("rtbd,rd->rtb", self.basis[pipes], whitened)

    def _fit_cells(self, whitened: Floats, pipes: Ints | None) -> tuple[Floats, Floats, Floats, Floats]:
        """Each cell's log posterior, its chi-square, and its best size and place in the Cholesky factor's terms.

        All have the shape (bands, positions, rows, pipes). `pipes` are each row's own, or else all.
        """
        turned = (whitened @ self._axes).astype(self._turned.dtype)
        if pipes is None:
            weighted = self._precision[:, :, None] * turned  # (pipes, bands, rows, readings)
            count, bands, rows, readings = weighted.shape
            flat = weighted.reshape(count, bands * rows, readings) @ self._turned.transpose(0, 2, 1)
            projections = flat.reshape(count, bands, rows, -1).transpose(1, 3, 2, 0)
            squares = (self._precision @ turned.T**2).transpose(1, 2, 0)
        else:
            weighted = self._precision[pipes] * turned[:, None, None]  # (rows, pipes, bands, readings)
            projections = (weighted @ self._turned[pipes].swapaxes(2, 3)).transpose(2, 3, 0, 1)
            squares = (weighted @ turned[:, None, :, None])[..., 0].transpose(2, 0, 1)
        products = self._weights @ projections.reshape(*projections.shape[:2], -1)
        on_centre, on_size, on_place = products.reshape(*products.shape[:3], *projections.shape[2:])
        own, by_size, by_place, a, b, c, log_weight = (
            self._per_pipe[..., None, :] if pipes is None else self._per_pipe[..., pipes]
        )
        size = (on_size - by_size) / a
        place = (on_place - by_place - b * size) / c
        chi_square = np.maximum(squares[:, None] - 2 * on_centre + own - size**2 - place**2, 0.0)
        return log_weight + self.likelihood.log(chi_square), chi_square, size, place

    def log_evidence(self, whitened: Floats) -> Floats:
        """(rows, pipes), without the pipes' prior."""
        if self.parts:
            order = np.argsort(np.concatenate([pipes for pipes, _ in self.parts]))
            return np.hstack([part.log_evidence(whitened) for _, part in self.parts])[:, order]
        chunks = np.array_split(whitened, min(1 + len(whitened) * self._per_pipe[0].size // CHUNK, len(whitened)))
        return np.concatenate([log_sum_exp(self._fit_cells(rows, None)[0], axis=(0, 1)) for rows in chunks])

    def size(self, whitened: Floats, pipes: Ints) -> Sizing:
        """Of a leak in each row's own pipes, which have the shape (rows, pipes given)."""
        return self._size(whitened, pipes)[0]

    def _size(self, whitened: Floats, pipes: Ints) -> tuple[Sizing, Ints, Floats, Floats]:
        """Also the band, the fraction and the flow of the best cell of each row's first pipe."""
        logs, chi_square, size, place = self._fit_cells(whitened, pipes)
        shares, (a, b, c) = np.exp(logs - log_sum_exp(logs, axis=(0, 1))), self._per_pipe[3:6, ..., pipes]
        cells = Cells(*(array[..., None, None] for array in vars(self.cells).values()))
        fraction = cells.fraction + cells.fraction_sd * place / c
        flow_lps = cells.flow_lps + cells.flow_sd * (size - b * place / c) / a
        variance = self.likelihood.variance(chi_square) * self._temperature / c**2
        mean_fraction, fraction_sd = _moments(shares, fraction, variance * cells.fraction_sd**2)
        mean_flow, flow_sd = _moments(shares, flow_lps, variance * (b**2 + c**2) * (cells.flow_sd / a) ** 2)
        sizing = Sizing(
            np.clip(mean_fraction, 0, 1), fraction_sd, np.maximum(mean_flow, cells.flow_lps.min() / 10), flow_sd
        )
        band, position = np.divmod(shares[..., 0].reshape(-1, len(pipes)).argmax(axis=0), POSITION_CELLS)
        best = band, position, np.arange(len(pipes)), 0
        return sizing, band, np.clip(fraction[best], 0, 1), np.maximum(flow_lps[best], 0)

    def rank(self, whitened: Floats, top: int) -> Ranking:
        by_pipe, log_prior = self.log_evidence(whitened), np.log(self.prior)
        tempered = by_pipe / self._temperature + log_prior
        pipes = np.argsort(-tempered, axis=1, kind="stable")[:, :top]
        sizing, band, fraction, flow_lps = self._size(whitened, pipes)
        leftover = whitened - np.einsum("rb,rbd->rd", self.shape.weights(fraction, flow_lps), self.basis[pipes[:, 0]])
        level = error_level(self._error_sizes[pipes[:, 0], band])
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
