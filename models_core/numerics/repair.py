"""Every forecast matrix leaves through this one gate, which makes sure that it is positive definite."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

from models_core.numerics.arrays import Matrix, diagonal, outer, to_correlation
from models_core.numerics.covariance import FactorForm, eigenvalues_exceed
from models_core.utils.errors import InputError

_SINGULAR = 1e-10
_FLOOR = 0.01
"""A repaired matrix gives every portfolio at least this share of the variance that the anchor gives it. A matrix that
is only just definite would offer a portfolio without risk."""


def _degenerate() -> InputError:
    return InputError(
        "degenerate_forecast",
        "The model gives some asset no positive, finite variance here. Look for flat prices or extreme values in "
        "the latest rows, and refit.",
    )


def repaired_matrix(covariance: Matrix, anchor: Callable[[], Matrix]) -> tuple[Matrix, float]:
    """Return a covariance as it is if it is positive definite, and otherwise repair its correlations.

    The repair keeps the variances, and replaces the correlations R by (1 - w) R + w anchor. The weight w is the least
    that gives every portfolio 1% of the variance that the anchor's correlations give it.

    Args:
        covariance: A symmetric (k, k) matrix.
        anchor: Gives a positive definite (k, k) correlation matrix. It is called only for a repair.

    Returns:
        The matrix, and the weight w, which is 0 if no repair was needed.

    Raises:
        InputError: Some variance is not positive, or some element is not finite.
    """
    if eigenvalues_exceed(covariance, _SINGULAR):
        return covariance, 0.0
    variances = diagonal(covariance)
    if not (np.isfinite(covariance).all() and (variances > 0).all()):
        raise _degenerate()
    correlation, toward = to_correlation(covariance), anchor()
    lowest = float(eigh(correlation, toward, eigvals_only=True, subset_by_index=(0, 0))[0])
    weight = max((_FLOOR - lowest) / (1 - lowest), 0.0) if lowest < _FLOOR else 1.0
    return ((1 - weight) * correlation + weight * toward) * outer(np.sqrt(variances)), weight


def repaired_form(form: FactorForm) -> tuple[FactorForm, float]:
    """Do the same for a factor form, whose repair takes 1% off every correlation. That is a weight of 0.01."""
    variances = form.variances
    if not (np.isfinite(variances).all() and (variances > 0).all()):
        raise _degenerate()
    if (form.specific_variance > 0).all() and form.eigenvalues_exceed(_SINGULAR):
        return form, 0.0
    return form.scaled(1 - _FLOOR).plus_diagonal(_FLOOR * variances), _FLOOR
