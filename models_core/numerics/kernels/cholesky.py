"""Functions that factorise the symmetric matrices of one part of a tile, and solve with the factors.

A matrix is kept as the lower triangle of its blocks, row by row, and `count` blocks make its side. With Q = L L', the
array `factor` holds L in that way, and `pivots` holds the inverse of each block on its diagonal. Every loss here has a
slope in Q of the form L'^-1 N L^-1, which `factorise` and `unwhiten` find in n^3 operations for a diagonal N.
"""

from typing import Any

from models_core.numerics.arrays import Matrix
from models_core.numerics.kernels.blocks import (
    CELLS,
    SIDE,
    at,
    cholesky,
    fetch,
    half,
    identity_plus_both,
    less_product,
    lower,
    prefetch,
    put,
    times,
    transposed,
    zeros,
)
from models_core.numerics.kernels.compiler import helper

CORNER = 1e60
"""The end of a bordered matrix's diagonal. Any number would do that keeps the matrix positive definite."""


def block_count(order: int) -> int:
    """Return how many blocks make the side of a matrix of this order."""
    return -(-order // SIDE)


def place_of(i: Any, j: Any) -> Any:
    """Return the row of the array that holds the cell (i, j), for j <= i. It takes numbers or arrays of them."""
    return (i // SIDE * (i // SIDE + 1) // 2 + j // SIDE) * CELLS + i % SIDE * SIDE + j % SIDE


@helper
def first_block(i: int) -> int:
    """Return the index of the first block in row i."""
    return i * (i + 1) >> 1


@helper
def factorise(matrix: Matrix, count: int, factor: Matrix, pivots: Matrix) -> None:
    """Fill `factor` and `pivots`. They get NaN where the matrix is not positive definite."""
    for j in range(count):
        top = row = first_block(j)
        for i in range(j, count):
            rest = fetch(at(matrix, row + j))
            prefetch(at(matrix, row + i + 1 + j))
            for p in range(j):
                rest = less_product(rest, at(factor, row + p), transposed(at(factor, top + p)))
            if i == j:
                root, inverse = cholesky(rest)
                put(at(factor, row + j), root)
                put(at(pivots, j), inverse)
            else:
                put(at(factor, row + j), times(rest, transposed(lower(at(pivots, j)))))
            row += i + 1


@helper
def whiten(given: Matrix, count: int, factor: Matrix, pivots: Matrix, out: Matrix) -> None:
    """Put the lower triangle of N = I + L^-1 `given` L'^-1 in `out`, for a symmetric `given`, in n^3 operations.

    It finds the lower triangular T for which T L' + L T' is `given`. Then K = L^-1 T, and N = I + K + K'.
    """
    for j in range(count):
        top = row = first_block(j)
        for i in range(j, count):
            rest = fetch(at(given, row + j))
            prefetch(at(given, row + i + 1 + j))
            for p in range(j):
                rest = less_product(rest, at(out, row + p), transposed(at(factor, top + p)))
            for p in range(j + (i > j)):
                rest = less_product(rest, at(factor, row + p), transposed(at(out, top + p)))
            if i == j:
                rest = fetch(half(rest))
            put(at(out, row + j), times(rest, transposed(lower(at(pivots, j)))))
            row += i + 1
    for j in range(count):
        corner = first_block(j) + j
        for i in range(j, count):
            row, above = first_block(i), corner
            rest = fetch(at(out, row + j))
            for p in range(j, i):
                rest = less_product(rest, at(factor, row + p), at(out, above))
                above += p + 1
            put(at(out, row + j), times(lower(at(pivots, i)), rest))
        put(at(out, corner), identity_plus_both(at(out, corner)))


@helper
def solve_back(matrix: Matrix, count: int, factor: Matrix, pivots: Matrix) -> None:
    """Replace the lower triangle of a symmetric N by that of L'^-1 N."""
    for j in range(count):
        for i in range(count - 1, j - 1, -1):
            row = below = first_block(i)
            rest = fetch(at(matrix, row + j))
            for p in range(i + 1, count):
                below += p
                rest = less_product(rest, transposed(at(factor, below + i)), at(matrix, below + j))
            put(at(matrix, row + j), times(transposed(lower(at(pivots, i))), rest))


@helper
def unwhiten(matrix: Matrix, count: int, factor: Matrix, pivots: Matrix, diagonal: bool) -> None:
    """Replace the lower triangle of G L by that of the symmetric G, by Takahashi's recurrence.

    If `diagonal`, the blocks below the diagonal of G L are taken to be zeros, and are not read.
    """
    for j in range(count - 1, -1, -1):
        for i in range(count - 1, j - 1, -1):
            row, below = first_block(i), first_block(j + 1)
            rest = zeros() if diagonal and i > j else fetch(at(matrix, row + j))
            for p in range(j + 1, i + 1):
                rest = less_product(rest, at(matrix, row + p), at(factor, below + j))
                below += p + 1
            for p in range(i + 1, count):
                rest = less_product(rest, transposed(at(matrix, below + i)), at(factor, below + j))
                below += p + 1
            put(at(matrix, row + j), times(rest, lower(at(pivots, j))))
