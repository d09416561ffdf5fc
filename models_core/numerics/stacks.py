"""Arithmetic on a stack of T symmetric matrices, such as a model's one-step forecasts. It is packed, as (T, m)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from models_core.numerics.arrays import Array, Cube, Index, Mask, Matrix, Vector, triangle
from models_core.numerics.kernels.blocks import CELLS, SIDE
from models_core.numerics.kernels.cholesky import CORNER, block_count, place_of
from models_core.numerics.kernels.simd import PART, scratch
from models_core.numerics.kernels.stacks import add_scaled, bordered_factors, scale_in_place

_BLOCK_CELLS = 2**18


def blocks_of_rows(rows: int, n_assets: int) -> list[slice]:
    """Cut so many rows into blocks whose stacks are small, but worth a call of a kernel."""
    step = 16 * max(2 * _BLOCK_CELLS // (16 * n_assets * (n_assets + 1)), 1)
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def empty_stack(rows: int, n_assets: int) -> Matrix:
    """Return room for so many matrices."""
    return np.empty((rows, n_assets * (n_assets + 1) // 2))


@lru_cache(maxsize=16)
def diagonal_places(n_elements: int) -> Index:
    """Return where the diagonal lies among the elements of a packed matrix."""
    return np.arange(1, int((2 * n_elements) ** 0.5) + 1).cumsum() - 1


def variances_in(stack: Array) -> Array:
    """Return the (..., k) diagonals of (..., m) packed matrices."""
    return stack.take(diagonal_places(stack.shape[-1]), axis=-1)


def rescale(stack: Array, scales: Array) -> Array:
    """Multiply contiguous (..., m) packed matrices on both sides by the (..., k) diagonals, in place. Return them."""
    m, k = stack.shape[-1], scales.shape[-1]
    scale_in_place(stack.reshape(-1, m, copy=False), np.ascontiguousarray(scales.reshape(-1, k)))
    return stack


def add_rescaled(total: Array, stack: Array, scales: Array) -> None:
    """Add to `total` what `rescale` would make of the stack, or of one matrix for all the rows."""
    m, k = stack.shape[-1], scales.shape[-1]
    add_scaled(stack.reshape(-1, m), np.ascontiguousarray(scales.reshape(-1, k)), total.reshape(-1, m, copy=False))


def among_seen(stack: Matrix, seen: Mask) -> Matrix:
    """Do what `of_seen_assets` does: an asset that was not seen gets a variance of one, and no covariance."""
    if seen.all():
        return stack
    found = rescale(stack.copy(), 1.0 * seen)
    found[:, diagonal_places(stack.shape[1])] += ~seen
    return found


class Whitened(NamedTuple):
    """For each of T matrices H = L L', log|H| and some vectors L^-1 x, or NaN if H is not definite."""

    log_determinants: Vector
    vectors: Cube
    """Its shape is (T, n, k)."""

    @property
    def losses(self) -> Vector:
        """Return each log|H| plus the sum of its vectors' x' H^-1 x."""
        flat = self.vectors.reshape(len(self.vectors), -1)
        return self.log_determinants + np.vecdot(flat, flat)


@lru_cache(maxsize=4)
def _places(order: tuple[int, ...], n_vectors: int) -> tuple[Index, Index, Index, Index]:
    """Return the places of the elements, of the vectors below them, of the results, and of the rest of the diagonal."""
    k, rank = len(order), np.argsort(order)
    one, other = (rank[assets] for assets in triangle(k))
    diagonal, below = np.arange(SIDE * block_count(k + n_vectors)), k + np.arange(n_vectors)[:, None]
    diagonal = place_of(diagonal, diagonal)
    wanted = place_of(below, np.arange(k)).ravel()
    return place_of(np.maximum(one, other), np.minimum(one, other)), place_of(below, rank).ravel(), wanted, diagonal[k:]


def whiten(stack: Matrix, vectors: Cube, order: Index | None = None) -> Whitened:
    """Factorise each matrix, and solve for its (n, k) vectors. The results have the assets in this order, if any.

    The vectors are set below the matrix as further rows. Those rows of Cholesky's factor are then L^-1 x.
    """
    rows, n, k = vectors.shape
    places, below, wanted, corner = _places(tuple(range(k) if order is None else order.tolist()), n)
    count, found = block_count(k + n), Whitened(np.empty(rows), np.empty((rows, n, k)))
    matrix, factor = scratch(2, count * (count + 1) // 2 * CELLS, PART)
    matrix[corner] = CORNER
    given = np.ascontiguousarray(stack), np.ascontiguousarray(vectors.reshape(rows, n * k))
    room = matrix, factor, scratch(count * CELLS, PART)
    bordered_factors(*given, places, below, wanted, count, *room, found[0], found[1].reshape(rows, n * k))
    return found
