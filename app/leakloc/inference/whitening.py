"""From correlated errors to independent ones of unit variance."""

from __future__ import annotations

import numpy as np

from leakloc.arrays import Flags, Floats

ROUNDING = 1e-11  # added to the diagonal, as a share, so that rounding leaves a covariance positive definite


def whitener(covariance: Floats, present: Flags) -> Floats:
    """(readings, present readings): W such that `residual @ W` has unit covariance. An absent reading's row is 0."""
    from scipy.linalg.lapack import dtrtri

    result = np.zeros((len(present), int(present.sum())))
    if present.any():
        kept = covariance[np.ix_(present, present)]
        kept[np.diag_indices_from(kept)] *= 1 + ROUNDING
        result[present] = dtrtri(np.linalg.cholesky(kept), lower=1)[0].T
    return result


def log_determinant(whitening: Floats) -> float:
    """Of the covariance that this whitener was made from."""
    return -2 * float(np.log(np.diag(whitening[whitening.any(axis=1)])).sum())


def gram(factors: Floats) -> Floats:
    """The covariance of independent unit causes whose effects are these rows."""
    return factors.T @ factors


def whiten(effects: Floats, whitening: Floats) -> Floats:
    """Along the last axis, in the effects' own precision, and as one product however many axes they have."""
    flat = effects.reshape(int(np.prod(effects.shape[:-1])), len(whitening)) @ whitening.astype(effects.dtype)
    return flat.reshape(*effects.shape[:-1], whitening.shape[1])


def unit_rows(matrix: Floats) -> Floats:
    return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-30)
