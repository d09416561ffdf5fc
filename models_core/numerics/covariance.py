"""A covariance is held as a whole matrix or in factor form. Both kinds do the same arithmetic for their users."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from scipy.linalg import cho_solve, solve_triangular

from models_core.numerics.arrays import Array, Index, Matrix, Vector, diagonal, outer, to_correlation
from models_core.numerics.unlocked import upper_factor

Positions = Index | Sequence[int]
_SMALL = 128
"""Up to this many assets, the whole matrix is the quicker to work with."""
_STRIP_CELLS = 2**17
_KEPT_SPECIFIC = 1e-12
"""A specific variance that becomes a factor keeps this share, since a factor form needs every one positive."""


def _own_rows(rows: Array, own: Index | None) -> Array:
    return rows if own is None else (rows[own].T * (own >= 0)).T


def eigenvalues_exceed(covariance: Matrix, margin: float) -> bool:
    """Return whether every eigenvalue of the covariance's correlation matrix exceeds `margin`."""
    shifted = covariance.copy()
    shifted.flat[:: len(shifted) + 1] *= 1 - margin
    return (factor := upper_factor(shifted)) is not None and bool(np.isfinite(factor.trace()))


def strips(n_assets: int) -> Iterator[slice]:
    """Cut the rows of a (k, k) matrix into strips that are small enough to be made one at a time."""
    height = max(_STRIP_CELLS // n_assets, 32)
    return (slice(first, min(first + height, n_assets)) for first in range(0, n_assets, height))


@dataclass(frozen=True, eq=False)
class DenseCovariance:
    """A covariance H that is held as a positive definite (k, k) matrix."""

    values: Matrix

    def matrix(self) -> Matrix:
        """Return the (k, k) matrix."""
        return self.values

    @property
    def variances(self) -> Vector:
        """Return the (k,) diagonal."""
        return diagonal(self.values)

    def select(self, index: Positions) -> "DenseCovariance":
        """Return the covariance of the assets at these positions."""
        return DenseCovariance(self.values[np.asarray(index)[:, None], index])

    def combined(self, own: Index | None, legs: Positions, weights: Matrix) -> "DenseCovariance":
        """Return A H A' for the sums x[own[i]] + weights[i] . x[legs].

        One whose `own` is -1 has only the legs. With None, there is one sum for each asset.
        """
        half = (_own_rows(self.values, own) + weights @ self.values[legs]).T
        found = _own_rows(half, own) + weights @ half[legs]
        return DenseCovariance((found + found.T) / 2)

    def scaled(self, factor: float | Vector) -> "DenseCovariance":
        """Return H with its variances times a positive number, or one for each asset, and the same correlations."""
        return DenseCovariance(self.values * (outer(np.sqrt(factor)) if isinstance(factor, np.ndarray) else factor))

    def correlation(self) -> "DenseCovariance":
        """Return the correlations."""
        return DenseCovariance(to_correlation(self.values))

    def plus_diagonal(self, values: Vector) -> "DenseCovariance":
        """Return H + diag(values)."""
        return DenseCovariance(self.values + np.diag(values))

    def elements(self, rows: Positions, columns: Positions) -> Vector:
        """Return H[rows[i], columns[i]] for each i."""
        return self.values[rows, columns]

    def strip(self, rows: slice) -> Matrix:
        """Return a copy of these rows of H."""
        return self.values[rows].copy()

    def times(self, vectors: Array) -> Array:
        """Return H times a (k,) vector or a (k, n) matrix."""
        return self.values @ vectors

    def solve(self, vectors: Array) -> Array:
        """Return H^-1 times a (k,) vector or a (k, n) matrix."""
        return np.linalg.solve(self.values, vectors)

    def log_determinant(self) -> float:
        """Return log|H|."""
        return float(np.linalg.slogdet(self.values)[1])

    def precisions(self) -> Vector:
        """Return the (k,) diagonal of H^-1."""
        return diagonal(np.linalg.inv(self.values))

    def eigenvalues_exceed(self, margin: float) -> bool:
        """Return whether every eigenvalue of the correlation matrix exceeds `margin`."""
        return eigenvalues_exceed(self.values, margin)

    def condition_number(self) -> float:
        """Return the correlation matrix's greatest eigenvalue over its least."""
        values = np.linalg.eigvalsh(to_correlation(self.values))
        return float(values[-1] / values[0])


@dataclass(frozen=True, eq=False)
class FactorForm:
    """The covariance H = loadings @ factor_covariance @ loadings.T + diag(specific_variance).

    Only `matrix` makes an array of assets by assets. Solves and determinants go through Woodbury's identity.

    Attributes:
        loadings: Each of k assets' return for one standard deviation of each of r factors, (k, r).
        specific_variance: The (k,) positive variances that the factors leave unexplained.
    """

    loadings: Matrix
    specific_variance: Vector

    @property
    def factor_covariance(self) -> Matrix:
        """Return the (r, r) identity, since the factors are uncorrelated and have a variance of one."""
        return np.eye(self.loadings.shape[1])

    def matrix(self) -> Matrix:
        """Return the (k, k) matrix."""
        matrix = self.loadings @ self.loadings.T
        np.fill_diagonal(matrix, self.variances)
        return matrix

    @cached_property
    def variances(self) -> Vector:
        """Return the (k,) diagonal."""
        return np.vecdot(self.loadings, self.loadings) + self.specific_variance

    def select(self, index: Positions) -> "FactorForm":
        """Return the covariance of the assets at these positions."""
        return FactorForm(self.loadings[index], self.specific_variance[index])

    def combined(self, own: Index | None, legs: Positions, weights: Matrix) -> "FactorForm":
        """Do what `DenseCovariance.combined` does. Each leg's specific variance becomes one more factor."""
        specific, factors = self.specific_variance.copy(), self.loadings.shape[1]
        shared = np.diag(np.sqrt((1 - _KEPT_SPECIFIC) * specific[legs]))
        specific[legs] *= _KEPT_SPECIFIC
        loadings = weights @ np.hstack([self.loadings[legs], shared])
        loadings[:, :factors] += _own_rows(self.loadings, own)
        if own is None:
            loadings[legs, factors:] += shared
            return FactorForm(loadings, specific)
        loadings[:, factors:] += (own[:, None] == np.asarray(legs)) @ shared
        return FactorForm(loadings, np.where(own < 0, np.abs(weights) @ specific[legs], specific[own]))

    def scaled(self, factor: float | Vector) -> "FactorForm":
        """Return H with its variances times a positive number, or one for each asset, and the same correlations."""
        return FactorForm(self.loadings * np.sqrt(factor)[..., None], self.specific_variance * factor)

    def correlation(self) -> "FactorForm":
        """Return the correlations."""
        return FactorForm(self.loadings / np.sqrt(self.variances)[:, None], self.specific_variance / self.variances)

    def plus_diagonal(self, values: Vector) -> "FactorForm":
        """Return H + diag(values)."""
        return FactorForm(self.loadings, self.specific_variance + values)

    def elements(self, rows: Positions, columns: Positions) -> Vector:
        """Return H[rows[i], columns[i]] for each i."""
        own = np.where(np.equal(rows, columns), self.specific_variance[rows], 0.0)
        return np.vecdot(self.loadings[rows], self.loadings[columns]) + own

    def strip(self, rows: slice) -> Matrix:
        """Return these rows of H."""
        strip = self.loadings[rows] @ self.loadings.T
        np.fill_diagonal(strip[:, rows], self.variances[rows])
        return strip

    def times(self, vectors: Array) -> Array:
        """Return H times a (k,) vector or a (k, n) matrix."""
        return self.loadings @ (self.loadings.T @ vectors) + (vectors.T * self.specific_variance).T

    @cached_property
    def _core(self) -> Matrix:
        """The lower Cholesky factor of I + B' D^-1 B, for the loadings B and the specific variances D."""
        weighted = self.loadings / np.sqrt(self.specific_variance)[:, None]
        return np.linalg.cholesky(self.factor_covariance + weighted.T @ weighted)

    @cached_property
    def _whitened(self) -> Matrix:
        """The (r, k) matrix Y for which H^-1 = D^-1 - Y' Y."""
        weighted = self.loadings.T / self.specific_variance
        return np.asarray(solve_triangular(self._core, weighted, lower=True, overwrite_b=True, check_finite=False))

    def expected_factors(self, returns: Array) -> Array:
        """Return the factors' conditional means, (r,) or (r, n), given (k,) or (k, n) returns."""
        exposures = self.loadings.T @ (returns.T / self.specific_variance).T
        return np.asarray(cho_solve((self._core.T, False), exposures, check_finite=False))

    def _solve_once(self, vectors: Array) -> Array:
        return ((vectors - self.loadings @ self.expected_factors(vectors)).T / self.specific_variance).T

    def solve(self, vectors: Array) -> Array:
        """Return H^-1 times a (k,) vector or a (k, n) matrix.

        Woodbury's identity loses digits where a specific variance is tiny, and a second pass wins them back.
        """
        first = self._solve_once(vectors)
        return first + self._solve_once(vectors - self.times(first))

    def log_determinant(self) -> float:
        """Return log|H|."""
        return float(np.log(self.specific_variance).sum() + 2 * np.log(self._core.diagonal()).sum())

    def precisions(self) -> Vector:
        """Return the (k,) diagonal of H^-1."""
        return 1 / self.specific_variance - np.einsum("ji,ji->i", self._whitened, self._whitened)

    def precision_among(self, index: Positions) -> Matrix:
        """Return the rows and columns of H^-1 at these positions."""
        whitened = self._whitened[:, index]
        return np.diag(1 / self.specific_variance[index]) - whitened.T @ whitened

    def _greatest_eigenvalue(self, times: Callable[[Array], Array]) -> float:
        k = len(self.specific_variance)
        operator, start = (
            scipy.sparse.linalg.LinearOperator((k, k), times, dtype=np.float64),
            np.random.default_rng(0).standard_normal(k),
        )
        return float(
            scipy.sparse.linalg.eigsh(operator, 1, which="LA", v0=start, tol=1e-6, return_eigenvectors=False)[0]
        )

    def eigenvalues_exceed(self, margin: float) -> bool:
        """Return whether every eigenvalue of the correlation matrix exceeds `margin`.

        With the margin taken off the diagonal, the assets that have some specific variance left are definite among
        themselves. It remains to check the others' covariance given those, and over r of them cannot be definite.
        """
        left = self.specific_variance - margin * self.variances
        if (safe := left > 1e-3 * margin * self.variances).all():
            return True
        if (left <= 0).sum() > self.loadings.shape[1]:
            return False
        unexplained = solve_triangular(
            FactorForm(self.loadings[safe], left[safe])._core, self.loadings[~safe].T, lower=True, check_finite=False
        )
        return eigenvalues_exceed(unexplained.T @ unexplained + np.diag(left[~safe]), 0.0)

    def condition_number(self) -> float:
        """Return the correlation matrix's greatest eigenvalue over its least."""
        correlation = self.correlation()
        return self._greatest_eigenvalue(correlation.times) * self._greatest_eigenvalue(correlation.solve)


Covariance = DenseCovariance | FactorForm


def quickest(covariance: Covariance) -> Covariance:
    """Return a factor form as a whole matrix if it has few assets, or no more assets than factors."""
    if isinstance(covariance, FactorForm) and len(covariance.loadings) <= max(_SMALL, covariance.loadings.shape[1]):
        return DenseCovariance(covariance.matrix())
    return covariance


def among(covariance: Covariance, index: Index) -> Covariance:
    """Return the covariance of the assets at some rising positions, with no copy if that is all of them."""
    return covariance if len(index) == len(covariance.variances) else quickest(covariance.select(index))
