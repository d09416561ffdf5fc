"""Users state limits on weights by asset name. This module turns them into those that the solver takes, by position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from models_core.data.panel import positions
from models_core.models.optimisation_bias import free_weights
from models_core.numerics.arrays import Vector
from models_core.portfolios.view import as_vector
from models_core.utils.errors import InputError, listing

FAR = 1e30
"""A side that has no limit has this bound."""
_SLACK = 1e-8
_MOST_LEVERAGE = 1e12


@dataclass(frozen=True)
class Limit:
    """A limit requires lower <= row . w <= upper of the weights w, and errors call it by its `name`.

    With no row, it requires lower <= w <= upper for each of the weights that it is `among`. If `gross`, it requires
    sum |w - centre| <= upper.
    """

    name: str
    row: Vector | None
    lower: float = -FAR
    upper: float = FAR
    gross: bool = False
    centre: Vector | float = 0.0
    among: slice = field(default_factory=lambda: slice(None))

    def divided(self, size: float) -> "Limit":
        """Return the same limit on weights that are measured in units of `size`."""
        lower, upper = (side / size if abs(side) < FAR else side for side in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper, centre=self.centre / size)

    def holds(self, weights: Vector) -> bool:
        """Return whether the weights meet the limit, to within 1e-8 times the larger of one and their greatest size."""
        weights = weights[self.among]
        value = (
            np.abs(weights - self.centre).sum() if self.gross else weights if self.row is None else self.row @ weights
        )
        slack = _SLACK * max(1.0, np.abs(weights).max())
        return bool(((value >= self.lower - slack) & (value <= self.upper + slack)).all())


def fully_invested(n_assets: int) -> Limit:
    """Return the limit that makes the weights sum to 1."""
    return Limit("weights that sum to 1", np.ones(n_assets), 1.0, 1.0)


def return_limit(expected: Vector, target: float, risk_free: float | None) -> Limit:
    """Return the limit that gives a portfolio the expected return `target`, given the (k,) `expected` returns.

    What the weights leave or borrow earns any risk-free rate. All three are in the same units, and for the same period.
    """
    excess = expected - (risk_free or 0.0)
    size, gain = float(np.abs(excess).max()) or 1.0, target - (risk_free or 0.0)
    if abs(gain) > _MOST_LEVERAGE * size:
        detail = f"No weights reach an expected return of {target:g}, since no asset's is over {size:g} in size."
        raise InputError("infeasible_limits", f"{detail} Give the target and the expected returns in the same units.")
    wanted = gain / size
    return Limit(f"an expected return of {target:g}", excess / size, wanted, wanted)


def weight_bounds(
    n_assets: int, long_only: bool, min_weight: float | None, max_weight: float | None
) -> tuple[float, float]:
    """Return the lower and the upper bound that every weight has, with -FAR or FAR for a side without one.

    Raises:
        InputError: The bounds cross, are in percent, or `n_assets` weights within them cannot sum to 1.
    """
    lower = max(-FAR if min_weight is None else min_weight, 0.0 if long_only else -FAR)
    upper = FAR if max_weight is None else max_weight
    if not lower <= upper:
        raise InputError("infeasible_limits", f"The least weight, {lower:g}, is above the greatest, {upper:g}.")
    if lower >= 0 and 2 <= upper <= 100:
        detail = f"max_weight is {upper:g}, but no weight of a long-only portfolio passes 1."
        raise InputError("invalid_value", f"{detail} For {upper:g}%, give {upper / 100:g}. For no limit, leave it out.")
    for bound, side, fails in (
        (lower, "least", n_assets * lower > 1 + 1e-12),
        (upper, "most", n_assets * upper < 1 - 1e-12),
    ):
        if fails:
            raise InputError(
                "infeasible_limits",
                f"{n_assets} weights of at {side} {bound:g} sum to at {side} {n_assets * bound:g}, so they cannot sum "
                "to 1. Widen the bound.",
            )
    return lower, upper


@dataclass(frozen=True)
class Bounds:
    """The least and the most that a weight, or a sum of weights, may be. None means no limit."""

    min: float | None = None
    max: float | None = None

    def _name(self, subject: str) -> str:
        sides = (f"{side} {value:g}" for side, value in (("min", self.min), ("max", self.max)) if value is not None)
        return f"{' and '.join(sides)} for {subject}"

    def sides(self) -> tuple[float, float]:
        """Return the least and the most, with -FAR or FAR for a side that has no limit."""
        return -FAR if self.min is None else self.min, FAR if self.max is None else self.max

    def on_each(self, subject: str, among: slice) -> Limit:
        """Return the limit that bounds each of these weights. Errors call it `subject`."""
        return Limit(self._name(subject), None, *self.sides(), among=among)

    def on_sum(self, subject: str, members: Vector) -> Limit:
        """Return the limit that bounds the sum of the weights that `members` marks. Errors call it `subject`."""
        return Limit(self._name(subject), members, *self.sides())


@dataclass(frozen=True)
class Group:
    """A group is some assets, such as a sector, whose weights are bounded in their sum."""

    assets: Sequence[str]
    bounds: Bounds
    name: str | None = None


@dataclass(frozen=True)
class Exposure:
    """A number for each asset, such as its beta or whether it has a tag, whose weighted sum is bounded.

    It may cover assets that get no weight. One that it lacks counts as `otherwise`, or without that is refused.
    """

    name: str
    values: Mapping[str, float]
    bounds: Bounds
    otherwise: float | None = None

    def on(self, assets: Sequence[str]) -> Limit:
        """Return the limit on these assets' weights, scaled so that the solver's tolerance suits any units."""
        if self.otherwise is None and (lacking := [asset for asset in assets if asset not in self.values]):
            detail = f"These lack {self.name}, so it cannot be limited: {listing(lacking, 20)}."
            raise InputError("missing_field", f"{detail} Give each that attribute, or leave them out with 'assets'.")
        row = np.array([self.values.get(asset, self.otherwise) for asset in assets], dtype=np.float64)
        size = float(np.abs(row).max()) or 1.0
        return self.bounds.on_sum(self.name, row / size).divided(size)


@dataclass(frozen=True)
class WeightLimits:
    """All the limits that a user may set on a portfolio.

    `max_gross` bounds the sum of the absolute weights, and `max_turnover` that of their changes from `current`.
    `net` bounds the sum of the weights.
    """

    long_only: bool = False
    every_weight: Bounds = field(default_factory=Bounds)
    by_asset: Mapping[str, Bounds] = field(default_factory=dict)
    groups: Sequence[Group] = ()
    max_gross: float | None = None
    current: Mapping[str, float] = field(default_factory=dict)
    max_turnover: float | None = None
    net: Bounds | None = None
    exposures: Sequence[Exposure] = ()

    def budget(self, n_assets: int) -> list[Limit]:
        """Return the limit that makes the weights sum to 1, unless `net` takes its place."""
        return [] if self.net else [fully_invested(n_assets)]

    def _on_turnover(self, assets: Sequence[str], most: float) -> Limit:
        """Whatever is held outside `assets` is sold, which uses up some of the turnover."""
        inside, name = set(assets), f"max_turnover {most:g}"
        sold = {asset: abs(weight) for asset, weight in self.current.items() if weight and asset not in inside}
        if sold:
            name += f" (of which {sum(sold.values()):g} goes on {listing(sold)})"
        return Limit(name, None, upper=most - sum(sold.values()), gross=True, centre=self._held(assets))

    def _held(self, assets: Sequence[str]) -> Vector:
        return np.array([self.current.get(asset, 0.0) for asset in assets], dtype=np.float64)

    def chosen(self, assets: Sequence[str], weights: Vector) -> int:
        """Return how many of the weights an optimiser chose. One that turnover kept as it was is not among them."""
        return free_weights(np.where(weights == self._held(assets), 0.0, weights))

    def on(self, assets: Sequence[str]) -> list[Limit]:
        """Return the limits for weights in the order of `assets`. A limit on any other asset raises `InputError`."""

        def members(names: Sequence[str]) -> Vector:
            return as_vector(dict.fromkeys(names, 1.0), assets)

        limits = [Limit("long_only", None, 0.0)] if self.long_only else []
        limits.append(self.every_weight.on_each("every weight", slice(None)))
        places = positions(list(self.by_asset), assets) if self.by_asset else []
        for (asset, bounds), place in zip(self.by_asset.items(), places, strict=True):
            limits.append(bounds.on_each(asset, slice(place, place + 1)))
        for group in self.groups:
            limits.append(
                group.bounds.on_sum(group.name or f"the sum of {'+'.join(group.assets)}", members(group.assets))
            )
        limits += [one.on(assets) for one in self.exposures]
        if self.net:
            limits.append(self.net.on_sum("net", np.ones(len(assets))))
        if self.max_gross is not None:
            limits.append(Limit(f"max_gross {self.max_gross:g}", None, upper=self.max_gross, gross=True))
        if self.max_turnover is not None:
            limits.append(self._on_turnover(assets, self.max_turnover))
        return limits
