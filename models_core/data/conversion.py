"""An investor's log return is the asset's own plus that of its currency, which the panel's exchange rates give."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.data.attributes import CASH, Attributes
from models_core.numerics.arrays import Matrix
from models_core.numerics.compounding import SIMPLE
from models_core.utils.errors import InputError, listing

Obstacle = Literal["no_currency", "no_exchange_rate"]
_GIVE_CURRENCY = "Give each the attribute 'currency'"


@dataclass(frozen=True)
class Conversion:
    """The way from some currencies to a base currency.

    Attributes:
        routes: For each currency that has a way, the `fx` assets along the shortest. One counts 1 if it is quoted in
            the direction of the base, and -1 if the other way round.
    """

    currency: str
    attributes: Attributes
    routes: dict[str, dict[str, int]]

    @classmethod
    def to(cls, currency: str, attributes: Attributes, usable: Collection[str]) -> "Conversion":
        """Find the ways that lead through the `usable` assets alone."""
        pairs = sorted((pair, asset) for asset, pair in attributes.pair.items() if asset in usable)
        steps = [(pair[:3], pair[3:], asset, 1) for pair, asset in pairs]
        steps += [(pair[3:], pair[:3], asset, -1) for pair, asset in pairs]
        routes, reached = {currency: dict[str, int]()}, [currency]
        for known in reached:
            for start, end, asset, sign in steps:
                if end == known and start not in routes:
                    routes[start] = {asset: sign} | routes[known]
                    reached.append(start)
        return cls(currency, attributes, routes)

    def _exposed_to(self, asset: str) -> str | None:
        """Only a price and a cash balance bear the risk of their currency."""
        return (
            self.attributes.currency_of(asset) if self.attributes.kind.get(asset, "price") == "price" else self.currency
        )

    def obstacles(self, assets: Iterable[str]) -> dict[str, Obstacle]:
        """Return why each of those assets that cannot be converted cannot."""
        exposed = ((asset, self._exposed_to(asset)) for asset in assets)
        return {asset: "no_exchange_rate" if own else "no_currency" for asset, own in exposed if own not in self.routes}

    def lacking_rates(self, currencies: Iterable[str | None]) -> str:
        """Say that these currencies have no way to the base, and what would give them one."""
        lacking = sorted(set(filter(None, currencies)) - set(self.routes))
        pairs = (asset for asset, pair in self.attributes.pair.items() if {pair[:3], pair[3:]} - set(self.routes))
        idle = (
            f" These are in the panel, but lead elsewhere or have no forecast: {found}."
            if (found := listing(pairs))
            else ""
        )
        wanted = listing(f"{one}{self.currency}" for one in lacking)
        return (
            f"No exchange rate leads from {listing(lacking, 20)} to {self.currency}.{idle} Add {wanted} to the panel "
            "with the attribute kind=fx, and refit"
        )

    def refuse_obstacles(self, assets: Iterable[str], otherwise: str = " Or leave them out, with 'assets'.") -> None:
        """Raise `InputError` unless each of these assets can be converted."""
        found = self.obstacles(assets)
        if unknown := [asset for asset, why in found.items() if why == "no_currency"]:
            detail = f"These have no currency to convert from: {listing(unknown, 20)}."
            raise InputError("no_currency", f"{detail} {_GIVE_CURRENCY}.{otherwise}")
        if found:
            detail = self.lacking_rates(map(self.attributes.currency_of, found))
            raise InputError(
                "no_exchange_rate", f"These cannot be converted: {listing(found, 20)}. {detail}.{otherwise}"
            )

    def legs(self, assets: Sequence[str]) -> tuple[list[str], Matrix]:
        """Return the `fx` assets that these need, and how often each of those counts in each of these, (assets, fx)."""
        rows = {currency: row for row, currency in enumerate(self.routes)}
        try:
            index = np.array([rows[self._exposed_to(asset) or ""] for asset in assets], dtype=np.int64)
        except KeyError:
            self.refuse_obstacles(assets)
            raise
        names = list(dict.fromkeys(asset for route in self.routes.values() for asset in route))
        signs = np.array(
            [[route.get(asset, 0.0) for asset in names] for route in self.routes.values()], dtype=np.float64
        )
        used = np.flatnonzero(signs[np.unique(index)].any(axis=0))
        return [names[column] for column in used], signs[:, used][index]

    def sources(self, assets: Iterable[str]) -> list[str]:
        """Return the panel's assets that the returns of these are made of."""
        assets = list(assets)
        routes = (self.routes.get(own or "", {}) for own in dict.fromkeys(map(self._exposed_to, assets)))
        named = (asset for asset in assets if not asset.startswith(CASH))
        return list(dict.fromkeys([*named, *(asset for route in routes for asset in route)]))

    def of_logs(self, logs: Matrix, sources: Sequence[str], assets: Sequence[str]) -> Matrix:
        """Return the (n, assets) log returns in the base currency, given those of their `sources` in their own."""
        place, (names, signs) = {asset: column for column, asset in enumerate(sources)}, self.legs(assets)
        own = np.array([place.get(asset, -1) for asset in assets])
        return np.where(own < 0, 0.0, logs[:, own]) + logs[:, [place[name] for name in names]] @ signs.T

    def of_simple(self, returns: Matrix, sources: Sequence[str], assets: Sequence[str]) -> Matrix:
        """Do the same with simple decimal returns, by multiplying their growth factors."""
        return SIMPLE.from_log(self.of_logs(SIMPLE.to_log(returns), sources, assets))

    def spot(self, currency: str, rates: Mapping[str, float]) -> float | None:
        """Return the price of a currency in the base, given that of each `fx` asset, unless one on its way lacks it."""
        if (route := self.routes.get(currency)) is None or not route.keys() <= rates.keys():
            return None
        return math.prod(rates[asset] ** sign for asset, sign in route.items())


def one_currency(attributes: Attributes, assets: Iterable[str], others: Iterable[str] = ()) -> str | None:
    """Return the currency that some assets and some `others` share, if any is known.

    Raises:
        InputError: They have several, or only some of the assets have one.
    """
    of_assets = {asset: attributes.currency_of(asset) for asset in assets if asset not in attributes.pair}
    known = Counter(filter(None, (*of_assets.values(), *others)))
    unknown = [asset for asset, own in of_assets.items() if own is None and asset not in attributes.rates]
    if unknown and any(of_assets.values()):
        detail = f"Some assets are in {listing(known)}, and these have no currency: {listing(unknown, 20)}."
        raise InputError("no_currency", f"{detail} {_GIVE_CURRENCY}, or leave them out.")
    if len(known) > 1:
        usual = known.most_common(1)[0][0]
        detail = f"These are in several currencies, {listing(known, 20)}, so their money and returns do not add up."
        raise InputError(
            "mixed_currencies", f"{detail} Give the investor's, as in currency={usual}.", {"currency": usual}
        )
    return next(iter(known), None)


def check_investable(attributes: Attributes, assets: Sequence[str], currency: str | None) -> list[str]:
    """Return the investments among some assets, which must be had in `currency` or else share one of their own."""
    found = [
        asset for asset in assets if asset not in attributes.not_investments and asset not in attributes.of_unknown_kind
    ]
    if currency:
        Conversion.to(currency, attributes, assets).refuse_obstacles(found, "")
    else:
        one_currency(attributes, found)
    return found
