"""A missing value brings no news, so a recursion replaces it by its expectation, given the values that were seen."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr

from models_core.numerics.arrays import Array, Cube, Index, Mask, Matrix, Vector, diagonal, outer
from models_core.numerics.kernels.columns import carry_forward
from models_core.numerics.unlocked import upper_factor
from models_core.utils.errors import listing


def runs(missing: Mask) -> Iterator[tuple[slice, bool]]:
    """Cut a (T, k) mask's rows into stretches without a gap and single rows with one. Yield each, and which it is.

    Which code a row meets then depends on that row alone, so rows give the same bits one by one as all at once.
    """
    start = 0
    for row in np.flatnonzero(missing.any(axis=1)).tolist() if np.count_nonzero(missing) else ():
        if row > start:
            yield slice(start, row), False
        yield slice(row, start := row + 1), True
    if start < len(missing):
        yield slice(start, len(missing)), False


def worst_first(names: tuple[str, ...], gaps: Mask) -> tuple[tuple[str, ...], str]:
    """Return the columns that have gaps, from the most to the fewest, and a list of them with their counts."""
    counts = gaps.sum(axis=0)
    order = [index for index in np.argsort(-counts, kind="stable").tolist() if counts[index]]
    return tuple(names[index] for index in order), listing(f"{names[index]} ({counts[index]})" for index in order)


def with_gaps_at(values: Array, cells: Mask, square: bool) -> Array:
    """Return a copy with NaN in the (T, k) cells, or in those rows and columns of `square` matrices."""
    values = values.copy()
    values[cells] = np.nan
    if square:
        values.swapaxes(1, 2)[cells] = np.nan
    return values


def latest_marked(cells: Mask) -> Index:
    """Return, for each cell, the latest row up to it that is marked in its column, or -1."""
    return np.maximum.accumulate(np.where(cells, np.arange(len(cells))[:, None], -1), axis=0)


def at_rows(values: Array, rows: Index) -> Array:
    """Return each column's values at these rows of it, with NaN for a row of -1."""
    return np.where(rows < 0, np.nan, np.take_along_axis(values, np.maximum(rows, 0), axis=0))


def previous_values(values: Array) -> Array:
    """Return each column's last value before each row, or NaN."""
    previous = np.empty(values.shape)
    previous[:1] = np.nan
    carry_forward(np.ascontiguousarray(values, dtype=np.float64), previous)
    return previous


def mean_of_seen(values: Array, axis: int = 0, otherwise: float = np.nan) -> Array:
    """Return the mean along an axis of the values that are not NaN, or `otherwise` where there is none."""
    # NumPy's own reductions are slow along short rows.
    totals = np.einsum("ij->i" if axis else "ij->j", values) if values.ndim == 2 else values.sum(axis=axis)
    if values.shape[axis] and not np.isnan(totals).any():
        return totals / values.shape[axis]
    missing = np.isnan(values)
    counts = (~missing).sum(axis=axis)
    return np.where(counts > 0, np.where(missing, 0.0, values).sum(axis=axis) / np.maximum(counts, 1), otherwise)


def falls_of(returns: Matrix, level: Vector | float = 0.0) -> Array:
    """Return 1 where a return is below `level` and 0 where it is not. A missing one gets its expectation, a half."""
    falls = (returns < level).astype(np.float64)
    falls[np.isnan(returns)] = 0.5
    return falls


def of_seen_assets(matrices: Cube, seen: Mask, variance: float = 1.0) -> Cube:
    """Return (T, k, k) matrices in which an asset that was not seen has this variance and no covariance.

    With a variance of one, a determinant or an inverse is that of the seen assets alone.
    """
    if seen.all():
        return matrices
    return np.where(seen[:, :, None] & seen[:, None, :], matrices, variance * np.eye(seen.shape[1]))


def _regression(covariance: Matrix, missing: Mask, anchor: Callable[[], Matrix]) -> tuple[Matrix, Matrix]:
    """Return the slopes of the missing assets on the seen ones, (missing, seen), and the covariance of what is left.

    Where `covariance` is not positive definite, the correlations of `anchor` stand in for its own.
    """
    seen, unseen = np.flatnonzero(~missing), np.flatnonzero(missing)
    if not len(seen):
        return np.zeros((len(unseen), 0)), covariance

    def attempt(matrix: Matrix) -> tuple[Matrix, Matrix, bool]:
        rows = matrix.take(seen, axis=0)
        cross = rows.take(unseen, axis=1)
        factor = upper_factor(rows.take(seen, axis=1))
        solved = cross if factor is None else lapack.dpotrs(factor, cross)[0]
        left = matrix.take(unseen, axis=0).take(unseen, axis=1) - cross.T @ solved
        return solved.T, (left + left.T) / 2, factor is not None and bool((left.diagonal() > 0).all())

    slopes, left, definite = attempt(covariance)
    if not definite:
        slopes, left, _ = attempt(anchor() * outer(np.sqrt(np.abs(diagonal(covariance))) + 1e-150))
    return slopes, left


