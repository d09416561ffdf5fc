"""A change in a book's volatility is split among its holdings, the volatilities and the correlations."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from models_core.numerics.arrays import Vector
from models_core.numerics.covariance import Covariance
from models_core.portfolios.holdings import Book
from models_core.portfolios.risk_methods import Measured
from models_core.portfolios.view import as_vector


@dataclass(frozen=True)
class _State:
    """What a volatility is made of on one date, among the assets that both dates cover."""

    amounts: Vector
    covariance: Covariance

    def volatility(self, risks: Vector) -> float:
        """Return the volatility of some positions under its correlations, given each one's own signed volatility."""
        scaled = risks / np.sqrt(np.where(self.covariance.variances > 0, self.covariance.variances, np.inf))
        return max(float(scaled @ self.covariance.times(scaled)), 0.0) ** 0.5


def _state(book: Book, found: Measured, assets: Sequence[str]) -> _State:
    return _State(np.array([book.exposures.get(asset, 0.0) for asset in assets]), found.covariance(assets))


def _by_formula(book: Book, found: Measured) -> float:
    if not (assets := list(book.exposures)):
        return 0.0
    amounts = as_vector(book.exposures, assets)
    return max(float(amounts @ found.covariance(assets).times(amounts)), 0.0) ** 0.5


def _shapley(states: Sequence[_State]) -> Vector:
    """Return the mean effect of each of the three, over the six orders in which they can be changed."""
    mixed, parts = np.empty((2, 2, 2)), np.zeros(3)
    for held, sized, correlated in product(range(2), repeat=3):
        risks = states[held].amounts * np.sqrt(states[sized].covariance.variances)
        mixed[held, sized, correlated] = states[correlated].volatility(risks)
    for order in permutations(range(3)):
        changed = [0, 0, 0]
        for cause in order:
            before, changed[cause] = mixed[tuple(changed)], 1
            parts[cause] += (mixed[tuple(changed)] - before) / 6
    return parts


def split_change(then: tuple[Book, Measured], now: tuple[Book, Measured]) -> list[float]:
    """Return the parts of the holdings, the volatilities and the correlations, which sum to the measured change.

    An asset that only one date's forecast covers counts under the holdings. What a simulation adds to the formula's
    change is shared by the parts' sizes, so that whatever did not change has no part.
    """
    lacking = {one.asset for book, _ in (then, now) for one in book.view.whole.excluded}
    one_sided = lacking | set(then[0].view.whole.assets).symmetric_difference(now[0].view.whole.assets)
    shared = [asset for asset in then[0].exposures | now[0].exposures if asset not in one_sided]
    parts = _shapley([_state(*one, shared) for one in (then, now)]) if shared else np.zeros(3)
    if one_sided.intersection(then[0].exposures | now[0].exposures):
        parts[0] = _by_formula(*now) - _by_formula(*then) - parts[1:].sum()
    rest = now[1].risk.volatility.total - then[1].risk.volatility.total - parts.sum()
    sizes = np.abs(parts) if parts.any() else np.array([0.0, 1.0, 0.0])
    return list(map(float, parts + rest * sizes / sizes.sum()))
