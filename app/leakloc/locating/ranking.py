"""The evidence for a leak in each pipe, integrated over position and size.

The prior over a pipe's positions and sizes is a mixture of Gaussian cells, and within a cell the signature is taken as
linear. The integral then has a closed form that holds at any signal-to-noise ratio, where a grid of points would be too
coarse for a strong leak. The likelihood is a Student-t, so a poor fit widens the answer instead of sharpening it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from leakloc.arrays import Flags, Floats, Ints
from leakloc.locating.signatures import BEYOND_RANGE, Signatures

POSITION_CELLS, SIZE_CELLS = 4, 5
CELL_SPREAD = 0.45  # of a cell's width: wide enough for neighbours to add up to a nearly flat prior
OUTSIDE_RANGE = 0.02  # the prior of each of the three size cells outside the trained range
EXACT_TAIL = 1.0  # exact readings may be quieter than declared by any factor
QUIETEST = 0.6  # of the expected variance, that field readings are taken to be when a leak is in question
FAR_BEHIND = 20.0  # in log evidence
CHUNK = 200_000  # cells times rows, which keeps the working arrays in the processor's cache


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
        edges = np.array([low / 3, *inside, high * np.sqrt(BEYOND_RANGE), high * BEYOND_RANGE])
        shares = np.full(len(edges) - 1, OUTSIDE_RANGE)
        shares[1:-2] = np.diff(inside) / (high - low) * (1 - 3 * OUTSIDE_RANGE)
        per_size = [(edges[1:] + edges[:-1]) / 2, CELL_SPREAD * np.diff(edges), np.log(shares / POSITION_CELLS)]
        flow, flow_sd, log_prior = (np.tile(values, POSITION_CELLS) for values in per_size)
        fraction = np.repeat((np.arange(POSITION_CELLS) + 0.5) / POSITION_CELLS, len(shares))
        return cls(fraction, flow, np.full(len(flow), CELL_SPREAD / POSITION_CELLS), flow_sd, log_prior)


@dataclass
class Ranking:
    """For some rows. Log evidence leaves out a term that is the same for every explanation of a row."""

    leak_evidence: Floats  # (rows,), of a leak anywhere
    probability: Floats  # (rows, pipes), given a leak
    misfit: Floats  # (rows,): the best leak's chi-square
    inflation: Floats  # (rows,): the factor on the noise variance that allows for that leak's signature being wrong
    leftover: Floats  # (rows, dimensions): the whitened residual less that leak
    pipes: Ints  # (rows, top), best first; all that follows has this shape, and assumes that the pipe is right
    fraction: Floats
    fraction_sd: Floats
    flow_lps: Floats
    flow_sd: Floats
    projections: Floats  # (rows, top, basis), of the whitened residual on each basis vector


def pipe_prior(length_m: Floats, can_leak: Flags) -> Floats:
    """Every pipe is equally likely, as joints and connections fail more than plain barrel does; stubs count less."""
    weights = np.minimum(1.0, 4 * length_m / np.median(length_m)) * np.where(can_leak, 1.0, 1e-12)
    return weights / weights.sum()


class Ranker:
    """Ranks whitened residuals against one whitened basis."""

    def __init__(self, signatures: Signatures, basis: Floats, prior: Floats, error: float, tail: float) -> None:
        self.signatures, self.tail, self.error = signatures, tail, error
        self.dimensions = basis.shape[2]
        self.power = (tail + self.dimensions) / 2
        self.gram = (basis @ basis.transpose(0, 2, 1)).astype(float)
        self.log_prior = np.log(prior)
        self.basis, dtype = basis, basis.dtype  # single precision, where signatures are good to some percent only
        self.cells = cells = Cells.over(signatures.leak_lps)
        self._cell_table = np.array([cells.fraction, cells.fraction_sd, cells.flow_lps, cells.flow_sd], dtype)

        def at(along: float, larger: float) -> Floats:
            fraction, flow = cells.fraction + along * cells.fraction_sd, cells.flow_lps + larger * cells.flow_sd
            return signatures.weights(fraction, flow)

        centre, by_size, by_place = at(0, 0), (at(0, 1) - at(0, -1)) / 2, (at(1, 0) - at(-1, 0)) / 2
        on_centre, on_size, on_place = (weights @ self.gram for weights in (centre, by_size, by_place))
        strength = (on_centre * centre).sum(axis=2)
        inflation = 1 + error**2 * strength / max(self.dimensions, 1)
        # The Cholesky factor [[a, 0], [b, c]] of each cell's precision in size and position.
        a = np.sqrt(inflation + (on_size * by_size).sum(axis=2))
        b = (on_size * by_place).sum(axis=2) / a
        c = np.sqrt(inflation + np.maximum((on_place * by_place).sum(axis=2) - b * b, 0.0))
        cost = np.log(a * c) + (self.dimensions / 2 - 1) * np.log(inflation) - cells.log_prior
        floor = np.exp(cost / self.power)
        unit = floor / (tail * inflation)

        # Three linear forms in (projections, 1, |residual|^2). A cell's evidence is (f0 - f1^2 - f2^2) ** -power.
        forms = np.zeros((3, *strength.shape, centre.shape[1] + 2), dtype)
        forms[0, ..., :-2], forms[0, ..., -2], forms[0, ..., -1] = -2 * centre, strength + tail * inflation, 1.0
        forms[1, ..., :-2], forms[1, ..., -2] = by_size, -(on_size * centre).sum(axis=2)
        forms[2, ..., :-2], forms[2, ..., -2] = by_place, -(on_place * centre).sum(axis=2)
        forms[1] /= a[..., None]
        forms[2] = (forms[2] - b[..., None] * forms[1]) / c[..., None]
        forms[0] *= unit[..., None]
        forms[1:] *= np.sqrt(unit)[..., None]
        self._forms = forms
        self._cell_terms = np.stack([a, b, c, inflation, floor, np.sqrt(unit)]).astype(dtype)

    def log_likelihood(self, chi_square: Floats | float) -> Floats:
        return -self.power * np.log1p(np.maximum(chi_square, 0.0) / self.tail)

    def leak_probability(self, ranking: Ranking, whitened: Floats, other_evidence: Floats | float = -np.inf) -> Floats:
        """From even odds, against no leak and against any other explanation whose log evidence is given."""
        squares = (whitened**2).sum(axis=1)
        odds = ranking.leak_evidence - np.logaddexp(self.log_likelihood(squares), other_evidence)
        if self.tail > EXACT_TAIL:
            # Readings far quieter than expected, as simulated ones are, would make a leak of the faintest pattern.
            loudness = np.minimum((self.tail + squares) / (self.tail + QUIETEST * self.dimensions), 1.0)
            choice = np.log(len(self.log_prior) * len(self.cells.fraction))
            odds = np.minimum(odds, loudness * (odds + choice) - choice)
        return np.exp(-np.logaddexp(0.0, -odds))

    def rank(self, whitened: Floats, top: int) -> Ranking:
        dtype, rows = self.basis.dtype, np.arange(len(whitened))
        step = max(8, CHUNK // (len(self.basis) * len(self.cells.fraction)))
        chunks = [self._integrate(whitened[start : start + step], top) for start in range(0, len(rows), step)]
        joined = chunks[0] if len(chunks) == 1 else map(np.concatenate, zip(*chunks, strict=True))
        log_evidence, pipes, kept, projections = joined
        peak = log_evidence.max(axis=1)
        probability = np.exp(log_evidence - peak[:, None])
        total = probability.sum(axis=1)

        a, b, c, inflation, floor, root = self._cell_terms[:, pipes]
        base, first, second = kept.transpose(2, 0, 1, 3)
        base = np.maximum(base, floor)
        weights = self._shares(base / base.min(axis=2, keepdims=True))
        weights /= weights.sum(axis=2, keepdims=True)
        centre_fraction, along_sd, centre_flow, size_sd = self._cell_table
        along = second / (root * c)
        fraction = centre_fraction + along_sd * along
        flow = centre_flow + size_sd * (first / root - b * along) / a
        spread = base / (max(2 * self.power - 2, 1.0) * (root * c) ** 2)
        mean_fraction, fraction_sd = _moments(weights, fraction, spread * along_sd**2)
        mean_flow, flow_sd = _moments(weights, flow, spread * (c * c + b * b) * (size_sd / a) ** 2)

        best = rows, 0, weights[:, 0].argmax(axis=1)
        fitted = self.signatures.weights(np.clip(fraction[best], 0, 1), np.maximum(flow[best], 0))
        return Ranking(
            leak_evidence=peak + np.log(total),
            probability=probability / total[:, None],
            misfit=self.tail * (base[best] / floor[best] - 1.0),
            inflation=inflation[best],
            leftover=whitened - (fitted[:, None].astype(dtype) @ self.basis[pipes[:, 0]])[:, 0],
            pipes=pipes,
            fraction=np.clip(mean_fraction, 0.0, 1.0),
            fraction_sd=fraction_sd,
            flow_lps=np.maximum(mean_flow, centre_flow[0] / 10),
            flow_sd=flow_sd,
            projections=projections,
        )

    def _integrate(self, whitened: Floats, top: int) -> tuple[Floats, Any, Floats, Floats]:
        """Each pipe's log evidence; the best pipes; their cells' forms, (rows, top, 3, cells); their projections."""
        (pipe_count, size, dimensions), count = self.basis.shape, len(whitened)
        inputs = np.empty((pipe_count, size + 2, count), self.basis.dtype)
        projections = self.basis.reshape(pipe_count * size, dimensions) @ whitened.T.astype(self.basis.dtype)
        inputs[:, :-2] = projections.reshape(pipe_count, size, count)
        inputs[:, -2], inputs[:, -1] = 1.0, (whitened**2).sum(axis=1)
        forms = self._forms @ inputs
        base, work = forms[0], np.square(forms[1])
        base -= work
        base -= np.square(forms[2], out=work)
        least = np.maximum(base, self._cell_terms[4][..., None], out=work).min(axis=1)
        log_evidence = self.log_prior[:, None] - self.power * np.log(least, dtype=float)
        # A pipe far behind is given its best cell alone, which spares most of the work when the leak is clear.
        near = log_evidence > log_evidence.max(axis=0) - FAR_BEHIND
        if np.count_nonzero(near) < 0.4 * near.size:
            log_evidence[near] += np.log(self._shares(work.transpose(0, 2, 1)[near] / least[near][:, None]).sum(axis=1))
        else:
            work /= least[:, None]
            log_evidence += near * np.log(self._shares(work).sum(axis=1))
        log_evidence = log_evidence.T
        pipes = np.argsort(-log_evidence, axis=1, kind="stable")[:, :top]
        rows = np.arange(count)[:, None]
        return log_evidence, pipes, forms[:, pipes, :, rows], inputs[pipes, :-2, rows]

    def _shares(self, ratios: Floats) -> Floats:
        """`ratios ** -power`, in place. It stops short of subnormal numbers, which are slow."""
        np.log(ratios, out=ratios)
        ratios *= -self.power
        return np.exp(np.maximum(ratios, -30.0, out=ratios), out=ratios)


def _moments(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    mean = np.einsum("rtc,rtc->rt", weights, means)
    variance = np.einsum("rtc,rtc->rt", weights, variances + (means - mean[..., None]) ** 2)
    return mean.astype(float), np.sqrt(variance, dtype=float)
