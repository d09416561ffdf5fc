"""Forms that change the intercept: none at all, or one that is estimated and not targeted."""

from collections.abc import Iterator

import numpy as np

from models_core.arrays import Mask, Matrix, Vector, pack, triangle, unpack
from models_core.correlation.estimate import Form, FormContext
from models_core.correlation.layout import Elements
from models_core.correlation.weights import Coefficients, Weights
from models_core.optimisation.optimiser import Region


class Integrated(Weights):
    """beta = 1 - alpha."""

    names = ((None, "alpha"), (None, "beta"))
    region = Region(np.zeros(1), np.full(1, 0.5), np.zeros((0, 1)), np.zeros(0))

    def __init__(self, context: FormContext) -> None:
        self._typical = 0.03 / len(context.assets) ** 0.5

    def starts(self) -> Iterator[Vector]:
        yield from np.array([[self._typical], [self._typical / 10]])

    def expand(self, theta: Vector, elements: Elements) -> Coefficients:
        return Coefficients(theta[:, None], 1 - theta[:, None])

    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        return (slopes.a - slopes.b).sum(axis=1)

    def report(self, theta: Vector) -> Vector:
        return np.append(theta, 1 - theta)

    def at_bound(self, theta: Vector) -> Mask:
        return np.tile(self.region.on_box(theta), 2)

    def persistence(self, theta: Vector) -> dict[str | None, float]:
        return {None: 1.0}

    def damped(self, theta: Vector, factor: float) -> Vector:
        return theta * factor

    def is_ordinary(self, theta: Vector) -> bool:
        return bool(theta[0] > 1e-6)


class FreeIntercept(Weights):
    """The intercept is CC'. Theta is that of another form, and then the packed lower triangle of C."""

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
        self.names = [*inner.names, *omegas]

    def _split(self, theta: Vector) -> tuple[Vector, Matrix]:
        return theta[: self._size], np.tril(unpack(theta[self._size :]))

    def starts(self) -> Iterator[Vector]:
        yield self._start

    def expand(self, theta: Vector, elements: Elements) -> Coefficients:
        own, factor = self._split(theta)
        weights = self._inner.expand(own, elements)
        shift = pack(factor @ factor.T) - self._target * (1 - weights.a[0] - weights.b[0])
        return Coefficients(weights.a, weights.b, shift)

    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        own, factor = self._split(theta)
        through, lower = self._target * slopes.shift, np.tril(unpack(np.asarray(slopes.shift)))
        by_own = self._inner.pull_back(own, elements, Coefficients(slopes.a + through, slopes.b + through))
        return np.concatenate([by_own, pack((lower + lower.T) @ factor)])

    def report(self, theta: Vector) -> Vector:
        own, factor = self._split(theta)
        return np.concatenate([self._inner.report(own), pack(factor @ factor.T) * self._units])

    def at_bound(self, theta: Vector) -> Mask:
        return np.append(self._inner.at_bound(theta[: self._size]), np.zeros(len(self._target), dtype=bool))

    def persistence(self, theta: Vector) -> dict[str | None, float]:
        return self._inner.persistence(theta[: self._size])
