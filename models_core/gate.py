"""The one gate through which every forecast matrix leaves."""

import numpy as np
from scipy.linalg import eigh, lapack

from models_core.arrays import Matrix, diagonal, outer, to_correlation
from models_core.errors import InputError

_SINGULAR = 1e-10
_FLOOR = 0.01
"""A repaired matrix gives every portfolio at least this share of the variance that the anchor gives it. A matrix that
is only just definite would offer a portfolio without risk."""


def eigenvalues_exceed(covariance: Matrix, margin: float) -> bool:
    """Whether every eigenvalue of the correlation matrix exceeds `margin`."""
    shifted = covariance.copy()
    shifted.flat[:: len(shifted) + 1] *= 1 - margin
    factor, failed = lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)
    return not failed and bool(np.isfinite(factor.trace()))


def positive_definite(covariance: Matrix, anchor: Matrix) -> tuple[Matrix, float]:
    """The matrix and 0; or, with the same variances, its least sufficient mix with the anchor, and that weight."""
    if eigenvalues_exceed(covariance, _SINGULAR):
        return covariance, 0.0
    variances = diagonal(covariance)
    if not (np.isfinite(covariance).all() and (variances > 0).all()):
        raise InputError(
            "degenerate_forecast",
            "The model gives some asset no positive, finite variance here. Look for flat prices or extreme values in "
            "the latest rows, and refit.",
        )
    correlation = to_correlation(covariance)
    lowest = float(eigh(correlation, anchor, eigvals_only=True, subset_by_index=(0, 0))[0])
    weight = max((_FLOOR - lowest) / (1 - lowest), 0.0) if lowest < _FLOOR else 1.0
    return ((1 - weight) * correlation + weight * anchor) * outer(np.sqrt(variances)), weight
