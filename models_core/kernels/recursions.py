"""Two small linear recursions that NumPy cannot vectorise. Each also gives its own adjoint, when run in reverse."""

from models_core.arrays import Matrix
from models_core.kernels.compiler import kernel, read, write


@kernel(write(2), read(2))
def varying_recursion(path: Matrix, factors: Matrix) -> None:
    """path[t+1] += factors[t] o path[t], in place."""
    for t in range(len(path) - 1):
        for i in range(path.shape[1]):
            path[t + 1, i] += factors[t, i] * path[t, i]


@kernel(write(2), read(2))
def vector_recursion(path: Matrix, matrix: Matrix) -> None:
    """path[t+1] += matrix @ path[t], in place."""
    for t in range(len(path) - 1):
        for i in range(len(matrix)):
            total = 0.0
            for j in range(len(matrix)):
                total += matrix[i, j] * path[t, j]
            path[t + 1, i] += total
