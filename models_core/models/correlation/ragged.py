"""The matrix recursion's target and likelihood on a window with gaps.

A matrix whose every pair is estimated on its own overlap is not positive definite, so none is ever used as a result.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from models_core.models.correlation.layout import Elements, Inputs, Realized
from models_core.models.correlation.likelihood import MatrixLikelihood, student_constant, student_slope
from models_core.models.correlation.shrinkage import shrunk_correlation
from models_core.models.correlation.sweep import Sweep
from models_core.models.drivers import Driver
from models_core.models.young import credibility
from models_core.numerics.arrays import (
    Cube,
    Mask,
    Matrix,
    Vector,
    diagonal,
    is_positive_definite,
    outer,
    second_moment,
    to_correlation,
)
from models_core.numerics.gaps import ConditionalRows, expected_matrix, mean_of_seen, negative_part

_NEARLY_COMPLETE = 0.9
"""Assets with this share of the most values that any has are estimated together. The others follow one by one."""
_RIDGES = np.append(0.0, np.logspace(-3, 4, 29))
"""The prior variances of a young asset's slopes, in total and relative to its residual variance."""
_LONGEST_REGRESSION = 750


def _of_nearly_complete(series: Matrix, shrink: bool) -> tuple[Matrix, Matrix]:
    """Return the second moment of series with few gaps, and the series with those filled, by the EM algorithm."""
    rows = series[~np.isnan(series).all(axis=1)]
    filled, left, share = np.nan_to_num(rows), np.zeros((rows.shape[1],) * 2), np.isnan(rows).mean(axis=0).max()
    shrink = shrink or not is_positive_definite(to_correlation(second_moment(filled)), 1e-8)

    def moment() -> Matrix:
        plain = second_moment(filled)
        return (shrunk_correlation(filled) * outer(np.sqrt(diagonal(plain))) if shrink else plain) + left

    # Each step leaves about the missing share of the error before it.
    for _ in range(int(np.clip(np.ceil(np.log(1e-3) / np.log(share)), 1, 12)) if share else 0):
        expected = ConditionalRows(rows, moment())
        filled, left = expected.means, expected.total_covariance() / len(rows)
    return (covariance := moment()), ConditionalRows(series, covariance).means


def _ridge(older: Matrix, target: Vector) -> Vector:
    """Return ridge slopes, averaged over the penalties by their marginal likelihood.

    No penalty may spend more than a third of the rows, since with more assets than rows a perfect fit is always there.
    """
    rows, count = older.shape
    wide = count > rows
    values, vectors = np.linalg.eigh(older @ older.T if wide else older.T @ older)
    kept = values > 1e-9 * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    projected = vectors.T @ target if wide else vectors.T @ (older.T @ target) / np.sqrt(values)
    gains = np.outer(_RIDGES / count, values)
    shares = gains / (1 + gains)
    losses = rows * np.log(np.maximum(target @ target - shares @ projected**2, 1e-300)) + np.log1p(gains).sum(axis=1)
    losses[shares.sum(axis=1) > rows / 3] = np.inf
    weights = np.exp((losses.min() - losses) / 2)
    fitted = weights @ shares / weights.sum() * projected
    return older.T @ (vectors @ (fitted / values)) if wide else vectors @ (fitted / np.sqrt(values))


def _slopes(older: Matrix, target: Vector, covariance: Matrix) -> Vector:
    """Regress an asset on the older ones: first on their mean, drawn toward the typical slope, and then on each."""
    rows, count = older.shape
    market = older.mean(axis=1)
    slope = market @ target / max(market @ market, 1e-12)
    if count > 1:
        shared = (covariance.sum() - covariance.trace()) / (count * (count - 1))
        typical = (
            max(shared, 0.0) / max(covariance.mean(), 1e-12) * np.sqrt(np.mean(target**2) / (np.mean(older**2) + 1e-12))
        )
        slope = typical + float(credibility(np.array(rows))) * (slope - typical)
    return slope / count + _ridge(older, target - slope * market)


