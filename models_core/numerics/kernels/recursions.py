"""NumPy cannot vectorise these two small linear recursions. Each also gives its own adjoint, when run in reverse."""

from models_core.numerics.arrays import Matrix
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
