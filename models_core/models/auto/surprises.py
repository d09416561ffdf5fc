"""A row's surprise is the size of its returns, measured by the forecast that was made for it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from models_core.data.panel import Panel
from models_core.models.auto.combination import Combination
from models_core.models.factor.model import one_step_products
from models_core.numerics.arrays import Cube, Mask, Matrix, Vector
from models_core.utils.interrupts import stop_if_abandoned

_BLOCK_CELLS = 2**22


class Surprises(NamedTuple):
    """Each field has a squared return over its forecast variance for each of T rows, or NaN where there is none."""

    joint: Vector
    """The statistic r' H^-1 r / k, over the k assets that have a return."""
    least_variance: Vector
    """The same, of their minimum-variance portfolio."""
    equal_weights: Vector
    single: Matrix
    """The same, of each asset alone, (T, k)."""


def _products(matrices: Iterator[Matrix], residuals: Matrix) -> Iterator[tuple[Matrix, Vector, float]]:
    """Yield what `one_step_products` does, from each row's whole matrix."""
    for matrix, returns, seen in zip(matrices, residuals, ~np.isnan(residuals), strict=True):
        if seen.any():
            among = matrix if seen.all() else matrix[np.ix_(seen, seen)]
            sides = np.array([returns[seen], np.ones(len(among))]).T
            _, solved, failed = lapack.dposv(among.T, sides)
            yield sides.T @ solved * (np.nan if failed else 1.0), among.diagonal(), float(among.sum())


def _measure(measured: Iterator[tuple[Matrix, Vector, float]], residuals: Matrix) -> Surprises:
    blank, seen = np.full(len(residuals), np.nan), ~np.isnan(residuals)
    found = Surprises(blank, blank.copy(), blank.copy(), np.full(residuals.shape, np.nan))
    for (products, variances, total), row in zip(measured, np.flatnonzero(seen.any(axis=1)), strict=True):
        returns, ((joint, earned), (_, precision)) = residuals[row, seen[row]], products
        if precision > 0:
            found.joint[row], found.least_variance[row] = joint / len(returns), earned**2 / precision
            found.equal_weights[row], found.single[row, seen[row]] = returns.sum() ** 2 / total, returns**2 / variances
    return found


def investments_in(panel: Panel) -> Mask:
    """Return which assets are investments, or all of them if none is."""
    invested = np.array([asset not in panel.attributes.not_investments for asset in panel.assets])
    return invested if invested.any() else ~invested


def surprises_of(
    model: Combination, rows: Panel, out: Cube | None = None, judged: Mask | None = None
) -> tuple[Combination, Surprises]:
    """Advance a model of returns through some rows, and measure each by the forecast that was made before it.

    Args:
        model: The model before the rows.
        rows: The T rows.
        out: An optional (T, k, k) output for those forecasts. Without it, only a few are held at a time.
        judged: The assets to measure them on, unless that is all.
    """
    residuals, k = rows.returns - model.mean, len(model.mean)
    if judged is not None:
        residuals[:, ~judged] = np.nan
    if out is None and (lone := model.factor_model):
        path, after = lone.through(rows)
        return replace(model, members=(after,)), _measure(one_step_products(lone, path, residuals), residuals)

    def matrices() -> Iterator[Matrix]:
        nonlocal model
        step = max(_BLOCK_CELLS // k**2, 1)
        for first in range(0, len(rows), step):
            stop_if_abandoned()
            part = rows[first : first + step]
            block = np.empty((len(part), k, k)) if out is None else out[first : first + step]
            model = model.advance(part, block)
            yield from block

    found = _measure(_products(matrices(), residuals), residuals)
    return model, found
