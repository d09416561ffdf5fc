"""Lay observations out as the matrix kernels want them: by element, in tiles of days."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from models_core.models.drivers import Driver, extend
from models_core.numerics.arrays import Cube, Index, Mask, Matrix, Vector, triangle
from models_core.numerics.kernels.matrix import scaled_tiles, weighted_sum
from models_core.numerics.kernels.simd import WIDTH, scratch


@dataclass(frozen=True)
class Realized:
    """A stack of (T, k, k) matrices, each to be multiplied on both sides by its row of the (T, k) `scales`.

    That is done only for the elements that are asked for, since the whole product would cost a composite fit more than
    its likelihood.
    """

    matrices: Cube
    scales: Matrix
    _tiles: dict[bytes, Cube] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def of(cls, matrices: Cube, variances: Matrix | None = None) -> "Realized":
        """Return the matrices divided on both sides by the roots of the (T, k) `variances`, if those are given."""
        scales = np.ones(matrices.shape[:2]) if variances is None else 1 / np.sqrt(variances)
        return cls(np.ascontiguousarray(matrices), np.ascontiguousarray(scales))

    def __len__(self) -> int:
        return len(self.scales)

    def __getitem__(self, rows: slice) -> "Realized":
        return Realized(self.matrices[rows], self.scales[rows])

    def at(self, elements: "Elements") -> Matrix:
        """Return the (T, m) values of the scaled matrices at these elements."""
        values, step = np.empty((len(self), len(elements))), 1 + 2**15 // len(elements)
        for days in (slice(first, first + step) for first in range(0, len(self), step)):  # To stay in the cache.
            scales = self.scales[days].take(elements.rows, axis=1) * self.scales[days].take(elements.columns, axis=1)
            np.multiply(elements.of(self.matrices[days]), scales, out=values[days])
        return values

    def tiles(self, elements: "Elements") -> Cube:
        """Return `at` as it would be `tiled`. The result is kept, since both sides of a model may read it."""
        if (key := elements.rows.tobytes() + elements.columns.tobytes()) not in self._tiles:
            tiles = scratch(-(-len(self) // WIDTH), len(elements), WIDTH)
            scaled_tiles(self.matrices, self.scales, elements.rows, elements.columns, tiles)
            self._tiles[key] = tiles
        return self._tiles[key]

    def total(self, weights: Vector, counted: Matrix | None = None) -> Matrix:
        """Return the (k, k) sum of the scaled matrices over the days, with (T,) weights.

        With the (T, k) mask `counted`, an element counts only on the days when both of its assets are marked.
        """
        lower = np.zeros(self.matrices.shape[1:])
        scales = self.scales if counted is None else np.ascontiguousarray(self.scales * counted)
        weighted_sum(self.matrices, scales, np.ascontiguousarray(weights), lower)
        return lower + np.tril(lower, -1).T

    @cached_property
    def mean(self) -> Matrix:
        """Return the (k, k) mean of the scaled matrices."""
        return self.total(np.ones(len(self))) / len(self)


@dataclass(frozen=True)
class Inputs:
    """The series that can drive a matrix equation over T rows."""

    residuals: Matrix | None = None
    """The residuals are (T, k), and standardised."""
    realized: Realized | None = None
    """Realized correlations, or standardised realized covariances."""
    falls: Matrix | None = None
    """A (T, k) table: 1 where the return was negative, 0 where it was not, and a half where it is missing."""
    target: Matrix | None = None
    """A (k, k) matrix that stands in for the residuals' mean outer product."""
    seen: Mask | None = None
    """In an estimation window with gaps, these (T, k) cells count in the likelihood."""

    def __len__(self) -> int:
        return len(next(table for table in (self.residuals, self.realized) if table is not None))

    def __getitem__(self, rows: slice) -> "Inputs":
        return Inputs(
            None if self.residuals is None else self.residuals[rows],
            None if self.realized is None else self.realized[rows],
            None if self.falls is None else self.falls[rows],
        )


