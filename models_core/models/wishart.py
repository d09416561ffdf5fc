"""A realized covariance RC with the forecast M is taken to be Wishart with n degrees of freedom and the mean M.

    log density = n / 2 (k log(n / 2) + log|RC| - loss) - (k + 1) / 2 log|RC| - log Gamma_k(n / 2)
    loss        = log|M| + tr(M^-1 RC)

The equations' estimates minimise the loss whatever n is, so n is estimated last. A singular RC has as many degrees of
freedom as its rank. Its day adds -rank * loss / 2, without a constant that is the same for every model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
from scipy.linalg import lapack
from scipy.special import digamma, gammaln, polygamma

from models_core.data.panel import Panel
from models_core.numerics.arrays import Cube, Index, Mask, Matrix, Vector, diagonal, outer, unpack
from models_core.numerics.gaps import of_seen_assets
from models_core.numerics.stacks import empty_stack

_SINGULAR = 1e-9
"""A matrix is singular if the assets before one of them leave less than this share of its variance."""
_MOST_DOF = 1e6
_SETTLING = 100


@dataclass(frozen=True)
class RealizedSizes:
    """For each of T realized covariances, these are its number of assets, its rank and its log-determinant."""

    assets: Index
    ranks: Index
    log_determinants: Vector
    """Zero where the matrix is singular."""

    @classmethod
    def of(cls, realized: Cube, seen: Mask) -> Self:
        """Measure the (T, k, k) matrices among the assets that were `seen` on each day."""
        matrices, k = of_seen_assets(realized, seen), seen.shape[1]
        ranks, pivots, variances = seen.sum(axis=1), np.ones(seen.shape), diagonal(matrices)
        for day, matrix in enumerate(matrices):
            factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
            pivots[day] = 0.0 if failed else factor.diagonal()
        for day in np.flatnonzero((pivots**2 < _SINGULAR * variances).any(axis=1)).tolist():
            rank = lapack.dpstrf(matrices[day] / outer(np.sqrt(variances[day])), tol=_SINGULAR)[2]
            ranks[day], pivots[day] = ranks[day] - max(k - rank, 1), 1.0
        return cls(seen.sum(axis=1), ranks, 2 * np.log(pivots).sum(axis=1))

    @property
    def regular(self) -> Mask:
        """Return the days whose matrix has some asset and is not singular."""
        return np.asarray((self.ranks == self.assets) & (self.assets > 0))


@dataclass(frozen=True)
class WishartFit:
    """The degrees of freedom, and the log-likelihood at them."""

    dof: float
    std_error: float | None
    """The standard error takes the forecasts as known. It is None where the degrees of freedom are a rank."""
    log_likelihood: float


def fit_wishart(losses: Vector, sizes: RealizedSizes) -> WishartFit:
    """Estimate the degrees of freedom by maximum likelihood, given each day's loss.

    If most of the matrices are singular, the result is their median rank.
    """
    regular = sizes.regular
    singular = ~regular & (sizes.assets > 0)
    likelihood = -float(sizes.ranks[singular] @ losses[singular]) / 2
    if not regular.any():
        return WishartFit(float(np.median(sizes.ranks[singular])), None, likelihood)
    k, log_determinants = sizes.assets[regular], sizes.log_determinants[regular]
    distances, offsets = losses[regular] - log_determinants - k, np.arange(k.max()) / 2
    days_with_more = (k[:, None] > 2 * offsets).sum(axis=0)

    def slope(dof: float) -> float:
        return float(days_with_more @ (np.log(dof / 2) - digamma(dof / 2 - offsets)) - distances.sum())

    dof = _MOST_DOF if slope(_MOST_DOF) > 0 else scipy.optimize.brentq(slope, k.max() - 1 + 1e-9, _MOST_DOF)
    likelihood += dof / 2 * (k * np.log(dof / 2) - k - distances).sum() - (k + 1) @ log_determinants / 2
    likelihood -= days_with_more @ gammaln(dof / 2 - offsets) + k @ (k - 1) * np.log(np.pi) / 4
    if singular.sum() > regular.sum():
        return WishartFit(float(np.median(sizes.ranks[singular])), None, float(likelihood))
    scores = np.cumsum(np.log(dof / 2) - digamma(dof / 2 - offsets))[k - 1] - distances
    curvature = days_with_more @ (polygamma(1, dof / 2 - offsets) / 2 - 1 / dof)
    return WishartFit(float(dof), float(np.sqrt(scores @ scores) / curvature), float(likelihood))


def variances_log_likelihood(realized: Matrix, forecasts: Matrix, dof: float) -> float:
    """Return the log-likelihood of (T, k) realized variances, each alone. They are gamma, and NaN marks a gap."""
    ratios = realized / forecasts * dof / 2
    return float(np.nansum(dof / 2 * np.log(ratios) - ratios - np.log(realized) - gammaln(dof / 2)))


def wishart_of_latest(window: Panel, run: Callable[[Panel, Matrix], object]) -> WishartFit:
    """Estimate the degrees of freedom of a model whose daily losses are not at hand.

    A day costs k^3 and gives k^2 / 2 numbers, so a wide model uses only its latest days, after 100 to settle in. A
    forecast that is not positive definite is passed over.

    Args:
        window: The estimation window.
        run: Runs the model from its first state through T rows, and fills a (T, m) stack with its forecasts.
    """
    k, measured = len(window.assets), np.flatnonzero(window.seen("realized_covariance").any(axis=1))
    first = int(measured[-max(2**19 // k**2, 50) :][0])
    rows, settling = window[max(first - _SETTLING, 0) : measured[-1] + 1], min(first, _SETTLING)
    run(rows, stack := empty_stack(len(rows), k))
    forecasts, realized = unpack(stack[settling:]), rows.realized_covariance[settling:]
    definite = np.array([not lapack.dpotrf(one.T, lower=True, clean=False)[1] for one in forecasts])
    seen = rows.seen("realized_covariance")[settling:] & (definite[:, None] | ~definite.any())
    forecasts = of_seen_assets(forecasts, seen)
    traces = np.einsum("tij,tij->t", np.linalg.inv(forecasts), of_seen_assets(realized, seen, 0.0))
    return fit_wishart(np.linalg.slogdet(forecasts)[1] + traces, RealizedSizes.of(realized, seen))
