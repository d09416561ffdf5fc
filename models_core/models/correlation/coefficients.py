"""A few parameters give the recursion's weights. This module holds the contract for that map, and its scalar form."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from models_core.models.correlation.layout import Elements
from models_core.models.drivers import Driver, Source, numbered, persistence
from models_core.models.optimisation.estimates import on_bound
from models_core.models.optimisation.optimiser import Region
from models_core.numerics.arrays import Mask, Matrix, Vector

REPORTED_ASSETS = 50
"""Up to this many assets, the diagnostics have the weights of each pair."""
# The drivers' total weight, and the persistence. Outer products are noisy and weigh less.
_NOISY_STARTS = ((0.035, 0.975), (0.008, 0.995), (0.06, 0.7))
_PRECISE_STARTS = ((0.1, 0.95), (0.02, 0.99), (0.2, 0.6))


@dataclass(frozen=True)
class Coefficients:
    """The weights A and B and the shift of the intercept, or a loss's slopes in them.

    `a` has a row for each driver and `b` a row for each lag. Each has m columns, or one if the elements share it.
    """

    a: Matrix
    b: Matrix
    shift: Vector | float = 0.0


class CoefficientForm(ABC):
    """A form of the weights maps a parameter vector, theta, to the coefficients of the matrix recursion."""

    region: Region
    """Theta must lie in this region."""
    names: Sequence[tuple[str | None, str]]
    """The asset and the name of each reported value."""
    is_pair = False
    """Whether theta is (a, b), the weights of one driver and one lag, which `ScalarSearch` can find."""
    by_pair = False
    """Whether A and B differ from pair to pair, and so are worth reporting as matrices."""
    first: Vector | None = None
    """If it is set, the search starts from this point before the usual ones."""
    dof: float | None = None
    """If they are set, Student-t's degrees of freedom start here."""
    details: Mapping[str, Any] = MappingProxyType({})
    """Entries that join the fit's diagnostics."""

    @abstractmethod
    def starts(self) -> Iterator[Vector]:
        """Yield the values of theta to start the search from, in the order in which to try them."""
        ...

    @abstractmethod
    def expand(self, theta: Vector, elements: Elements) -> Coefficients:
        """Return the coefficients that theta gives these elements."""
        ...

    @abstractmethod
    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        """Return a loss's gradient in theta, given its `slopes` in the coefficients that `expand` returns."""

    @abstractmethod
    def persistence(self, theta: Vector) -> dict[str | None, float]:
        """Return the rate at which a shock fades, for each asset or, under the key None, for all of them."""
        ...

    def damped(self, theta: Vector, factor: float) -> Vector:
        """Return theta with every driver's weight multiplied by `factor`. Unless a form overrides it, theta stays."""
        return theta

    def report(self, theta: Vector) -> Vector:
        """Return the values that users are shown, in the order of `names`. By default they are theta itself."""
        return theta

    def at_bound(self, theta: Vector) -> Mask:
        """Return a mask of the reported values that a limit holds."""
        return on_bound(theta, self.region)

    def is_ordinary(self, theta: Vector) -> bool:
        """Return whether this optimum is plausible enough that no other start needs trying."""
        return True

    def first_step_effect(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector | float:
        """Return each day's effect on the loss through earlier estimates that the map itself uses, or 0 if none."""
        return 0.0


class Scalar(CoefficientForm):
    """The form has one weight for each driver and then one for each lag, shared by all the elements.

    Args:
        source: The source that the equation explains.
        drivers: The equation's drivers.
        lags: How many past values of Q enter it.
        loads: Each driver's part in the persistence, which is zero for a driver from another source.
        limit: The most that loads . alpha + sum(beta) may be.
        n_assets: The order of the likelihood's matrices.
    """

    def __init__(
        self, source: Source, drivers: Sequence[Driver], lags: int, loads: Vector, limit: float, n_assets: int
    ) -> None:
        self._drivers, self._lags, self._loads, self._limit = drivers, lags, loads, limit
        self._own = np.array([driver.source == source for driver in drivers])
        self._n_assets, size = n_assets, len(drivers) + lags
        self.names = [(None, name) for name in (*(driver.name for driver in drivers), *numbered("beta", lags))]
        self.is_pair = len(drivers) == lags == 1
        row = np.concatenate([loads, np.ones(lags)])[None]
        self.region = Region(np.zeros(size), np.full(size, 2.0), row, np.array([limit]))

    def starts(self) -> Iterator[Vector]:
        """Yield three starts of different persistence, or one empty start if there are no drivers."""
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
        """Return the drivers' weights and the lags' weights, each as one shared column."""
        return Coefficients(theta[: len(self._drivers), None], theta[len(self._drivers) :, None])

    def pull_back(self, theta: Vector, elements: Elements, slopes: Coefficients) -> Vector:
        """Return each weight's slope, summed over the elements."""
        return np.concatenate([slopes.a.sum(axis=1), slopes.b.sum(axis=1)])

    def persistence(self, theta: Vector) -> dict[str | None, float]:
        """Return one rate for all the assets, from the lags and the drivers of the equation's own source."""
        if not self._drivers:
            return {}
        shares = self._own * np.where([driver.negative for driver in self._drivers], np.minimum(self._loads, 0.5), 1)
        return {None: persistence(self._drivers, theta[: len(shares)] * shares, theta[len(shares) :])}

    def damped(self, theta: Vector, factor: float) -> Vector:
        """Multiply the drivers' weights by `factor`, and leave those of the lags as they are."""
        return theta * np.repeat([factor, 1.0], [len(self._drivers), self._lags])

    def is_ordinary(self, theta: Vector) -> bool:
        """Return whether the drivers have some weight and, up to 50 assets, the lags weigh more than 0.3."""
        count = len(self._drivers)
        # With many assets the likelihood is sharp enough that a short memory is no accident of the start.
        return not count or bool(theta[:count].sum() > 1e-6 and (theta[count:].sum() > 0.3 or self._n_assets > 50))