@dataclass(frozen=True)
class Elements:
    """A recursion runs on these m places in a k x k matrix. They form packed matrices of `order` assets."""

    rows: Index
    columns: Index
    n_assets: int
    order: int

    @classmethod
    def full(cls, n_assets: int) -> "Elements":
        """Return the whole lower triangle, in packed order."""
        return cls(*triangle(n_assets), n_assets, n_assets)

    @classmethod
    def pairs(cls, assets: Sequence[str]) -> "Elements":
        """Return the three elements of each of the k - 1 pairs of a composite likelihood.

        The pairs are neighbours in the order of their names, so that the order of the columns does not matter.
        """
        chain = np.argsort(assets)
        first, second = chain[:-1], chain[1:]
        rows, columns = np.column_stack([first, second, second]), np.column_stack([first, first, second])
        return cls(rows.ravel().astype(np.int64), columns.ravel().astype(np.int64), len(assets), 2)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def on_diagonal(self) -> Mask:
        """Return an (m,) mask of the elements that lie on the diagonal."""
        return np.equal(self.rows, self.columns)

    def of(self, matrices: Cube) -> Matrix:
        """Return these elements of (..., k, k) matrices, with shape (..., m)."""
        return matrices.reshape(*matrices.shape[:-2], -1).take(self.rows * self.n_assets + self.columns, axis=-1)

    def each(self, weights: Matrix) -> Matrix:
        """Return (n, 1) or (n, m) weights as a contiguous array with a column for every element."""
        return weights.repeat(len(self), axis=1) if weights.shape[1] == 1 else np.ascontiguousarray(weights)

    def moment(self, series: Matrix) -> Vector:
        """Return these elements of the mean outer product of the rows of a (T, k) series."""
        if self.order == self.n_assets:
            return self.of(series.T @ series) / len(series)
        chain = series.take(np.append(self.rows[::3], self.rows[-1]), axis=1)
        own, joint = np.einsum("tk,tk->k", chain, chain), np.einsum("tk,tk->k", chain[:, :-1], chain[:, 1:])
        return np.column_stack([own[:-1], joint, own[1:]]).ravel() / len(series)

    def per_asset(self, by_row: Vector, by_column: Vector) -> Vector:
        """Return, for each asset, the sum of `by_row` over its row's elements and `by_column` over its column's."""
        both = np.bincount(self.rows, by_row, self.n_assets) + np.bincount(self.columns, by_column, self.n_assets)
        return both.astype(np.float64)

    def moment_slope(self, series: Matrix, slope: Vector) -> Matrix:
        """Turn a slope in `moment(series)` into one in the series."""
        k = self.n_assets
        spread = np.bincount(self.rows * k + self.columns, slope, k * k).reshape(k, k)
        return series @ (spread + spread.T) / len(series)


def tiled(tables: Sequence[Matrix], days: int) -> Cube:
    """Set tables of shape (days, n) side by side, and return them as (tiles, sum of n, WIDTH), padded with zeros."""
    whole, rest = divmod(days, WIDTH)
    tiles = scratch(whole + bool(rest), sum(table.shape[1] for table in tables), WIDTH)
    first = 0
    for table in tables:
        width = table.shape[1]
        part = tiles[:, first : first + width]
        part[:whole] = table[: days - rest].reshape(whole, WIDTH, width).transpose(0, 2, 1)
        part[whole:, :, :rest] = table[days - rest :].T
        first += width
    return tiles


def untiled(tiles: Cube, days: int) -> Matrix:
    """Undo `tiled`, and return one table of shape (days, sum of n) without the padding."""
    return tiles.transpose(0, 2, 1).reshape(len(tiles) * WIDTH, tiles.shape[1])[:days]


def vector_drivers(drivers: Sequence[Driver], residuals: Matrix | None) -> list[Matrix]:
    """Return the (T, k) series whose outer products drive the equation: the residuals, or their negative parts."""
    if residuals is None:
        return []
    return [np.minimum(residuals, 0) if d.negative else residuals for d in drivers if d.source == "returns"]


def joint_falls(falls: Matrix, elements: Elements) -> Matrix:
    """Return a (T, m) mask of where both of an element's assets fell, given the (T, k) mask of falls."""
    return falls[:, elements.rows] * falls[:, elements.columns]


def matrix_drivers(
    drivers: Sequence[Driver], inputs: Inputs, elements: Elements, recent: Matrix
) -> tuple[list[Matrix], Matrix]:
    """Return a (T, m) table for each realized driver, and `recent` after these rows.

    `recent` holds the realized elements of earlier rows, as far back as the drivers reach. An asymmetric driver counts
    only joint falls, and leaves the diagonal alone.
    """
    realized = [driver for driver in drivers if driver.source == "realized"]
    if not realized:
        return [], recent
    assert inputs.realized is not None
    history, recent = extend(recent, inputs.realized.at(elements))
    values = []
    for driver in realized:
        value = driver.over(history, len(inputs))
        if driver.negative:
            assert inputs.falls is not None
            value = value * (joint_falls(inputs.falls, elements) * ~elements.on_diagonal)
        values.append(value)
    return values, recent
