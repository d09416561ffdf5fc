"""Ledoit and Wolf's analytical nonlinear shrinkage (2020), which also allows more assets than rows."""

import numpy as np

from models_core.numerics.arrays import Matrix, Vector, second_moment, to_correlation

_ROOT5 = 5**0.5


def _hilbert(x: Matrix) -> Matrix:
    """Return the Hilbert transform of the Epanechnikov kernel. Far out its terms cancel, and a series takes over."""
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = 1 / (x * x)
        result = -(1 + inverse * (1 + 15 / 7 * inverse)) / (np.pi * x)
        near = x[close := np.abs(x) < 50]
        bend = np.nan_to_num((1 - near**2 / 5) * np.log(np.abs((_ROOT5 - near) / (_ROOT5 + near))))
    result[close] = -3 / (10 * np.pi) * near + 3 / (4 * _ROOT5 * np.pi) * bend
    return result


def shrunk_eigenvalues(values: Vector, rows: int) -> Vector:
    """Shrink the eigenvalues of a sample covariance, using a kernel estimate of their density.

    Args:
        values: The k sample eigenvalues, in rising order.
        rows: The effective number of observations. Where the matrix is singular, its rank (at least 12) is used.

    Returns:
        The k shrunk eigenvalues, each in the place of the one that it replaces. The zero ones share one positive value.
    """
    k, kept = len(values), values[values > 1e-9 * values[-1]]
    rows = rows if len(kept) == k else max(len(kept), 12)
    width = rows ** (-1 / 3) * kept
    x = (kept[:, None] - kept) / width
    density = 3 / (4 * _ROOT5) * np.maximum(1 - x * x / 5, 0) @ (1 / width) / len(kept)
    transform, ratio = _hilbert(x) @ (1 / width) / len(kept), k / rows
    if len(kept) == k:
        return kept / ((np.pi * ratio * kept * density) ** 2 + (1 - ratio - np.pi * ratio * kept * transform) ** 2)
    at_zero = _hilbert(-(kept / width)[None])[0] @ (1 / width) / len(kept)
    null = np.full(k - len(kept), len(kept) / (np.pi * (k - len(kept)) * at_zero))
    return np.concatenate([null, 1 / (np.pi**2 * kept * (density**2 + transform**2))])


def shrunk_correlation(series: Matrix) -> Matrix:
    """Return the nonlinearly shrunk (k, k) correlation matrix of a (T, k) series with a mean of zero."""
    values, vectors = np.linalg.eigh(to_correlation(second_moment(series)))
    vectors *= np.sqrt(shrunk_eigenvalues(values, len(series) - 1))
    return to_correlation(vectors @ vectors.T)


def shrunk_correlation_by_rows(series: Matrix) -> tuple[Matrix, Vector]:
    """Return the same matrix for a series with more assets than rows, with no array of assets by assets.

    Returns:
        V, (k, up to T), and the weights w, such that the correlations off the diagonal are those of V diag(w) V'.
    """
    rows, k = series.shape
    unit = series / np.sqrt(np.einsum("ti,ti->i", series, series))
    values, vectors = np.linalg.eigh(unit @ unit.T)
    rank = int((values > 1e-9 * values[-1]).sum())
    shrunk = shrunk_eigenvalues(np.append(np.zeros(k - rank), values[-rank:]), rows - 1)
    vectors, weights = unit.T @ (vectors[:, -rank:] / np.sqrt(values[-rank:])), shrunk[-rank:] - shrunk[0]
    vectors /= np.sqrt(np.einsum("ij,ij,j->i", vectors, vectors, weights) + shrunk[0])[:, None]
    return vectors, weights
