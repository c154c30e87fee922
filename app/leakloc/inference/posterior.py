"""The evidence for a leak in each pipe, integrated over position and size.

The prior over a pipe's positions and sizes is a mixture of normal cells, and within a cell the signature is taken as
linear. The integral then has a closed form that holds at any signal-to-noise ratio, where a grid of points would be too
coarse for a strong leak.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.inference import settings
from leakloc.inference.likelihood import Likelihood

POSITION_CELLS, SIZE_CELLS = 4, 5
CELL_SPREAD = 0.45  # of a cell's width: wide enough for neighbours to add up to a nearly flat prior
STUB = 0.25  # of the median length; a shorter pipe counts in proportion
CHUNK = 100_000  # cells times rows, which keeps the working arrays in the processor's cache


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
        shares = np.full(len(edges) - 1, settings.OUTSIDE_RANGE)
        shares[1:-2] = np.diff(inside) / (high - low) * (1 - 3 * settings.OUTSIDE_RANGE)
        per_size = [(edges[1:] + edges[:-1]) / 2, CELL_SPREAD * np.diff(edges), np.log(shares / POSITION_CELLS)]
        flow, flow_sd, log_prior = (np.tile(values, POSITION_CELLS) for values in per_size)
        fraction = np.repeat((np.arange(POSITION_CELLS) + 0.5) / POSITION_CELLS, len(shares))
        return cls(fraction, flow, np.full(len(flow), CELL_SPREAD / POSITION_CELLS), flow_sd, log_prior)


@dataclass
class Ranking:
    """For some rows."""

    log_evidence: Floats  # (rows,), of a leak anywhere
    probability: Floats  # (rows, pipes), given a leak
    inflation: Floats  # (rows,): the factor on the noise variance that allows for the best leak's signature being wrong
    leftover: Floats  # (rows, readings): the whitened residual less that leak
    pipes: Ints  # (rows, top), best first; all that follows has this shape, and assumes that the pipe is right
    fraction: Floats
    fraction_sd: Floats
    flow_lps: Floats
    flow_sd: Floats

    @property
    def chi_square(self) -> Floats:
        return (self.leftover**2).sum(axis=1) / self.inflation


def pipe_prior(length_m: Floats, can_leak: Flags) -> Floats:
    """Every pipe is equally likely, as joints and connections fail more than plain barrel does; stubs count less."""
    weights = np.minimum(1.0, length_m / (STUB * np.median(length_m))) * np.where(can_leak, 1.0, 1e-12)
    return weights / weights.sum()


def search_area(probability: Floats, share: float = settings.AREA_PROBABILITY) -> Ints:
    """The fewest pipes that hold this share of the probability, likeliest first."""
    order = np.argsort(-probability, kind="stable")
    return order[: np.count_nonzero(probability[order].cumsum() < share) + 1]


class Ranker:
    """Ranks whitened residuals against a whitened `basis` of shape (pipes, basis, readings).

    `error` is how wrong a signature may be, as a share of its length.
    """

    def __init__(self, shape: LeakShape, basis: Floats, prior: Floats, error: float, degrees: float) -> None:
        self.shape, self.basis, self.prior, self.error = shape, basis, prior, error
        self.likelihood = Likelihood(degrees, basis.shape[2])
        self.gram = (basis @ basis.transpose(0, 2, 1)).astype(float)
        self.cells = cells = Cells.over(shape.leak_lps)

        def at(along: float, larger: float) -> Floats:
            return shape.weights(cells.fraction + along * cells.fraction_sd, cells.flow_lps + larger * cells.flow_sd)

        # Each cell's signature at its centre, and its slopes by size and by place: weights of shape (3, cells, basis).
        self._weights = np.array([at(0, 0), (at(0, 1) - at(0, -1)) / 2, (at(1, 0) - at(-1, 0)) / 2])
        # Their products with each other, each of shape (pipes, cells).
        self._products = np.einsum("ipcb,jcb->ijpc", self._weights[:, None] @ self.gram, self._weights, optimize=True)
        self._inflation = self.inflation(self._products[0, 0])
        # The Cholesky factor [[a, 0], [b, c]] of the precision of size and place.
        self._a = np.sqrt(self._inflation + self._products[1, 1])
        self._b = self._products[1, 2] / self._a
        self._c = np.sqrt(self._inflation + np.maximum(self._products[2, 2] - self._b**2, 0.0))
        volume = np.log(self._a * self._c) + (self.likelihood.readings / 2 - 1) * np.log(self._inflation)
        self._log_weight = cells.log_prior - volume

    def inflation(self, strength: Floats) -> Floats:
        """A signature's error is taken as extra noise, spread over all readings. `strength` is its squared length."""
        return 1 + self.error**2 * strength / max(self.likelihood.readings, 1)

    def projections(self, whitened: Floats, pipes: Ints) -> Floats:
        """(rows, top, basis): of each row on the basis of each of its pipes."""
        return np.einsum("rtbd,rd->rtb", self.basis[pipes], whitened)

    def _fit_cells(self, projections: Floats, squares: Floats, pipes: Ints | slice) -> tuple[Floats, Floats, Floats]:
        """Each cell's chi-square at its best size and place, and those two in the Cholesky factor's terms."""
        products, a, b, c = self._products[0][:, pipes], self._a[pipes], self._b[pipes], self._c[pipes]
        on_centre, on_size, on_place = (projections @ weights.T for weights in self._weights)
        size = (on_size - products[1]) / a
        place = (on_place - products[2] - b * size) / c
        left = squares[:, None, None] - 2 * on_centre + products[0] - size**2 - place**2
        return np.maximum(left, 0.0) / self._inflation[pipes], size, place

    def log_evidence(self, whitened: Floats) -> Floats:
        """(rows, pipes), without the pipes' prior."""
        (pipe_count, size, readings), parts = self.basis.shape, []
        for rows in np.array_split(whitened, 1 + len(whitened) * self._a.size // CHUNK):
            projections = rows.astype(self.basis.dtype) @ self.basis.reshape(pipe_count * size, readings).T
            chi_square = self._fit_cells(projections.reshape(-1, pipe_count, size), (rows**2).sum(axis=1), slice(None))[
                0
            ]
            parts.append(log_sum_exp(self._log_weight + self.likelihood.log(chi_square)))
        return np.concatenate(parts)

    def rank(self, whitened: Floats, top: int) -> Ranking:
        by_pipe, cells = self.log_evidence(whitened) + np.log(self.prior), self.cells
        total, pipes = log_sum_exp(by_pipe), np.argsort(-by_pipe, axis=1, kind="stable")[:, :top]

        chi_square, size, place = self._fit_cells(self.projections(whitened, pipes), (whitened**2).sum(axis=1), pipes)
        logs = self._log_weight[pipes] + self.likelihood.log(chi_square)
        shares = np.exp(logs - log_sum_exp(logs)[..., None])
        a, b, c = self._a[pipes], self._b[pipes], self._c[pipes]
        fraction = cells.fraction + cells.fraction_sd * place / c
        flow_lps = cells.flow_lps + cells.flow_sd * (size - b * place / c) / a
        variance = self.likelihood.variance(chi_square) * self._inflation[pipes] / c**2
        mean_fraction, fraction_sd = _moments(shares, fraction, variance * cells.fraction_sd**2)
        mean_flow, flow_sd = _moments(shares, flow_lps, variance * (b**2 + c**2) * (cells.flow_sd / a) ** 2)

        best = np.arange(len(whitened)), 0, shares[:, 0].argmax(axis=1)
        weights = self.shape.weights(np.clip(fraction[best], 0, 1), np.maximum(flow_lps[best], 0))
        signal = np.einsum("rb,rbd->rd", weights, self.basis[pipes[:, 0]])
        return Ranking(
            log_evidence=total,
            probability=np.exp(by_pipe - total[:, None]),
            inflation=self.inflation((signal**2).sum(axis=1)),
            leftover=whitened - signal,
            pipes=pipes,
            fraction=np.clip(mean_fraction, 0.0, 1.0),
            fraction_sd=fraction_sd,
            flow_lps=np.maximum(mean_flow, cells.flow_lps[0] / 10),
            flow_sd=flow_sd,
        )

    def middles(self, flow_lps: float) -> Floats:
        """(pipes, readings): the whitened signature of such a leak in the middle of each pipe."""
        return self.shape.weights(np.array(0.5), np.array(flow_lps)) @ self.basis

    def detectable_lps(self) -> Floats:
        """For the middle of each pipe, the smallest leak that stands out plainly; infinite if none recognised does."""
        degrees = max(self.likelihood.degrees, settings.LEAST_DEGREES)
        flows = np.geomspace(1e-3, settings.BEYOND_RANGE, 100) * self.shape.leak_lps[1]
        weights = self.shape.weights(np.full(len(flows), 0.5), flows)
        plain = ((weights @ self.gram) * weights).sum(axis=2) >= settings.PLAIN**2 * degrees / (degrees - 2)
        return np.where(plain.any(axis=1), flows[plain.argmax(axis=1)], np.inf)


def log_sum_exp(logs: Floats) -> Floats:
    """Over the last axis. SciPy's takes several times as long, and this is most of the work of a large batch."""
    peak = logs.max(axis=-1)
    return peak + np.log(np.exp(np.maximum(logs - peak[..., None], -50.0)).sum(axis=-1))


def _moments(shares: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    mean = (shares * means).sum(axis=-1)
    return mean, np.sqrt((shares * (variances + (means - mean[..., None]) ** 2)).sum(axis=-1))
