"""Kernels that sample asynchronous prices. Asset i's ticks are times[starts[i]:ends[i]], in rising order."""

from models_core.numerics.arrays import Index, Matrix, Vector
from models_core.numerics.kernels.compiler import COUNTS, INDEX, kernel, read, write


@kernel(INDEX, read(1), INDEX, INDEX, INDEX, write(2), COUNTS)
def previous_tick(
    times: Index, prices: Vector, starts: Index, ends: Index, grid: Index, out: Matrix, stale: Index
) -> None:
    """Set out[g, i] to asset i's last price at or before grid[g], or to its first price if there is none.

    `stale` gains, for each asset, how many of the grid's intervals brought no tick.
    """
    for i in range(len(starts)):
        at = starts[i]
        for g in range(len(grid)):
            before = at
            while at + 1 < ends[i] and times[at + 1] <= grid[g]:
                at += 1
            out[g, i] = prices[at]
            stale[i] += g > 0 and at == before


@kernel(INDEX, COUNTS, INDEX, COUNTS)
def refresh_times(times: Index, at: Index, ends: Index, found: Index) -> int:
    """Fill `found` with the times by which every asset has traded again, and count them. `at` begins as `starts`."""
    for count in range(len(found)):
        latest = times[at[0]]
        for i in range(len(at)):
            latest = max(latest, times[at[i]])
        found[count] = latest
        for i in range(len(at)):
            while at[i] < ends[i] and times[at[i]] <= latest:
                at[i] += 1
            if at[i] == ends[i]:
                return count + 1
    return len(found)


@kernel(read(2), read(1), write(2))
def weighted_lags(returns: Matrix, weights: Vector, out: Matrix) -> None:
    """Add sum_h weights[h] returns[t-h] to out[t], for (T, k) returns. Rows before the first count as zero."""
    for t in range(len(returns)):
        for h in range(min(len(weights), t + 1)):
            for i in range(returns.shape[1]):
                out[t, i] += weights[h] * returns[t - h, i]
