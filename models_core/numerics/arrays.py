"""The array aliases, and the few matrix helpers that every part needs.

A packed matrix is the lower triangle of a symmetric k x k matrix, row by row, in a vector of m = k (k + 1) / 2
elements.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Vector = Array
Matrix = Array
Cube = Array
"""A cube is a stack of matrices, usually of shape (T, k, k)."""
Index = NDArray[np.int64]
Mask = NDArray[np.bool_]
Dates = NDArray[Any]
"""Dates are `datetime64[D]`, `datetime64[s]`, or `int64` row numbers."""


@lru_cache(maxsize=16)
def triangle(n_assets: int) -> tuple[Index, Index]:
    """Return the rows and the columns of the lower triangle, row by row: the order of every packed matrix."""
    rows, columns = np.tril_indices(n_assets)
    return np.ascontiguousarray(rows, dtype=np.int64), np.ascontiguousarray(columns, dtype=np.int64)


@lru_cache(maxsize=16)
def _packed_positions(n_elements: int) -> Index:
    n_assets = int((2 * n_elements) ** 0.5)
    rows, columns = triangle(n_assets)
    positions = np.empty((n_assets, n_assets), dtype=np.int64)
    positions[rows, columns] = positions[columns, rows] = np.arange(n_elements)
    return positions


def pack(matrices: Array) -> Array:
    """Return the lower triangles of (..., k, k) matrices as vectors of shape (..., k (k + 1) / 2)."""
    rows, columns = triangle(matrices.shape[-1])
    return matrices.reshape(*matrices.shape[:-2], -1).take(rows * matrices.shape[-1] + columns, axis=-1)


def unpack(packed: Array) -> Array:
    """Return the symmetric (..., k, k) matrices whose lower triangles are `packed`, (..., k (k + 1) / 2)."""
    return packed.take(_packed_positions(packed.shape[-1]), axis=-1)


def transposed(table: Matrix) -> Matrix:
    """Return a contiguous copy of the transpose. A large table is copied in strips that fit the cache."""
    if table.size < 2**17:
        return table.T.copy()
    result = np.empty(table.shape[::-1])
    for first in range(0, len(table), 32):
        result[:, first : first + 32] = table[first : first + 32].T
    return result


def for_column_sums(values: Matrix) -> Matrix:
    """Return a narrow (T, k) table laid out by columns. NumPy is slow to reduce the columns of short rows."""
    return np.asfortranarray(values) if values.shape[1] <= 32 else values


def diagonal(matrices: Array) -> Array:
    """Return a read-only view of the diagonals of (..., k, k) matrices, with shape (..., k)."""
    return matrices.diagonal(0, -2, -1)


def outer(vectors: Array) -> Array:
    """Return the outer product of each of the (..., k) vectors with itself, with shape (..., k, k)."""
    return vectors[..., :, None] * vectors[..., None, :]


def to_correlation(covariances: Array) -> Array:
    """Scale (..., k, k) covariances to correlations, with a diagonal of exactly one."""
    correlations: Array = covariances / outer(np.sqrt(diagonal(covariances)))
    np.einsum("...ii->...i", correlations)[:] = 1.0
    return correlations


def second_moment(series: Matrix) -> Matrix:
    """Return the (k, k) mean outer product of the rows of a (T, k) series, without centring it."""
    moment = series.T @ series / len(series)
    return (moment + moment.T) / 2


def is_positive_definite(matrices: Array, margin: float = 0.0) -> bool:
    """Return whether every eigenvalue of every one of the (..., k, k) matrices exceeds `margin`."""
    try:
        factor = np.linalg.cholesky(matrices - margin * np.eye(matrices.shape[-1]) if margin else matrices)
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(diagonal(factor)).all())


def matrix_power(matrix: Matrix, exponent: float) -> Matrix:
    """Return a power of a symmetric matrix, which must be positive definite if the exponent is negative."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0) ** exponent) @ vectors.T