def conditional_moments(values: Vector, covariance: Matrix, anchor: Callable[[], Matrix]) -> tuple[Vector, Matrix]:
    """Return the mean and covariance of a Gaussian vector, given those of its `values` that are not NaN.

    Args:
        values: The (k,) vector, whose unconditional mean is zero.
        covariance: Its (k, k) covariance.
        anchor: Gives positive definite correlations. It is called only if `covariance` is not positive definite.

    Returns:
        The (k,) vector with its gaps filled by their means, and the covariance of the missing elements alone.
    """
    missing, mean = np.isnan(values), values.copy()
    slopes, left = _regression(covariance, missing, anchor)
    mean[missing] = slopes @ values[~missing]
    return mean, left


def negative_part(mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of min(x, 0), for a Gaussian x with this mean and a positive variance."""
    deviation = np.sqrt(np.maximum(variance, 1e-300))
    ratio = np.clip(mean / deviation, -30, 30)
    below, density = ndtr(-ratio), np.exp(-(ratio**2) / 2) / np.sqrt(2 * np.pi)
    first = mean * below - deviation * density
    return first, np.maximum((mean**2 + variance) * below - mean * deviation * density - first**2, 0.0)


def expected_matrix(realized: Matrix, missing: Mask, expected: Matrix, anchor: Callable[[], Matrix]) -> Matrix:
    """Return the expectation of a Wishart matrix with mean `expected`, given its block for the assets that were seen.

    With B the slopes of the missing assets on the seen ones, V the covariance that they leave and S the seen block, the
    missing rows are B S and the missing block is B S B' + V. The result is positive semidefinite if S is.
    """
    (slopes, left), seen = _regression(expected, missing, anchor), ~missing
    cross, result = slopes @ realized[np.ix_(seen, seen)], realized.copy()
    block = cross @ slopes.T
    result[np.ix_(missing, seen)], result[np.ix_(seen, missing)] = cross, cross.T
    result[np.ix_(missing, missing)] = (block + block.T) / 2 + left
    return result


class ConditionalRows:
    """The conditional moments of many rows with gaps, all under one positive definite covariance.

    Rows with the same gaps share their work, and the precision matrix makes that work small where few values are
    missing.

    Attributes:
        means: The (T, k) rows, with each gap filled by its conditional mean.
        patterns: For each pattern of gaps, its rows, its missing assets, and their conditional covariance.
    """

    def __init__(self, series: Matrix, covariance: Matrix) -> None:
        missing, scale = np.isnan(series), np.sqrt(diagonal(covariance))
        self.means = np.where(missing, 0.0, series)
        self.patterns: list[tuple[Index, Index, Matrix]] = []
        groups: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(missing.any(axis=1)).tolist():
            groups.setdefault(missing[row].tobytes(), []).append(row)
        if not groups:
            return
        precision = np.linalg.inv(covariance / outer(scale)) / outer(scale)
        for members in groups.values():
            rows, unseen = np.array(members), np.flatnonzero(missing[members[0]])
            left = np.linalg.inv(precision[np.ix_(unseen, unseen)])
            self.means[np.ix_(rows, unseen)] = -(self.means[rows] @ precision[:, unseen]) @ left
            self.patterns.append((rows, unseen, (left + left.T) / 2))

    def total_covariance(self) -> Matrix:
        """Return the sum over the rows of their conditional covariances, (k, k)."""
        total = np.zeros((self.means.shape[1],) * 2)
        for rows, unseen, left in self.patterns:
            total[np.ix_(unseen, unseen)] += len(rows) * left
        return total

    def variances(self) -> Matrix:
        """Return each value's conditional variance, (T, k), which is zero where it was seen."""
        variances = np.zeros_like(self.means)
        for rows, unseen, left in self.patterns:
            variances[np.ix_(rows, unseen)] = left.diagonal()
        return variances

    def products(self, first: Index, second: Index) -> Matrix:
        """Return the expectation of x[first[e]] x[second[e]] on each row, (T, elements)."""
        products, k = self.means[:, first] * self.means[:, second], self.means.shape[1]
        for rows, unseen, left in self.patterns:
            place = np.full(k, -1)
            place[unseen] = np.arange(len(unseen))
            both = np.flatnonzero((place[first] >= 0) & (place[second] >= 0))
            products[np.ix_(rows, both)] += left[place[first[both]], place[second[both]]]
        return products
