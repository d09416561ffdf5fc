"""Diagnostics say how well a model's one-step forecasts fit its own window. The same code judges every model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri

from models_core.arrays import Cube, Matrix, diagonal, pack, transposed
from models_core.correlation.likelihood import student_constant
from models_core.gaps import of_seen_assets
from models_core.models.contract import Dynamics
from models_core.models.two_steps import InSample
from models_core.panel import Panel

_LAGS = 15
_CRITICAL = chdtri(_LAGS, 0.05)
_BLOCK_CELLS = 2**17


def one_step_forecasts(dynamics: Dynamics, panel: Panel) -> Iterator[tuple[Panel, Cube, Dynamics]]:
    """Run a model through a panel in blocks of rows, which bounds the memory that the forecasts take.

    Yields:
        Each block of n rows, the (n, k, k) covariance forecasts made before each of them, and the model after them.
    """
    k = len(panel.assets)
    step = 16 * max(1, _BLOCK_CELLS // (16 * k * k))
    for first in range(0, len(panel), step):
        rows = panel[first : first + step]
        forecasts = np.empty((len(rows), k, k))
        dynamics = dynamics.advance(rows, forecasts)
        yield rows, forecasts, dynamics


@dataclass(frozen=True)
class Assessment:
    """An assessment holds a window's log-likelihood and diagnostics, and the model `after` the window's last row."""

    after: Dynamics
    log_likelihood: float | None
    """This is None if it was not computed, or if some forecast in the window is not positive definite."""
    diagnostics: dict[str, Any]


def whiten(factors: Cube, residuals: Matrix) -> Matrix:
    """Solve L z = e on every day at once, for (T, k, k) lower triangular factors L and (T, k) residuals e."""
    white = np.empty_like(residuals)
    for i in range(residuals.shape[1]):
        white[:, i] = (residuals[:, i] - np.einsum("tj,tj->t", factors[:, i, :i], white[:, :i])) / factors[:, i, i]
    return white


def _inverses(factors: Cube) -> Cube:
    """Return the inverse of each of a stack of lower triangular factors."""
    if factors.shape[1] < 12:  # A call for each day would cost more than the general routine wastes.
        return np.linalg.inv(factors)
    return np.array([lapack.dtrtri(factor.T)[0].T for factor in factors])


def assess(dynamics: Dynamics, panel: Panel) -> Assessment:
    """Compute the log-likelihood and its parts, and test the standardised residuals.

    For a model of returns the likelihood is Gaussian or Student-t. For a model of realized covariance it is the Wishart
    quasi-likelihood, -(log|M| + tr(M^-1 RC)) / 2 a day with M the forecast, and the residuals are RC whitened by M.
    Whitening uses the Cholesky factor with the assets in the order of their names.

    Args:
        dynamics: The model in its state before the panel's first row.
        panel: The window.

    Returns:
        The assessment. Its diagnostics are `log_likelihood_parts`, which splits the likelihood between variances and
        correlations, and `residuals`, which is None for 60 rows or fewer. They are empty if there is no likelihood.
    """
    k, order = len(panel.assets), np.argsort(panel.assets)
    of_returns, dof = dynamics.describes == "returns", dynamics.dof
    table = "returns" if of_returns else "realized_covariance"
    cells = int(panel.seen(table).sum())
    constant = cells * np.log(2 * np.pi) * of_returns
    joint, marginal, after = constant, constant, dynamics
    residuals: list[Matrix] = []
    constants = np.array([student_constant(dof, count) for count in range(k + 1)] if dof else [])

    def in_order(matrices: Cube) -> Cube:
        return matrices if (np.diff(order) > 0).all() else matrices.take(order, axis=1).take(order, axis=2)

    for rows, forecasts, after in one_step_forecasts(dynamics, panel):  # noqa: B007
        if np.isnan(joint):
            continue
        seen = rows.seen(table)
        forecasts = of_seen_assets(forecasts, seen)
        try:
            factors = np.linalg.cholesky(in_order(forecasts))
        except np.linalg.LinAlgError:
            joint = np.nan
            continue
        variances = diagonal(forecasts)
        if of_returns:
            errors: Matrix = np.where(seen, rows.returns - dynamics.mean, 0.0)
            residuals.append(whiten(factors, errors[:, order]))
            squares, distance = errors**2, (residuals[-1] ** 2).sum(axis=1)
        else:
            inverse = _inverses(factors)
            residuals.append(
                np.vecdot(inverse @ in_order(of_seen_assets(rows.realized_covariance, seen, 0.0)), inverse)
            )
            squares, distance = np.where(seen, rows.realized_variance, 0.0), residuals[-1].sum(axis=1)
        if dof is not None:
            distance = (dof + (counts := seen.sum(axis=1))) * np.log1p(distance / (dof - 2)) + constants[counts]
        joint += 2 * np.log(diagonal(factors)).sum() + distance.sum()
        marginal += (np.log(variances) + squares / variances).sum()
    if not np.isfinite(joint):
        return Assessment(after, None, {})
    return _assessment(after, joint, marginal, np.concatenate(residuals) if cells == len(panel) * k else None)


def assess_known(after: Dynamics, known: InSample, panel: Panel) -> Assessment:
    """Return what `assess` would, from what the estimation left. `after` is the model after the window."""
    of_returns = after.describes == "returns"
    squares = (panel.returns - after.mean) ** 2 if of_returns else panel.realized_variance
    shared = squares.size * np.log(2 * np.pi) * of_returns + np.log(known.variances).sum()
    return _assessment(after, shared + known.loss, shared + (squares / known.variances).sum(), known.white)


def _assessment(after: Dynamics, joint: float, marginal: float, white: Matrix | None) -> Assessment:
    """Take minus twice the joint and the marginal log-likelihoods, and the whitened residuals if none is missing."""
    parts = {"variance": float(-marginal / 2), "correlation": float((marginal - joint) / 2)}
    tests = None if white is None or len(white) <= 4 * _LAGS else _residual_tests(white, after.describes == "returns")
    return Assessment(after, float(-joint / 2), {"log_likelihood_parts": parts, "residuals": tests})


def _residual_tests(white: Matrix, of_returns: bool) -> dict[str, Any]:
    """Return the shares of series that pass at 5%: a variance of one, and Ljung-Box on squares and cross products."""
    days, series = len(white), transposed(white)
    squares = series**2 if of_returns else series
    unit = np.abs(squares.mean(axis=1) - 1) <= 1.96 * squares.std(axis=1) / days**0.5
    lags, room = np.arange(_LAGS + 1), np.empty(white.shape)

    def lagged_sums(lag: int) -> Matrix:
        """Return the sum of each tested series' products with its own lag.

        For z[i] z[j], one matrix product gives all the pairs.
        """
        if not of_returns:
            return np.vecdot(series[:, lag:], series[:, : days - lag])
        lagged = np.multiply(white[lag:], white[: days - lag], out=room[lag:])
        return lagged.T @ lagged

    sums = np.array([lagged_sums(lag) for lag in range(_LAGS + 1)])
    centre = (pack(white.T @ white) / days if of_returns else series.mean(axis=1)) ** 2
    covariances = (pack(sums) if of_returns else sums) / (days - lags)[:, None] - centre
    statistic = (days + 2) / days * (days - lags[1:]) @ (covariances[1:] / np.maximum(covariances[0], 1e-300)) ** 2
    return {
        "unit_variance_share": float(unit.mean()),
        "ljung_box_share": float((statistic <= _CRITICAL).mean()),
        "ljung_box_lags": _LAGS,
    }
