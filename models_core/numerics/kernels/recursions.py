"""Small recursions that NumPy cannot vectorise. The two linear ones also give their adjoints, when run in reverse."""

import math

from numba import types, uint64

from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.kernels.compiler import kernel, read, write


@kernel(write(2), read(2))
def varying_recursion(path: Matrix, factors: Matrix) -> None:
    """Run path[t+1] += factors[t] * path[t] in place, element by element, down the rows of a (T, n) path."""
    for t in range(len(path) - 1):
        for i in range(path.shape[1]):
            path[t + 1, i] += factors[t, i] * path[t, i]


@kernel(write(2), read(2))
def vector_recursion(path: Matrix, matrix: Matrix) -> None:
    """Run path[t+1] += matrix @ path[t] in place, down the rows of a (T, n) path. The matrix is (n, n)."""
    for t in range(len(path) - 1):
        for i in range(len(matrix)):
            total = 0.0
            for j in range(len(matrix)):
                total += matrix[i, j] * path[t, j]
            path[t + 1, i] += total


@kernel(read(2), types.float64, write(1), write(1), write(2))
def exponential_means(values: Matrix, decay: float, totals: Vector, weights: Vector, out: Matrix) -> None:
    """Move k weighted sums through (T, k) values in place, skipping NaN. `out` gets their means before each row."""
    for t in range(uint64(len(values))):
        for i in range(uint64(len(totals))):
            out[t, i], seen = totals[i] / weights[i], values[t, i] == values[t, i]
            totals[i] = decay * totals[i] + values[t, i] if seen else totals[i]
            weights[i] = decay * weights[i] + 1.0 if seen else weights[i]


@kernel(read(1), read(1), write(1))
def student_tails(squares: Vector, dofs: Vector, out: Vector) -> None:
    """Put the sum of log(1 + squares / (dof - 2)) in `out`, for each dof. One logarithm serves 16 terms."""
    for place in range(len(dofs)):
        total, factor = 0.0, 1 / (dofs[place] - 2)
        for first in range(0, len(squares), 16):
            product = 1.0
            for t in range(uint64(first), uint64(min(first + 16, len(squares)))):
                product *= 1.0 + min(factor * squares[t], 1e19)
            total += math.log(product)
        out[place] = total
