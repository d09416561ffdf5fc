"""A surrogate is a polynomial in two variables that stands in for a costly loss near the best point so far.

It has the loss's own value and gradient at that point, which is the origin. Its higher coefficients are the likeliest,
under a normal prior, to give the values and gradients seen elsewhere. A quasi-Newton method keeps only a mean curvature
along each step, and so needs half as many evaluations again.

The caller chooses units in which the curvature changes over a distance of about one, and the loss is roughly
x^2 + 0.3 y^2 plus a linear term. The prior bears only on the number of steps, since the gradient decides the optimum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from models_core.numerics.arrays import Cube, Matrix, Vector

_DEGREE = 4
_DECAY = 0.6
"""Each further derivative is expected to be this much smaller than the one before."""
_X, _Y = np.array([(i, order - i) for order in range(2, _DEGREE + 1) for i in range(order, -1, -1)]).T
"""The powers of x and y in each term of the second degree or more."""
_MEAN = np.array([1.0, 0.0, 0.3, *[0.0] * (len(_X) - 3)])
_FACTORIALS = np.array([math.factorial(power) for power in range(_DEGREE + 1)])
_SPREAD = np.where(_X, 1.0, 0.6) * _DECAY ** (_X + _Y - 2) / np.maximum(_FACTORIALS[_X] * _FACTORIALS[_Y], 2)
_PRIOR = np.diag(_SPREAD**2) + np.outer(_MEAN, _MEAN) / 2
"""The coefficients' covariance. Its second term says that the loss's scale is itself in doubt."""
_BY_X, _BY_Y = np.array([[0, 1, 0, 2, 1, 0], [0, 0, 1, 0, 1, 2]])[..., None]
"""The orders of the derivatives that `_terms` gives."""
_LEFT_X, _LEFT_Y = np.maximum(_X - _BY_X, 0), np.maximum(_Y - _BY_Y, 0)
_FACTORS = (
    (_X >= _BY_X) * (_Y >= _BY_Y) * _FACTORIALS[_X] * _FACTORIALS[_Y] / _FACTORIALS[_LEFT_X] / _FACTORIALS[_LEFT_Y]
)
_POWERS = np.arange(_DEGREE + 1.0)


def _terms(places: Matrix) -> Cube:
    """Return each term's value, two slopes and three second derivatives at (n, 2) places, as (n, 6, terms)."""
    powers = places[..., None] ** _POWERS
    return _FACTORS * powers[:, 0].take(_LEFT_X, axis=1) * powers[:, 1].take(_LEFT_Y, axis=1)


def _convex(xx: float, xy: float, yy: float) -> tuple[float, float, float]:
    """Return a positive definite stand-in, which keeps the curvature in x and that along the valley, but for sign."""
    xx = max(abs(xx), 1e-6)
    return xx, xy, xy * xy / xx + max(abs(yy - xy * xy / xx), 1e-4 * xx, 1e-10 * xy * xy / xx)


def _newton(by_x: float, by_y: float, xx: float, xy: float, yy: float, least_y: float) -> tuple[float, float]:
    """Return the step to the minimum of a convex quadratic, among the steps with y >= `least_y`."""
    y = max((xy * by_x - xx * by_y) / (xx * yy - xy * xy), least_y)
    return -(by_x + xy * y) / xx, y


@dataclass(frozen=True)
class Surrogate:
    """A surrogate holds the loss's gradient at the origin, and the coefficients of the higher terms."""

    gradient: Vector
    coefficients: Vector

    @classmethod
    def through(cls, places: Matrix, seen: Matrix, rounding: float) -> "Surrogate":
        """Fit the polynomial to the evaluations so far.

        Args:
            places: The (n, 2) places, of which the first is the origin.
            seen: The (n, 3) value and two slopes at each place.
            rounding: The size of the values' rounding errors.
        """
        gradient, places = seen[0, 1:], places[1:]
        if not len(places):
            return cls(gradient, _MEAN)
        terms, unexplained = _terms(places)[:, :3].reshape(-1, len(_X)), seen[1:] - seen[0]
        unexplained[:, 0] -= places @ gradient
        # The terms beyond the last degree count as noise, so that far places weigh little.
        noise = 0.03 * (_DECAY * np.hypot(*places.T))[:, None] ** [_DEGREE + 1, _DEGREE, _DEGREE] + rounding
        shared = terms @ _PRIOR
        covariance = shared @ terms.T
        covariance.flat[:: len(covariance) + 1] += noise.ravel() ** 2 + 1e-13 * covariance.diagonal()
        _, weights, failed = lapack.dposv(covariance, unexplained.ravel() - terms @ _MEAN)
        return cls(gradient, _MEAN if failed else _MEAN + weights @ shared)

    def step(self, trusted: Callable[[float, float], bool], least_y: float) -> tuple[float, float, float]:
        """Return a step (x, y) toward the minimum, that is short enough to be `trusted` and has y >= `least_y`.

        The third result is minus the change in the linear term over Newton's step, however long. That is the
        predicted gain by which `optimiser.descend` also judges convergence.
        """
        (by_x, by_y), (xx, xy, yy) = self.gradient.tolist(), self.coefficients[:3].tolist()
        xx, xy, yy = _convex(2 * xx, xy, 2 * yy)
        x, y = _newton(by_x, by_y, xx, xy, yy, least_y)
        gain, damping = -by_x * x - by_y * y, 0.0
        while math.isfinite(x + y) and not trusted(x, y):
            damping = max(2 * damping, 0.01 * min(xx, yy))
            x, y = _newton(by_x, by_y, xx + damping, xy, yy + damping, least_y)
        if not damping:  # A second step, on the polynomial itself, allows for the change in curvature.
            _, more_x, more_y, *curvature = (_terms(np.array([[x, y]]))[0] @ self.coefficients).tolist()
            further = _newton(by_x + more_x, by_y + more_y, *_convex(*curvature), least_y - y)
            to_x, to_y = x + further[0], max(y + further[1], least_y)
            if trusted(to_x, to_y) and by_x * to_x + by_y * to_y < 0:
                x, y = to_x, to_y
        return x, y, gain
