"""How a few parameters give the recursion's weights: the contract, and the scalar form."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from models_core.arrays import Mask, Matrix, Vector
from models_core.correlation.layout import Elements
from models_core.drivers import Driver, Source, numbered, persistence
from models_core.optimisation.estimates import on_bound
from models_core.optimisation.optimiser import Region

# The drivers' total weight, and the persistence. Outer products are noisy and weigh less.
_NOISY_STARTS = ((0.035, 0.975), (0.008, 0.995), (0.06, 0.7))
_PRECISE_STARTS = ((0.1, 0.95), (0.02, 0.99), (0.2, 0.6))


@dataclass(frozen=True)
class Coefficients:
    """A, B and the shift of the intercept, or a loss's slopes in them. Each has m columns, or one if shared."""

    a: Matrix
    b: Matrix
    shift: Vector | float = 0.0


class Weights(ABC):
    """A map from a parameter vector, theta, to coefficients."""

    region: Region
    names: Sequence[tuple[str | None, str]]
    """The asset and name of each reported value."""
    has_shape = False
    """Whether theta is DCC's own (a, b), whose curvature is known roughly."""
    first: Vector | None = None
    """A point to start from before the usual ones."""
    dof: float | None = None
    """Where Student-t's degrees of freedom start."""
    details: Mapping[str, Any] = MappingProxyType({})
    """Joins the fit's diagnostics."""

    @abstractmethod
    def starts(self) -> Iterator[Vector]: ...

    @abstractmethod
    def expand(self, theta: Vector, elements: Elements) -> Coefficients: ...

    @abstractmethod
    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        """The gradient in theta."""

    @abstractmethod
    def persistence(self, theta: Vector) -> dict[str | None, float]: ...

    def damped(self, theta: Vector, factor: float) -> Vector:
        """Theta with every driver's weight multiplied by `factor`."""
        return theta

    def report(self, theta: Vector) -> Vector:
        """The values that users are shown."""
        return theta

    def at_bound(self, theta: Vector) -> Mask:
        return on_bound(theta, self.region)

    def is_ordinary(self, theta: Vector) -> bool:
        """Whether no other start needs trying."""
        return True

    def first_step_effect(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector | float:
        """Each day's effect on the loss through earlier estimates that the map itself uses."""
        return 0.0


class Scalar(Weights):
    """One weight for each driver and lag, shared by all elements.

    `loads` is each driver's part in the persistence: none for a driver from another source. `n_assets` is the order of
    the likelihood's matrices.
    """

    def __init__(
        self, source: Source, drivers: Sequence[Driver], lags: int, loads: Vector, limit: float, n_assets: int
    ) -> None:
        self._drivers, self._lags, self._loads, self._limit = drivers, lags, loads, limit
        self._own = np.array([driver.source == source for driver in drivers])
        self._n_assets, size = n_assets, len(drivers) + lags
        self.names = [(None, name) for name in (*(driver.name for driver in drivers), *numbered("beta", lags))]
        self.has_shape = size == 2 and drivers[0].source == "returns"
        row = np.concatenate([loads, np.ones(lags)])[None]
        self.region = Region(np.zeros(size), np.full(size, 2.0), row, np.array([limit]))

    def starts(self) -> Iterator[Vector]:
        if not self._drivers:
            yield np.empty(0)
            return
        noisy = all(driver.source == "returns" for driver in self._drivers)
        split = np.array(
            [0.1 if d.negative or d.lag or d.span > 1 or d.source == "returns" else 1 for d in self._drivers]
        )
        for weight, decay in _NOISY_STARTS if noisy else _PRECISE_STARTS:
            # With more assets, less of each day's outer product is signal.
            total = min(decay, 0.999 * self._limit)
            alpha = min(weight / self._n_assets**0.5 if noisy else weight, total / 2) * split / split.sum()
            beta = total - alpha @ np.maximum(self._loads, 1)
            yield np.array([*alpha, max(beta, 0.0), *[0.0] * (self._lags - 1)])

    def expand(self, theta: Vector, elements: Elements) -> Coefficients:
        return Coefficients(theta[: len(self._drivers), None], theta[len(self._drivers) :, None])

    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        return np.concatenate([slopes.a.sum(axis=1), slopes.b.sum(axis=1)])

    def persistence(self, theta: Vector) -> dict[str | None, float]:
        if not self._drivers:
            return {}
        shares = self._own * np.where([driver.negative for driver in self._drivers], np.minimum(self._loads, 0.5), 1)
        return {None: persistence(self._drivers, theta[: len(shares)] * shares, theta[len(shares) :])}

    def damped(self, theta: Vector, factor: float) -> Vector:
        return theta * np.repeat([factor, 1.0], [len(self._drivers), self._lags])

    def is_ordinary(self, theta: Vector) -> bool:
        count = len(self._drivers)
        # With many assets the likelihood is sharp enough that a short memory is no accident of the start.
        return not count or bool(theta[:count].sum() > 1e-6 and (theta[count:].sum() > 0.3 or self._n_assets > 50))
