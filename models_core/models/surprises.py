"""A row's surprise is the size of its returns, measured by the forecast that was made for it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from models_core.arrays import Cube, Mask, Matrix, Vector
from models_core.interrupts import stop_if_abandoned
from models_core.models.combination import Combination
from models_core.models.factor import Factor, FactorForm
from models_core.panel import Panel

_BLOCK_CELLS = 2**22


class Surprises(NamedTuple):
    """Each field has a squared return over its forecast variance for each of T rows, or NaN where there is none."""

    joint: Vector
    """This is r' H^-1 r / k, over the k assets that have a return."""
    least_variance: Vector
    """This is of their minimum-variance portfolio."""
    equal_weights: Vector
    single: Matrix
    """This is of each asset alone, (T, k)."""


def _solve_dense(matrix: Matrix, seen: Mask, sides: Matrix) -> tuple[Matrix, Vector, float]:
    """Return H^-1 times the sides, H's diagonal and its sum, for the assets that were seen."""
    matrix = matrix if len(sides) == len(matrix) else matrix[np.ix_(seen, seen)]
    _, solved, failed = lapack.dposv(matrix.T, sides)
    return solved * np.nan if failed else solved, matrix.diagonal(), float(matrix.sum())


def _solve_form(form: FactorForm, seen: Mask, sides: Matrix) -> tuple[Matrix, Vector, float]:
    """Return the same by Woodbury's identity, with no matrix of assets by assets."""
    loadings, specific = form.loadings[seen], form.specific_variance[seen]
    weighted = loadings / specific[:, None]
    inner = np.eye(loadings.shape[1]) + loadings.T @ weighted
    solved = sides / specific[:, None] - weighted @ np.linalg.solve(inner, weighted.T @ sides)
    return solved, (loadings**2).sum(axis=1) + specific, float((loadings.sum(axis=0) ** 2).sum() + specific.sum())


def _measure(forecasts: Iterator[Matrix | FactorForm], residuals: Matrix) -> Surprises:
    blank = np.full(len(residuals), np.nan)
    found = Surprises(blank, blank.copy(), blank.copy(), np.full(residuals.shape, np.nan))
    for row, (forecast, seen) in enumerate(zip(forecasts, ~np.isnan(residuals), strict=True)):
        if not len(returns := residuals[row, seen]):
            continue
        sides = np.array([returns, np.ones(len(returns))]).T
        solved, variances, total = (
            _solve_form(forecast, seen, sides)
            if isinstance(forecast, FactorForm)
            else _solve_dense(forecast, seen, sides)
        )
        (joint, earned), (_, precision) = sides.T @ solved
        if precision > 0:
            found.joint[row], found.least_variance[row] = joint / len(returns), earned**2 / precision
            found.equal_weights[row], found.single[row, seen] = returns.sum() ** 2 / total, returns**2 / variances
    return found


def surprises_of(model: Combination, rows: Panel, out: Cube | None = None) -> tuple[Combination, Surprises]:
    """Advance a model of returns through some rows, and measure each by the forecast that was made before it.

    Args:
        model: The model before the rows.
        rows: The T rows.
        out: An optional (T, k, k) output for those forecasts. Without it, only a few are held at a time.
    """
    residuals, k, lone = rows.returns - model.mean, len(model.mean), model.members[0]
    if out is None and len(model.members) == 1 and isinstance(lone, Factor):
        return model.advance(rows), _measure(lone.one_step_forms(rows), residuals)

    def matrices() -> Iterator[Matrix]:
        nonlocal model
        step = max(_BLOCK_CELLS // k**2, 1)
        for first in range(0, len(rows), step):
            stop_if_abandoned()
            part = rows[first : first + step]
            block = np.empty((len(part), k, k)) if out is None else out[first : first + step]
            model = model.advance(part, block)
            yield from block

    found = _measure(matrices(), residuals)
    return model, found
