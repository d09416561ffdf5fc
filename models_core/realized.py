"""This module checks that a stack of matrices can be realized covariances, and repairs their rounding errors."""

from collections.abc import Sequence

import numpy as np

from models_core.arrays import Cube, Dates, diagonal, is_positive_definite, outer, to_correlation
from models_core.errors import InputError, Notice, listing

_ROUNDING = 1e-4
"""This is the largest error in one correlation that is put down to rounding."""
_EXACT = 1e-10


def repair_realized(matrices: Cube, dates: Dates, assets: Sequence[str]) -> tuple[Cube, list[Notice]]:
    """Make realized covariances symmetric and positive semidefinite, if they are within rounding of that.

    A matrix is averaged with its transpose, and any negative eigenvalues of its correlation matrix are set to zero. The
    variances stay as they are, and the input is not changed.

    Args:
        matrices: The realized covariances, (T, k, k).
        dates: The T labels of the rows, for messages.
        assets: The k names of the assets, for messages.

    Returns:
        The matrices, and a list that holds a notice with the repaired dates if there were any.

    Raises:
        InputError: A variance is not positive, or a matrix is asymmetric or indefinite beyond rounding.
    """
    variances = diagonal(matrices)
    if (variances <= 0).any():
        row, asset = np.argwhere(variances <= 0)[0]
        raise InputError(
            "invalid_realized_covariance",
            f"The realized variance of {assets[asset]} on {dates[row]} is {variances[row, asset]:g}. It must be "
            "positive: correct it, or leave the date out.",
        )
    result, repaired = (matrices + matrices.transpose(0, 2, 1)) / 2, []
    step = max(1, 2**18 // len(assets) ** 2)
    for first in range(0, len(matrices), step):
        given = to_correlation(matrices[first : first + step])
        skew = np.abs(given - given.transpose(0, 2, 1)).max(axis=(1, 2))
        if skew.max() <= _EXACT and is_positive_definite(given, -_EXACT):
            continue
        values, vectors = np.linalg.eigh((given + given.transpose(0, 2, 1)) / 2)
        for offset in np.flatnonzero((skew > _EXACT) | (values[:, 0] < -_EXACT)):
            row, lowest = first + offset, values[offset, 0]
            if skew[offset] > _ROUNDING or lowest < -_ROUNDING * len(assets) ** 0.5:
                fault = (
                    f"is not symmetric: its correlations differ by up to {skew[offset]:.2g} across the diagonal"
                    if skew[offset] > _ROUNDING
                    else f"is not positive semidefinite: its correlation matrix has an eigenvalue of {lowest:.2g}"
                )
                raise InputError(
                    "invalid_realized_covariance",
                    f"The realized covariance on {dates[row]} {fault}. Check the labels and the order of its elements.",
                )
            if lowest < -_EXACT:
                factor = vectors[offset] * np.sqrt(np.maximum(values[offset], 0))
                result[row] = to_correlation(factor @ factor.T) * outer(np.sqrt(variances[row]))
            repaired.append(dates[row])
    detail = (
        f"Made symmetric and positive semidefinite, within rounding: the realized covariance on {listing(repaired)}."
    )
    return result, [Notice("realized_covariance_repaired", detail)] if repaired else []
