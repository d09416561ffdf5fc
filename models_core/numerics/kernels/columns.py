"""Passes down the columns of a table with gaps, from which its returns are taken and its values are judged."""

from numba import types, uint64

from models_core.numerics.arrays import Matrix
from models_core.numerics.kernels.compiler import kernel, read, write


@kernel(read(2), write(2))
def carry_forward(values: Matrix, out: Matrix) -> None:
    """Give each row of `out` after its first the last values before that row that are not NaN."""
    for t in range(len(values) - 1):
        now, before, after = values[t], out[t], out[t + 1]
        for i in range(uint64(len(now))):
            after[i] = now[i] if now[i] == now[i] else before[i]


@kernel(read(2), types.int64, types.int64, write(2), write(2))
def trailing_means(values: Matrix, rows: int, fewest: int, sums: Matrix, out: Matrix) -> None:
    """Put in `out` the mean of the values that are not NaN in so many rows before each cell, if there are `fewest`.

    `sums` is two rows of zeros, for the running totals and counts. The other cells of `out` are left as they are.
    """
    totals, counts = sums[0], sums[1]
    for t in range(len(values)):
        means, new, old = out[t], values[t], values[max(t - rows, 0)]
        for i in range(uint64(len(new))):
            enters, leaves = new[i] == new[i], (t >= rows) & (old[i] == old[i])
            means[i] = totals[i] / counts[i] if counts[i] >= fewest else means[i]
            totals[i] += (new[i] if enters else 0.0) - (old[i] if leaves else 0.0)
            counts[i] += (1.0 if enters else 0.0) - (1.0 if leaves else 0.0)