def ragged_covariance(series: Matrix, assets: Sequence[str], shrink: bool = False) -> Matrix:
    """Estimate the covariance of series with gaps by regressing each asset on the older ones (Stambaugh, 1997).

    With slopes b on older assets whose covariance is C, an asset's covariance with them is C b, and its variance is
    b' C b plus what the regression leaves. So the result is positive definite whatever the gaps.

    Args:
        series: The (T, k) series, with a mean of zero and NaN for a gap.
        assets: Their names, which order assets of the same age so that the columns' order does not matter.
        shrink: Whether to shrink the oldest assets' correlations nonlinearly. A singular matrix is shrunk regardless.

    Returns:
        The (k, k) covariance, in the squared units of the series.
    """
    counts, size = (~np.isnan(series)).sum(axis=0), np.sqrt(mean_of_seen(series**2))
    order = np.lexsort((np.array(assets), -counts))
    filled, oldest = (series / size)[:, order], int((counts >= _NEARLY_COMPLETE * counts.max()).sum())
    covariance = np.zeros((len(order), len(order)))
    covariance[:oldest, :oldest], filled[:, :oldest] = _of_nearly_complete(filled[:, :oldest], shrink)
    for asset in range(oldest, len(order)):
        missing, known = np.isnan(filled[:, asset]), covariance[:asset, :asset]
        rows = np.flatnonzero(~missing)[-_LONGEST_REGRESSION if asset > _LONGEST_REGRESSION else 0 :]
        target = filled[rows, asset]
        slopes = _slopes(filled[rows, :asset], target, known)
        fitted = filled[:, :asset] @ slopes
        left = max(np.mean(target**2 - fitted[rows] ** 2), np.mean((target - fitted[rows]) ** 2), 1e-8)
        covariance[asset, :asset] = covariance[:asset, asset] = known @ slopes
        covariance[asset, asset] = slopes @ known @ slopes + left
        filled[missing, asset] = fitted[missing]
    back = np.argsort(order)
    return covariance[np.ix_(back, back)] * outer(size)


def expected_correlations(realized: Cube, seen: Mask) -> Cube:
    """Return each row's realized correlations, with every gap replaced by its expectation given the assets seen.

    The expectation is taken under the pairs' own means, made positive definite. Each result is positive semidefinite,
    and so is their mean.
    """
    correlations = realized / outer(np.sqrt(diagonal(realized)))
    usual = mean_of_seen(correlations)
    usual[np.isnan(usual)] = np.mean(usual[~np.isnan(usual) & ~np.eye(len(usual), dtype=bool)].tolist() or 0.0)
    if not is_positive_definite(usual, 1e-6):
        values, vectors = np.linalg.eigh(usual)
        usual = to_correlation((vectors * np.maximum(values, 0.01)) @ vectors.T)
    for row in np.flatnonzero(~seen.all(axis=1)):
        correlations[row] = to_correlation(expected_matrix(correlations[row], ~seen[row], usual, lambda: usual))
    return correlations


class RaggedLikelihood(MatrixLikelihood):
    """Each row adds the density of the assets that were seen on it, and a missing asset adds nothing.

    A missing outer product drives the recursion by its expectation under the target. That does not move with the
    parameters, so the gradient stays exact. `inputs` must hold `seen` and, for an equation of the residuals, `target`.
    """

    def __init__(
        self,
        drivers: Sequence[Driver],
        inputs: Inputs,
        elements: Elements,
        observed: Realized | None,
        correlation: bool,
    ) -> None:
        assert inputs.seen is not None
        self._seen, self._raw = inputs.seen, inputs.residuals
        zero_filled = inputs if inputs.residuals is None else replace(inputs, residuals=np.nan_to_num(inputs.residuals))
        super().__init__(drivers, zero_filled, elements, observed, correlation)
        self._of_returns, self.vectors = drivers[: len(self.vectors)], []
        for index, driver in enumerate(self._of_returns):
            if driver.negative:
                means, variances = self._falls
                self.means[index] = (
                    elements.moment(means) + variances.mean(axis=0)[elements.rows] * elements.on_diagonal
                )

    @cached_property
    def _expected(self) -> ConditionalRows:
        assert self._raw is not None and self.inputs.target is not None
        return ConditionalRows(self._raw, self.inputs.target)

    @cached_property
    def _falls(self) -> tuple[Matrix, Matrix]:
        """The mean and the variance of each residual's negative part."""
        means, variances = negative_part(self._expected.means, self._expected.variances())
        return np.where(self._seen, np.minimum(self.residuals, 0), means), variances * ~self._seen

    def _products(self, driver: Driver) -> Matrix:
        rows, columns = self.elements.rows, self.elements.columns
        if not driver.negative:
            return self._expected.products(rows, columns)
        means, variances = self._falls
        return means[:, rows] * means[:, columns] + variances[:, rows] * self.elements.on_diagonal

    @cached_property
    def sweep(self) -> Sweep:
        """Lay out the data, with the expected outer products as stored drivers, and with the cells that were seen."""
        return self._laid_out(list(map(self._products, self._of_returns)), [1.0 * self._seen])

    def student_terms(self, dof: float) -> tuple[Vector | float, float]:
        """Return each day's constant and the slope of their sum, where each density is of the assets that were seen."""
        orders, assets = range(self.elements.order + 1), self.elements.rows[self.elements.on_diagonal]
        counts = self._seen[:, assets].reshape(self.days, -1, self.elements.order).sum(axis=2)
        constants = np.array([student_constant(dof, order) for order in orders])
        slopes = np.array([student_slope(dof, order) for order in orders])
        return constants[counts].sum(axis=1), float(slopes[counts].sum())
