"""Losses that score one forecast H against a proxy S of the true covariance."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from models_core.models.variance.exponential_mean import running_means
from models_core.numerics.arrays import Matrix, Vector, diagonal, outer, to_correlation
from models_core.numerics.covariance import Covariance, DenseCovariance, FactorForm, strips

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
"""The losses that are roots of another loss's mean, and so have no value for one date."""
FLOORS = 3
"""After the losses come the least values of the three `qlike`s, which H = S would give; NaN where S is singular."""
_DECAY = 0.97


def _log_determinant(correlation: Matrix) -> float:
    factor, failed = lapack.dpotrf(correlation)
    return np.nan if failed or factor.diagonal().min() < 1e-5 else 2 * float(np.log(factor.diagonal()).sum())


def on_common_scale(returns: Matrix) -> Matrix:
    """Divide (T, k) returns by volatilities that owe nothing to any model, or to any later row. A gap is NaN.

    Each is an exponential mean of squares that includes the row's own, so that no day is huge. The results are then
    given a mean square of one over the rows so far, so that their products estimate correlations.
    """
    seen, squares = ~np.isnan(returns), np.nan_to_num(returns**2)
    recent, counts = (running_means(values, _DECAY) for values in (squares, 1.0 * seen))
    ratios = squares * counts / np.maximum(recent, 1e-300)
    return np.sign(returns) * np.sqrt(ratios * seen.cumsum(axis=0) / np.maximum(ratios.cumsum(axis=0), 1e-300))


def _summed_errors(forecast: FactorForm, returns: Matrix, standardised: Matrix) -> tuple[float, float, float]:
    """Return the sums of the squares and of the sizes of H - S, and of the squared errors in the correlations.

    The last leaves out the diagonal. Only the upper half of H - S is made, a strip at a time.
    """
    left, right = np.hstack([forecast.loadings, returns.T]), np.hstack([forecast.loadings, -returns.T])
    squares, sizes = 0.0, 0.0
    for rows in strips(len(left)):
        errors = np.abs(left[rows] @ right[rows.start :].T)
        errors[np.tril_indices(len(errors))] = 0.0
        sizes += 2 * errors.sum()
        squares += 2 * np.square(errors, out=errors).sum()
    own = forecast.variances - (returns**2).sum(axis=0)
    columns = np.hstack([forecast.correlation().loadings, standardised.T])
    signs = np.append(np.ones(forecast.loadings.shape[1]), -np.ones(len(standardised)))
    of_correlations = signs @ (columns.T @ columns) ** 2 @ signs - ((columns**2 @ signs) ** 2).sum()
    return squares + own @ own, sizes + np.abs(own).sum(), max(of_correlations, 0.0)


def _in_order(
    qlikes: Sequence[float], errors: tuple[float, float, float], of_variances: Vector, last: Sequence[float]
) -> Vector:
    """Return the losses in the order of `LOSSES`. The `errors` are sums, as `_summed_errors` gives them."""
    (squares, sizes, correlation_squares), k = errors, len(of_variances)
    variance_squares, pairs = float(of_variances @ of_variances), max(k * (k - 1), 1)
    return np.array(
        [
            *qlikes,
            *np.sqrt([squares, variance_squares, correlation_squares]),
            squares / k**2,
            variance_squares / k,
            correlation_squares / pairs,
            np.maximum(squares - variance_squares, 0) / pairs,
            sizes / k**2,
            np.maximum(sizes - np.abs(of_variances).sum(), 0) / pairs,
            *last,
        ]
    )


def score_on_returns(forecast: Covariance, rows: Matrix, standardised: Matrix, total: Vector | None) -> Vector:
    """Compute the losses of `score` against the summed outer products of (n, k) returns, whose own sum is `total`.

    The summed outer products of `standardised`, which has the same shape, stand for the correlations.
    """
    if isinstance(forecast, DenseCovariance):
        return score(forecast.values, rows.T @ rows, total, standardised.T @ standardised)
    h, s, n = forecast.variances, (rows**2).sum(axis=0), len(rows)
    last = np.full(len(h), np.nan) if total is None else total, np.ones(len(h))
    sides = np.vstack([rows, standardised * np.sqrt(h), *last])
    solved, log_determinant, log_variances = forecast.solve(sides.T).T, forecast.log_determinant(), np.log(h).sum()
    distances, weights = np.vecdot(sides, solved), solved[-1] / solved[-1].sum()
    qlikes = (
        log_determinant + distances[:n].sum(),
        log_variances + (s / h).sum(),
        log_determinant - log_variances + distances[n:-2].sum(),
        log_determinant + distances[-2],
    )
    errors = _summed_errors(forecast, rows, standardised)
    return _in_order(qlikes, errors, h - s, [((rows @ weights) ** 2).sum(), *[np.nan] * FLOORS])


def score(forecast: Matrix, proxy: Matrix, returns: Vector | None, observed: Matrix | None = None) -> Vector:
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
        observed: What stands for the correlations, if the proxy is made of outer products, which have none of their
            own. It must not depend on the forecast.

    Returns:
        The losses in the order of `LOSSES`, followed by the `FLOORS` least values of the `qlike` losses.
    """
    k, h, s = len(forecast), diagonal(forecast), diagonal(proxy)
    volatility, correlation = np.sqrt(h), to_correlation(forecast)
    inverse, log_determinant = np.linalg.inv(correlation), np.linalg.slogdet(correlation)[1]
    scaled, log_variances = proxy / outer(volatility), np.log(h).sum()
    singular = observed is not None or s.min() <= 0
    if observed is None:
        observed = to_correlation(proxy + np.diag(s <= 0))
    error, of_variances, of_correlations = forecast - proxy, h - s, correlation - observed
    np.fill_diagonal(of_correlations, 0)
    errors = float(np.vdot(error, error)), np.abs(error).sum(), float(np.vdot(of_correlations, of_correlations))
    weights = inverse @ (1 / volatility) / volatility
    white = np.full(k, np.nan) if returns is None else returns / volatility
    floors = (np.nan, np.nan) if singular else (np.log(s).sum(), _log_determinant(observed))
    qlikes = (
        log_variances + log_determinant + np.vdot(inverse, scaled),
        log_variances + (s / h).sum(),
        log_determinant + np.vdot(inverse, observed),
        log_variances + log_determinant + white @ inverse @ white,
    )
    last = weights @ proxy @ weights / weights.sum() ** 2, *(k + floor for floor in (sum(floors), *floors))
    return _in_order(qlikes, errors, of_variances, last)
