"""Otranto's volatility-dependent weights are logistic in the distance between two assets' GARCH equations."""

from collections.abc import Iterator

import numpy as np

from models_core.models.correlation.coefficients import REPORTED_ASSETS, CoefficientForm, Coefficients
from models_core.models.correlation.estimate import FormContext
from models_core.models.correlation.layout import Elements
from models_core.models.optimisation.optimiser import Region
from models_core.numerics.arrays import Matrix, Vector, unpack

_STEEPEST = 50.0


class VolatilityDependent(CoefficientForm):
    """The weights depend on the distance d between the GARCH equations of an element's two assets, i and j.

        A = alpha exp(alpha_slope d) / n
        B = beta exp(beta_slope d) / n
        n = 1 - alpha - beta + alpha exp(alpha_slope d) + beta exp(beta_slope d)
        d^2 = a[i]^2 / (1 - b[i]^2) + a[j]^2 / (1 - b[j]^2) - 2 a[i] a[j] / (1 - b[i] b[j])

    Here a and b are the GARCH weights, and theta is (alpha, beta, alpha_slope, beta_slope). This is the paper's form
    with its intercepts replaced by the weights at distance zero, which makes DCC's optimum, bounds included, a point of
    this model to start from.
    """

    names = ((None, "alpha"), (None, "beta"), (None, "alpha_slope"), (None, "beta_slope"))
    by_pair = True

    def __init__(self, context: FormContext) -> None:
        self._start, self.dof = context.nested()
        lower, upper = np.array([0, 0, -_STEEPEST, -_STEEPEST]), np.array([1, 1, _STEEPEST, _STEEPEST])
        self.region = Region(lower, upper, np.array([[1.0, 1, 0, 0]]), np.array([context.max_persistence]))
        # With GJR margins, a shock's mean weight stands in for alpha.
        loads = {"alpha": (1.0, 0.0), "gamma": (0.5, 0.0), "beta": (0.0, 1.0)}
        picks = [np.array([loads.get(name, (0.0, 0.0)) for *_, name in part.names]).T for part in context.earlier]
        pairs = list(zip(picks, context.earlier, strict=True))
        self._alpha, self._beta = np.array([pick @ part.values for pick, part in pairs]).T
        self._influence = [pick @ np.nan_to_num(part.influence) for pick, part in pairs if part.influence is not None]
        if len(context.assets) <= REPORTED_ASSETS:
            self.details = {"garch_distances": unpack(self._distance(Elements.full(len(context.assets)))).tolist()}

    def _distance(self, elements: Elements) -> Vector:
        alpha, beta, i, j = self._alpha, self._beta, elements.rows, elements.columns
        own = alpha**2 / (1 - beta**2)
        square = own[i] + own[j] - 2 * alpha[i] * alpha[j] / (1 - beta[i] * beta[j])
        return np.sqrt(np.maximum(square, 0)) * ~elements.on_diagonal

    def _parts(self, theta: Vector, elements: Elements) -> tuple[Vector, Matrix, Vector]:
        """Return the distances, the two exponentials over n, and n."""
        distance = self._distance(elements)
        tilts = np.exp(theta[2:, None] * distance)
        total = 1 - theta[:2].sum() + theta[:2] @ tilts
        return distance, tilts / total, total

    def starts(self) -> Iterator[Vector]:
        """Yield one start: DCC's optimum, with both slopes at zero."""
        yield np.append(self._start, [0.0, 0.0])

    def expand(self, theta: Vector, elements: Elements) -> Coefficients:
        """Return A and B at each element's distance."""
        weights = theta[:2, None] * self._parts(theta, elements)[1]
        return Coefficients(weights[:1], weights[1:])

    def _slopes(self, theta: Vector, elements: Elements, slopes: Coefficients) -> tuple[Vector, Vector]:
        """Return the loss's slopes in theta, and in each element's distance."""
        distance, tilts, total = self._parts(theta, elements)
        direct = np.vstack([slopes.a, slopes.b])
        mean = (direct * theta[:2, None] * tilts).sum(axis=0)
        by_level = (direct - mean) * tilts
        by_exponent = by_level * theta[:2, None]
        return np.concatenate([(by_level + mean / total).sum(axis=1), by_exponent @ distance]), theta[2:] @ by_exponent

    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        """Return the gradient in the two weights and their two slopes, with the distances held fixed."""
        return self._slopes(theta, elements, slopes)[0]

    def first_step_effect(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector | float:
        """Return each day's effect on the loss through the GARCH estimates that the distances are made of."""
        distance, alpha, beta = self._distance(elements), self._alpha, self._beta
        pull = self._slopes(theta, elements, slopes)[1] * (distance > 1e-6) / np.maximum(distance, 1e-6)
        sides = []
        for i, j in ((elements.rows, elements.columns), (elements.columns, elements.rows)):
            own, cross = alpha[i] / (1 - beta[i] ** 2), alpha[j] / (1 - beta[i] * beta[j])
            by_beta = own**2 * beta[i] - alpha[i] * cross * beta[j] / (1 - beta[i] * beta[j])
            sides.append((pull * (own - cross), pull * by_beta))
        by_asset = np.array([elements.per_asset(*both) for both in zip(*sides, strict=True)]).T
        return sum((slope @ influence for slope, influence in zip(by_asset, self._influence, strict=False)), 0.0)

    def persistence(self, theta: Vector) -> dict[str | None, float]:
        """Return alpha + beta, the persistence at distance zero."""
        return {None: float(theta[:2].sum())}

    def damped(self, theta: Vector, factor: float) -> Vector:
        """Multiply alpha and both slopes by `factor`, and leave beta as it is."""
        return theta * factor ** np.array([1, 0, 1, 1])
