"""Diagnostics say how well a model's one-step forecasts fit its own window. The same code judges every model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import chdtri

from models_core.data.panel import Panel
from models_core.models.contract import Dynamics, InSample
from models_core.models.correlation.likelihood import student_constant
from models_core.models.wishart import RealizedSizes, WishartFit, fit_wishart, variances_log_likelihood
from models_core.numerics.arrays import Cube, Index, Mask, Matrix, Vector, diagonal, pack, transposed, unpack
from models_core.numerics.gaps import of_seen_assets
from models_core.numerics.stacks import among_seen, variances_in, whiten

_LAGS = 15
_CRITICAL = chdtri(_LAGS, 0.05)


@dataclass(frozen=True)
class Assessment:
    """An assessment holds a window's log-likelihood and diagnostics, and the model `after` the window's last row."""

    after: Dynamics
    log_likelihood: float | None
    """None if it was not computed, or if some forecast in the window is not positive definite."""
    diagnostics: dict[str, Any]
    wishart: WishartFit | None = None


def _inverses(factors: Cube) -> Cube:
    """Return the inverse of each of a stack of lower triangular factors."""
    if factors.shape[1] < 12:  # A call for each day would cost more than the general routine wastes.
        return np.linalg.inv(factors)
    return np.array([lapack.dtrtri(factor.T)[0].T for factor in factors])


def _whitened_realized(forecasts: Matrix, realized: Cube, order: Index) -> tuple[Vector, Matrix]:
    """Return each log|H| and the diagonal of L^-1 RC L'^-1, for a stack of H = L L', or NaN if one is not definite."""
    expected, realized = (one.take(order, axis=1).take(order, axis=2) for one in (unpack(forecasts), realized))
    try:
        inverse = _inverses(factors := np.linalg.cholesky(expected))
    except np.linalg.LinAlgError:
        return np.full(len(realized), np.nan), np.full(realized.shape[:2], np.nan)
    return 2 * np.log(diagonal(factors)).sum(axis=1), np.vecdot(inverse @ realized, inverse)


def assess(dynamics: Dynamics, panel: Panel) -> Assessment:
    """Compute the log-likelihood and its parts, and test the standardised residuals.

    For a model of returns the likelihood is Gaussian or Student-t. For a model of realized covariance it is Wishart's,
    at the degrees of freedom that suit it best, and the residuals are RC whitened by its forecast. Whitening uses the
    Cholesky factor with the assets in the order of their names.

    Args:
        dynamics: The model in its state before the panel's first row.
        panel: The window.

    Returns:
        The assessment. Its diagnostics are `log_likelihood_parts`, which splits the likelihood between variances and
        correlations, `dispersion`, and `residuals`, which is None with gaps or for 60 rows or fewer. They are empty if
        there is no likelihood.
    """
    k, order = len(panel.assets), np.argsort(panel.assets)
    of_returns, dof = dynamics.describes == "returns", dynamics.dof
    table, after, definite = _table(dynamics), dynamics, True
    blocks: list[tuple[Matrix, Vector, Matrix]] = []
    constants = np.array([student_constant(dof, count) for count in range(k + 1)] if dof else [])
    for rows, forecasts, after in dynamics.one_step_forecasts(panel):  # noqa: B007
        if not definite:
            continue
        forecasts = among_seen(forecasts, seen := rows.seen(table))
        if of_returns:
            residuals = np.where(seen, rows.returns - dynamics.mean, 0.0)
            log_determinants, vectors = whiten(forecasts, residuals[:, None], order)
            distance = np.vecdot(white := vectors[:, 0], white)
        else:
            realized = of_seen_assets(rows.realized_covariance, seen, 0.0)
            log_determinants, white = _whitened_realized(forecasts, realized, order)
            distance = white.sum(axis=1)
        if dof is not None:
            distance = (dof + (counts := seen.sum(axis=1))) * np.log1p(distance / (dof - 2)) + constants[counts]
        variances = variances_in(forecasts)
        if definite := bool(np.isfinite(losses := log_determinants + distance).all()):
            blocks.append((variances, losses - np.log(variances).sum(axis=1), white))
    if not definite:
        return Assessment(after, None, {})
    return assess_known(after, InSample(*map(np.concatenate, zip(*blocks, strict=True))), panel)


def _table(dynamics: Dynamics) -> str:
    return "returns" if dynamics.describes == "returns" else "realized_covariance"


def assess_known(after: Dynamics, known: InSample, panel: Panel, wishart: WishartFit | None = None) -> Assessment:
    """Finish what `assess` does, from what a run through the window or the estimation left.

    `after` is the model after the window. `wishart` spares a model of realized covariance a second estimate.
    """
    of_returns, seen = after.describes == "returns", panel.seen(_table(after))
    cells, log_variances = int(np.count_nonzero(seen)), np.log(known.variances)
    if of_returns:
        shared = cells * np.log(2 * np.pi) + log_variances.sum()
        ratios = (panel.returns - after.mean) ** 2 / known.variances
        joint, marginal = -(shared + known.losses.sum()) / 2, -(shared + ratios.sum(where=seen)) / 2
    else:
        losses = known.losses + log_variances.sum(axis=1)
        wishart = wishart or fit_wishart(losses, RealizedSizes.of(panel.realized_covariance, seen))
        joint = wishart.log_likelihood
        marginal = variances_log_likelihood(panel.realized_variance, known.variances, wishart.dof)
    tested = cells == seen.size and len(panel) > 4 * _LAGS
    diagnostics = {
        "log_likelihood_parts": {"variance": float(marginal), "correlation": float(joint - marginal)},
        "dispersion": _dispersion(known.white, seen, None if of_returns else wishart),
        "residuals": _residual_tests(known.white, of_returns) if tested else None,
    }
    return Assessment(after, float(joint), diagnostics, wishart)


def _dispersion(white: Matrix, seen: Mask, wishart: WishartFit | None) -> dict[str, float]:
    """Return how much more the whitened squares, and their cross products, vary than the likelihood supposes.

    For normal returns z, the variance of z^2 is 2 and that of z[i] z[j] is 1. A Wishart matrix has those over its
    degrees of freedom, which were fitted mostly to the cross products, so that their ratio is taken to be 1.
    """
    squares, ones = white if wishart else white * white, np.ones(white.shape[1])
    daily, fourth, counts = squares @ ones, np.vdot(squares, squares), seen @ ones
    mean, pairs = daily.sum() / counts.sum(), counts @ (counts - 1)
    variance = float(fourth / counts.sum() / mean**2 - 1) / 2
    if wishart:
        return {"variance": variance * wishart.dof, "correlation": 1.0}
    return {"variance": variance, "correlation": float((daily @ daily - fourth) / pairs / mean**2) if pairs else 1.0}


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
