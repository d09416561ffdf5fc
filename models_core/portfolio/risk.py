"""The risk of given positions, and each asset's part in it."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from models_core.arrays import Matrix, Vector


def tail_factors(confidence: float, dof: float | None) -> tuple[float, float]:
    """Value at risk and expected shortfall for a variance of one: Gaussian, or Student-t."""
    if dof is None:
        quantile = float(ndtri(confidence))
        return quantile, math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / (1 - confidence)
    quantile, unit = float(stdtrit(dof, confidence)), math.sqrt((dof - 2) / dof)
    peak = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)) / math.sqrt(dof * math.pi)
    density = peak * (1 + quantile**2 / dof) ** (-(dof + 1) / 2)
    return quantile * unit, density * (dof + quantile**2) / (dof - 1) / (1 - confidence) * unit


def volatility_parts(covariance: Matrix, positions: Vector) -> Vector:
    parts = positions * (covariance @ positions)
    return parts / np.sqrt(parts.sum()) if parts.sum() > 0 else 0 * parts


def contributions(
    covariance: Matrix, positions: Vector, confidence: float, dof: float | None, mean: Vector | float = 0.0
) -> dict[str, Vector]:
    """Euler's split of each measure, which sums to it. Losses are positive."""
    volatility = volatility_parts(covariance, positions)
    at_risk, shortfall = (factor * volatility - positions * mean for factor in tail_factors(confidence, dof))
    return {"volatility": volatility, "value_at_risk": at_risk, "expected_shortfall": shortfall}
