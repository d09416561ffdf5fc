"""Correlations are higher when volatility is, so a mean covariance is more than the product of the means.

One step ahead little of that is unknown. In the long run the forecast should have the correlations of the window's mean
realized covariance, and not the mean of its daily correlations, which on US stocks is a sixth lower.
"""

import numpy as np

from models_core.arrays import Cube, Matrix, matrix_power, outer, to_correlation

_HALF_LIFE = 10
"""The lift starts after the second step, since a blank row must only skip one. Half applies this much later."""


def lift_of(realized: Cube, usual: Matrix) -> Matrix:
    """Return A such that A R A' is the correlation of the (T, k, k) matrices' mean, where R is the `usual` one."""
    return matrix_power(to_correlation(realized.mean(axis=0)), 0.5) @ matrix_power(usual, -0.5)


def lifted(covariance: Matrix, lift: Matrix | None, step: int) -> Matrix:
    """Return a forecast with its step's share of the lift. Its variances stay, and so does its being definite."""
    if lift is None or step <= 2:
        return covariance
    share = 1 - 0.5 ** ((step - 2) / _HALF_LIFE)
    mapping = share * lift + (1 - share) * np.eye(len(lift))
    moved = mapping @ to_correlation(covariance) @ mapping.T
    return to_correlation(moved + moved.T) * outer(np.sqrt(covariance.diagonal()))
