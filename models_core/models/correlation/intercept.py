"""Forms that change the intercept: one has none at all, and in the other it is estimated and not targeted."""

from collections.abc import Iterator

import numpy as np

from models_core.models.correlation.coefficients import CoefficientForm, Coefficients
from models_core.models.correlation.estimate import Form, FormContext
from models_core.models.correlation.layout import Elements
from models_core.models.optimisation.optimiser import Region
from models_core.numerics.arrays import Mask, Matrix, Vector, pack, triangle, unpack


class Integrated(CoefficientForm):
    """The weights have beta = 1 - alpha, so the intercept vanishes. Theta is alpha alone, from 0 to 0.5."""

    names = ((None, "alpha"), (None, "beta"))
    region = Region(np.zeros(1), np.full(1, 0.5), np.zeros((0, 1)), np.zeros(0))

    def __init__(self, context: FormContext) -> None:
        self._typical = 0.03 / len(context.assets) ** 0.5

    def starts(self) -> Iterator[Vector]:
        """Yield a typical alpha for this many assets, and then a tenth of it."""
        yield from np.array([[self._typical], [self._typical / 10]])

    def expand(self, theta: Vector, elements: Elements) -> Coefficients:
        """Return A = alpha and B = 1 - alpha, shared by all the elements."""
        return Coefficients(theta[:, None], 1 - theta[:, None])

    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        """Return the slope in alpha, which raises A and lowers B alike."""
        return (slopes.a - slopes.b).sum(axis=1)

    def report(self, theta: Vector) -> Vector:
        """Return both alpha and beta."""
        return np.append(theta, 1 - theta)

    def at_bound(self, theta: Vector) -> Mask:
        """Flag both alpha and beta if alpha is on a bound."""
        return np.tile(self.region.on_box(theta), 2)

    def persistence(self, theta: Vector) -> dict[str | None, float]:
        """Return a persistence of one, since a shock never fades."""
        return {None: 1.0}

    def damped(self, theta: Vector, factor: float) -> Vector:
        """Multiply alpha by `factor`, which raises beta to match."""
        return theta * factor

    def is_ordinary(self, theta: Vector) -> bool:
        """Return whether alpha is clear of zero."""
        return bool(theta[0] > 1e-6)


class FreeIntercept(CoefficientForm):
    """The weights estimate the intercept as CC', with C lower triangular.

    Theta is that of another form, and then the packed lower triangle of C.

    Args:
        context: The scalar model with a targeted intercept, from whose optimum the search starts.
        form: The form of A and B, or None for scalars.
        scale: The (k,) volatilities by which the returns were divided, to report CC' in the panel's units.
    """

    def __init__(self, context: FormContext, form: Form | None, scale: Vector) -> None:
        self._inner = inner = context.scalar.weights if form is None else form(context)
        self._target, self._units = context.scalar.likelihood.target, pack(np.outer(scale, scale))
        self._size, m = len(inner.region.lower), len(self._target)
        scalars, self.dof = context.nested()
        factor = np.linalg.cholesky(unpack(self._target) * (1 - scalars.sum()))
        self._start = np.concatenate([scalars if form is None else next(inner.starts()), pack(factor)])
        rows, columns = triangle(len(scale))
        self.region = Region(
            np.append(inner.region.lower, np.full(m, -np.inf)),
            np.append(inner.region.upper, np.full(m, np.inf)),
            np.pad(inner.region.rows, ((0, 0), (0, m))),
            inner.region.limits,
        )
        assets = context.assets
        omegas = [(assets[i], "omega" if i == j else f"omega_{assets[j]}") for i, j in zip(rows, columns, strict=True)]
        self.names, self.by_pair = [*inner.names, *omegas], inner.by_pair

    def _split(self, theta: Vector) -> tuple[Vector, Matrix]:
        return theta[: self._size], np.tril(unpack(theta[self._size :]))

    def starts(self) -> Iterator[Vector]:
        """Yield one start, at which the intercept is that of the targeted scalar model."""
        yield self._start

    def expand(self, theta: Vector, elements: Elements) -> Coefficients:
        """Return the inner form's A and B, and the shift that turns the targeted intercept into CC'."""
        own, factor = self._split(theta)
        weights = self._inner.expand(own, elements)
        shift = pack(factor @ factor.T) - self._target * (1 - weights.a[0] - weights.b[0])
        return Coefficients(weights.a, weights.b, shift)

    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        """Return the gradient in the inner form's theta, which also moves the shift, and then in C."""
        own, factor = self._split(theta)
        through, lower = self._target * slopes.shift, np.tril(unpack(np.asarray(slopes.shift)))
        by_own = self._inner.pull_back(own, elements, Coefficients(slopes.a + through, slopes.b + through))
        return np.concatenate([by_own, pack((lower + lower.T) @ factor)])

    def report(self, theta: Vector) -> Vector:
        """Return the inner form's values, and then the packed CC' in the panel's units."""
        own, factor = self._split(theta)
        return np.concatenate([self._inner.report(own), pack(factor @ factor.T) * self._units])

    def at_bound(self, theta: Vector) -> Mask:
        """Return the inner form's flags. The intercept has no bounds."""
        return np.append(self._inner.at_bound(theta[: self._size]), np.zeros(len(self._target), dtype=bool))

    def persistence(self, theta: Vector) -> dict[str | None, float]:
        """Return the inner form's persistence."""
        return self._inner.persistence(theta[: self._size])
