"""Functions that simulate observations with given conditional moments."""

import numpy as np

from models_core.models.wishart import WishartFit
from models_core.numerics.arrays import Array, Matrix, Vector, diagonal, outer, to_correlation
from models_core.numerics.covariance import FactorForm
from models_core.numerics.repair import repaired_matrix

_MOST_RETURNS = 10_000


def _factor(covariance: Matrix, anchor: Matrix) -> Matrix:
    return np.asarray(np.linalg.cholesky(repaired_matrix(covariance, lambda: anchor)[0]), dtype=np.float64)


def _with_tail(generator: np.random.Generator, shock: Vector, dof: float | None) -> Vector:
    return shock if dof is None else shock * np.sqrt((dof - 2) / generator.chisquare(dof))


def draw_returns(
    generator: np.random.Generator, mean: Vector, covariance: Matrix, dof: float | None, anchor: Matrix
) -> Vector:
    """Draw one period's (k,) returns with this mean and covariance.

    They are Student-t with `dof` degrees of freedom, or Gaussian if that is None. A covariance that is not positive
    definite is first shrunk toward the correlations in `anchor`.
    """
    return mean + _with_tail(generator, _factor(covariance, anchor) @ generator.standard_normal(len(mean)), dof)


def draw_in_factor_form(generator: np.random.Generator, mean: Vector, form: FactorForm, dof: float | None) -> Vector:
    """Draw one period's (k,) returns as `draw_returns` does, from a covariance in factor form."""
    common = form.loadings @ generator.standard_normal(form.loadings.shape[1])
    own = np.sqrt(form.specific_variance) * generator.standard_normal(len(mean))
    return mean + _with_tail(generator, common + own, dof)


def draw_realized(generator: np.random.Generator, covariance: Matrix, count: int, anchor: Matrix) -> dict[str, Array]:
    """Draw the realized covariance (Wishart) and quarticity of `count` Gaussian intraday returns.

    The realized covariance has the mean `covariance`, which is first shrunk toward the correlations in `anchor` if it
    is not positive definite.

    Returns:
        The (k, k) `realized_covariance` and the (k,) `realized_quarticity`, under those names.
    """
    moves = generator.standard_normal((count, len(covariance))) @ _factor(covariance, anchor).T / count**0.5
    realized = moves.T @ moves
    return {
        "realized_covariance": to_correlation(realized + realized.T) * outer(np.sqrt(diagonal(realized))),
        "realized_quarticity": count / 3 * (moves**4).sum(axis=0),
    }


def intraday_count(wishart: WishartFit) -> int:
    """Return how many intraday returns make a simulated realized covariance: the degrees of freedom, rounded."""
    return min(max(round(wishart.dof), 1), _MOST_RETURNS)


def draw_factors(generator: np.random.Generator, log_variances: Vector, covariance: Matrix) -> Vector:
    """Draw (k,) lognormal factors with a mean of one, for the sizes of returns that have this covariance.

    Their logarithms are as strongly correlated as the returns, whichever the sign.
    """
    values, vectors = np.linalg.eigh(np.abs(to_correlation(covariance)))
    roots = vectors * np.sqrt(np.maximum(values, 0))
    shocks = roots @ generator.standard_normal(len(values)) / np.linalg.norm(roots, axis=1)
    return np.exp(np.sqrt(log_variances) * shocks - log_variances / 2)
