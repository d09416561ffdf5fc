"""An asset's usual move is measured in a way that a few wild values hardly change."""

import numpy as np

from models_core.data.findings.strips import Values, by_strips
from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.kernels.columns import trailing_means

_RECENT = 60
_FEWEST = 15
"""With fewer earlier moves than this, an asset has no usual move of its own."""
NOTHING = 1e-10
"""A smaller move than this is the rounding of a price that stood still."""
_TO_DEVIATION = 2.1
"""A standard deviation is this many geometric means of daily returns' sizes. For a normal distribution it is 1.9."""


def typical_sizes(values: Matrix) -> Matrix:
    """Return the geometric mean size of the moves in the 60 rows before each cell, or NaN where there are too few."""
    sizes, means = np.abs(values, order="C"), np.full(values.shape, np.nan)
    sizes[~((sizes > NOTHING) & (sizes < np.inf))] = np.nan
    trailing_means(np.log(sizes, out=sizes), _RECENT, _FEWEST, np.zeros((2, values.shape[1])), means)
    return np.exp(means, out=means)


def usual_moves(returns: Matrix) -> Matrix:
    """Return about one standard deviation of the returns in the 60 rows before each cell, or NaN."""
    return _TO_DEVIATION * typical_sizes(returns)


def _own_move(returns: Matrix) -> Matrix:
    sizes = np.abs(returns)
    moved = sizes > NOTHING
    counts = moved.sum(axis=0)
    own = _TO_DEVIATION * np.exp(np.log(np.where(moved, sizes, 1.0)).sum(axis=0) / np.maximum(counts, 1))
    return np.where(counts >= _FEWEST, own, np.nan)


def overall_moves(returns: Values) -> Matrix:
    """Return a (1, k) stand-in for the usual moves: each asset's over all the rows, or else twice the others'."""
    known = ~np.isnan(own := by_strips(_own_move, returns))
    return np.where(known, own, 2 * np.median(own[known]) if known.any() else np.nan)[None]


def usual_near(returns: Vector, row: int) -> float:
    """Return one asset's usual move in the 60 rows on either side of a row, or 2% if it has too few there."""
    near = returns[max(row - _RECENT, 0) : row + _RECENT, None]
    return float(np.nan_to_num(_own_move(near)[0], nan=0.02))
