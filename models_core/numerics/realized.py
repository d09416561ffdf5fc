"""Check that a stack of matrices can be realized covariances, and repair their rounding errors."""

from collections.abc import Sequence

import numpy as np

from models_core.numerics.arrays import Cube, Dates, Mask, diagonal, is_positive_definite, outer, to_correlation
from models_core.utils.errors import InputError, Notice, listing

_ROUNDING = 1e-4
"""The largest error in one correlation that is put down to rounding."""
_EXACT = 1e-10


def realized_gaps(matrices: Cube) -> Mask:
    """Return the (T, k) assets that have a gap in a stack of matrices with some NaN elements.

    An asset without a variance has a gap. Any other hole counts against whichever of its two assets has more holes on
    that row, or against both if they have as many.
    """
    holes = np.isnan(matrices)
    gaps = diagonal(holes).astype(bool)
    for row in np.flatnonzero(holes.any(axis=(1, 2))):
        rest = (holes[row] | holes[row].T) & ~gaps[row] & ~gaps[row, :, None]
        counts = rest.sum(axis=1)
        gaps[row] |= (rest & (counts[:, None] >= counts)).any(axis=1)
    return gaps


def blank_gaps(matrices: Cube) -> Cube:
    """Return the matrices with NaN in the whole row and column of each asset that has a gap."""
    if not np.isnan(matrices).any():
        return matrices
    gaps = realized_gaps(matrices)
    blank = gaps[:, :, None] | gaps[:, None, :]
    return matrices if np.array_equal(blank, np.isnan(matrices)) else np.where(blank, np.nan, matrices)


def _mended(matrices: Cube, dates: Dates, repaired: list[object]) -> Cube:
    """Repair a few matrices without gaps, and add the dates of those that needed it to `repaired`."""
    result, given = (matrices + matrices.transpose(0, 2, 1)) / 2, to_correlation(matrices)
    skew = np.abs(given - given.transpose(0, 2, 1)).max(axis=(1, 2))
    if skew.max() <= _EXACT and is_positive_definite(given, -_EXACT):
        return result
    values, vectors = np.linalg.eigh((given + given.transpose(0, 2, 1)) / 2)
    for row in np.flatnonzero((skew > _EXACT) | (values[:, 0] < -_EXACT)):
        if skew[row] > _ROUNDING or values[row, 0] < -_ROUNDING * matrices.shape[1] ** 0.5:
            fault = (
                f"is not symmetric: its correlations differ by up to {skew[row]:.2g} across the diagonal"
                if skew[row] > _ROUNDING
                else f"is not positive semidefinite: its correlation matrix has an eigenvalue of {values[row, 0]:.2g}"
            )
            raise InputError(
                "invalid_realized_covariance",
                f"The realized covariance on {dates[row]} {fault}. Check the labels and the order of its elements.",
            )
        if values[row, 0] < -_EXACT:
            factor = vectors[row] * np.sqrt(np.maximum(values[row], 0))
            result[row] = to_correlation(factor @ factor.T) * outer(np.sqrt(matrices[row].diagonal()))
        repaired.append(dates[row])
    return result


def repair_realized(matrices: Cube, dates: Dates, assets: Sequence[str]) -> tuple[Cube, list[Notice]]:
    """Make realized covariances symmetric and positive semidefinite, if they are within rounding of that.

    A matrix is averaged with its transpose, and any negative eigenvalues of its correlation matrix are set to zero. The
    variances stay as they are, and the input is not changed. It is copied only if it needs a repair.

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
            "positive: correct it, or leave the cell blank.",
        )
    result, repaired, step = matrices, list[object](), max(1, 2**18 // len(assets) ** 2)
    for rows in (slice(first, first + step) for first in range(0, len(matrices), step)):
        unknown = np.isnan(blank_gaps(given := matrices[rows]))  # An asset with a gap counts as independent.
        mended = _mended(np.where(unknown, np.eye(len(assets)), given), dates[rows], repaired)
        if ((mended != given) & ~unknown).any():
            result = matrices.copy() if result is matrices else result
            result[rows] = np.where(unknown, given, mended)
    detail = (
        f"Made symmetric and positive semidefinite, within rounding: the realized covariance on {listing(repaired)}."
    )
    return result, [Notice("realized_covariance_repaired", detail)] if repaired else []
