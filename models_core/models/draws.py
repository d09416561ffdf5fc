"""Simulated observations with given conditional moments."""

import numpy as np

from models_core.arrays import Array, Matrix, Vector, diagonal, outer, to_correlation
from models_core.gate import positive_definite


def _factor(covariance: Matrix, anchor: Matrix) -> Matrix:
    return np.asarray(np.linalg.cholesky(positive_definite(covariance, anchor)[0]), dtype=np.float64)


def draw_returns(
    generator: np.random.Generator, mean: Vector, covariance: Matrix, dof: float | None, anchor: Matrix
) -> Vector:
    shock = _factor(covariance, anchor) @ generator.standard_normal(len(mean))
    return np.asarray(mean + (shock if dof is None else shock * np.sqrt((dof - 2) / generator.chisquare(dof))))


def draw_realized(generator: np.random.Generator, covariance: Matrix, count: int, anchor: Matrix) -> dict[str, Array]:
    """The realized covariance (Wishart) and quarticity of `count` Gaussian intraday returns."""
    moves = generator.standard_normal((count, len(covariance))) @ _factor(covariance, anchor).T / count**0.5
    realized = moves.T @ moves
    return {
        "realized_covariance": to_correlation(realized + realized.T) * outer(np.sqrt(diagonal(realized))),
        "realized_quarticity": count / 3 * (moves**4).sum(axis=0),
    }


def intraday_count(realized: Matrix, fitted: Matrix) -> int:
    """The Wishart degrees of freedom that match the realized variances' scatter, but enough for a full rank."""
    scatter = float(np.median(np.mean((realized / fitted - 1) ** 2, axis=0)))
    return max(round(2 / max(scatter, 2e-3)), realized.shape[1] + 2)


def draw_ranges(generator: np.random.Generator, expected: Vector) -> Vector:
    """Gamma noise with the mean, and about the scatter, of a Brownian range."""
    return expected * generator.gamma(11.0, 1 / 11.0, len(expected))
