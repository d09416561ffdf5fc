"""These losses score one forecast H against a proxy S of the true covariance."""

import numpy as np
from scipy.linalg import lapack

from models_core.arrays import Matrix, Vector, diagonal, outer, to_correlation

LOSSES = (
    "qlike",
    "qlike_variance",
    "qlike_correlation",
    "return_loss",
    "frobenius",
    "frobenius_variance",
    "frobenius_correlation",
    "mse",
    "mse_variance",
    "mse_correlation",
    "mse_covariance",
    "mae",
    "mae_covariance",
    "gmv_variance",
)
ROOTS = {"rmse": "mse", "rmse_covariance": "mse_covariance"}
"""These losses are roots of another loss's mean, and so have no value for one date."""
FLOORS = 3
"""After the losses come the least values of the three `qlike`s, which H = S would give; NaN where S is singular."""


def _log_determinant(correlation: Matrix) -> float:
    factor, failed = lapack.dpotrf(correlation)
    return np.nan if failed or factor.diagonal().min() < 1e-5 else 2 * float(np.log(factor.diagonal()).sum())


def score(forecast: Matrix, proxy: Matrix, returns: Vector | None, noisy: bool) -> Vector:
    """Compute every loss of one forecast.

        qlike         log|H| + tr(H^-1 S)
        return_loss   log|H| + r' H^-1 r
        frobenius     the Frobenius norm of H - S
        mse, mae      the mean squared and the mean absolute element of H - S
        gmv_variance  w' S w, for H's minimum-variance weights w

    The suffix `_variance` on the others restricts a loss to the diagonal, `_covariance` restricts it to the elements
    off the diagonal, and `_correlation` applies it to the correlation matrices.

    Args:
        forecast: The positive definite (k, k) matrix H.
        proxy: The (k, k) matrix S, for the same period and in the same units.
        returns: The (k,) returns r over that period. Without them, `return_loss` is NaN.
        noisy: Whether the proxy is made of outer products. Such a proxy has no correlations of its own, so it is
            divided by the forecast's volatilities instead.

    Returns:
        The losses in the order of `LOSSES`, followed by the `FLOORS` least values of the `qlike` losses.
    """
    k, h, s = len(forecast), diagonal(forecast), diagonal(proxy)
    volatility, correlation = np.sqrt(h), to_correlation(forecast)
    inverse, log_determinant = np.linalg.inv(correlation), np.linalg.slogdet(correlation)[1]
    scaled, log_variances, pairs = proxy / outer(volatility), np.log(h).sum(), max(k * (k - 1), 1)
    singular = noisy or s.min() <= 0
    observed = scaled if singular else to_correlation(proxy)
    error, of_variances, of_correlations = forecast - proxy, h - s, correlation - observed
    np.fill_diagonal(of_correlations, 0)
    squares, variance_squares, correlation_squares = (np.vdot(e, e) for e in (error, of_variances, of_correlations))
    sizes, weights = np.abs(error).sum(), inverse @ (1 / volatility) / volatility
    white = np.full(k, np.nan) if returns is None else returns / volatility
    floors = (np.nan, np.nan) if singular else (np.log(s).sum(), _log_determinant(observed))
    return np.array(
        [
            log_variances + log_determinant + np.vdot(inverse, scaled),
            log_variances + (s / h).sum(),
            log_determinant + np.vdot(inverse, observed),
            log_variances + log_determinant + white @ inverse @ white,
            *np.sqrt([squares, variance_squares, correlation_squares]),
            squares / k**2,
            variance_squares / k,
            correlation_squares / pairs,
            np.maximum(squares - variance_squares, 0) / pairs,
            sizes / k**2,
            np.maximum(sizes - np.abs(of_variances).sum(), 0) / pairs,
            weights @ proxy @ weights / weights.sum() ** 2,
            *(k + floor for floor in (sum(floors), *floors)),
        ]
    )
