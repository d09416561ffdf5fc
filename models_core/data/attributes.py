"""What a panel's columns are: their kinds, currencies, calendars, groups and other names."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from models_core.data.calendars import calendar_name
from models_core.data.currencies import Currency, major_unit, pair_in
from models_core.data.names import clean_name, spelling
from models_core.numerics.arrays import Mask
from models_core.utils.codec import stored
from models_core.utils.errors import InputError, Notice, listing
from models_core.utils.options import Strict

AssetKind = Literal["price", "future", "fx", "rate"]
Quote = Literal["percent", "basis_points", "decimal"]
QUOTE_SIZE: dict[Quote, float] = {"decimal": 1.0, "percent": 100.0, "basis_points": 10_000.0}
CASH = "cash:"
"""A cash balance stands among the assets under this and its currency."""
_MOST_VALUES = 200_000
"""A panel's attributes are read with every request, so they may have only so many values."""


def as_word(given: object) -> object:
    """Return some text in lower case, with underscores between its words."""
    return re.sub(r"[ -]+", "_", given.strip().lower()) if isinstance(given, str) else given


def _checked_pair(text: str) -> str:
    if not (pair := pair_in(text)):
        raise ValueError("give two currencies, such as EURUSD for the price of a euro in dollars")
    return pair


_Text = Annotated[str, Field(pattern=r"\S", coerce_numbers_to_str=True), AfterValidator(clean_name)]
_Number = Annotated[float, Field(ge=-1e18, le=1e18)]


class AssetAttributes(Strict):
    """Some attributes of one asset. One that is left out stays as it is, and null removes one."""

    asset: str = Field(coerce_numbers_to_str=True)
    """The asset's name, or an alias."""
    kind: Annotated[AssetKind | None, BeforeValidator(as_word)] = None
    """A `price`, which is the default; a `future`; an exchange rate, `fx`; or a yield or a spread, `rate`."""
    currency: Currency | None = None
    """The currency of its prices: an ISO 4217 code, or one of the minor units `GBX`, `ZAc` and `ILA`."""
    pair: Annotated[str, AfterValidator(_checked_pair)] | None = None
    """For `fx`: `EURUSD` is the price of a euro in dollars. By default it is read from the asset's name."""
    quote: Annotated[Quote | None, BeforeValidator(as_word)] = None
    """For a `rate`: the units of its level."""
    calendar: str | None = None
    """An exchange's ISO 10383 code, such as `XNYS`; or `24/5`, or `24/7`."""
    tags: dict[_Text, _Text | None] | None = Field(None, max_length=100)
    """The groups that it belongs to, by name, as `{"sector": "Energy"}`."""
    exposures: dict[_Text, _Number | None] | None = Field(None, max_length=100)
    """Numbers that describe it, by name, as `{"value": 0.4}`. They may have any unit."""
    aliases: list[_Text] | None = Field(None, max_length=100)
    """Other names under which appends and holdings may bring it."""


ATTRIBUTES = tuple(name for name in AssetAttributes.model_fields if name != "asset")
_OF_KIND = {"pair": "fx", "quote": "rate"}


def rates_among(changes: Iterable[AssetAttributes]) -> dict[str, float]:
    """Return the level that stands for 100% of each asset that these call a rate, by the `spelling` of its name."""
    return {
        spelling(one.asset): QUOTE_SIZE[one.quote or "percent"] for one in changes if one.kind == "rate" or one.quote
    }


@stored("attributes")
@dataclass(frozen=True)
class Attributes:
    """Each attribute's values, by the names of the assets that have one."""

    kind: dict[str, AssetKind] = field(default_factory=dict)
    currency: dict[str, str] = field(default_factory=dict)
    pair: dict[str, str] = field(default_factory=dict)
    quote: dict[str, Quote] = field(default_factory=dict)
    calendar: dict[str, str] = field(default_factory=dict)
    tags: dict[str, dict[str, str]] = field(default_factory=dict)
    exposures: dict[str, dict[str, float]] = field(default_factory=dict)
    aliases: dict[str, list[str]] = field(default_factory=dict)
    like_yields: tuple[str, ...] = ()
    """The assets whose names and values are those of yields."""

    def of(self, asset: str) -> dict[str, Any]:
        """Return the attributes that one asset has."""
        return {name: values[asset] for name in ATTRIBUTES if asset in (values := getattr(self, name))}

    @cached_property
    def rates(self) -> dict[str, float]:
        """Return the level that stands for 100%, of each `rate`. Until its `quote` is known, that is percent's."""
        return {name: QUOTE_SIZE[self.quote.get(name, "percent")] for name, kind in self.kind.items() if kind == "rate"}

    def are_rates(self, assets: Sequence[str]) -> Mask:
        """Return which of some assets are rates."""
        return np.array([asset in self.rates for asset in assets], bool) if self.rates else np.zeros(len(assets), bool)

    @cached_property
    def by_alias(self) -> dict[str, str]:
        """Return the asset that each alias stands for."""
        return {alias: asset for asset, own in self.aliases.items() for alias in own}

    @cached_property
    def not_investments(self) -> frozenset[str]:
        """Return the exchange rates and the rates."""
        return frozenset((*self.pair, *self.rates))

    @cached_property
    def of_unknown_kind(self) -> tuple[str, ...]:
        """Return the assets that seem to be yields, and have no `kind`."""
        return tuple(asset for asset in self.like_yields if asset not in self.kind)

    @cached_property
    def calendars(self) -> tuple[str, ...]:
        """Return the calendars that any asset has."""
        return tuple(sorted(set(self.calendar.values())))

    @cached_property
    def _major(self) -> dict[str, str]:
        return {asset: major_unit(code)[0] for asset, code in self.currency.items() if asset not in self.pair}

    def currency_of(self, asset: str) -> str | None:
        """Return the currency of an asset or a cash balance, with pence as pounds. An exchange rate has none."""
        return self._major.get(asset) or (asset.removeprefix(CASH) if asset.startswith(CASH) else None)

    def reads_like(self, other: "Attributes") -> bool:
        """Return whether the same stored values make the same rows under both."""
        return (self.rates, self.calendar) == (other.rates, other.calendar)

    def finder(self, assets: Collection[str]) -> Callable[[str], str | None]:
        """Return a function that gives the asset that a name or an alias means, in any letter case that is clear."""
        exact = self.by_alias | {name: name for name in assets}
        spelled: dict[str, str | None] = {}

        def find(name: str) -> str | None:
            for known, asset in () if name in exact or spelled else exact.items():
                key = spelling(known)
                spelled[key] = asset if spelled.get(key, asset) == asset else None
            return exact.get(name) or spelled.get(spelling(name))

        return find

    def renamed(self, names: Mapping[str, str]) -> "Attributes":
        """Return the same attributes, once some assets have these new names."""
        moved = {one: {names.get(old, old): value for old, value in getattr(self, one).items()} for one in ATTRIBUTES}
        for asset in set(names.values()) & set(moved["aliases"]):
            moved["aliases"][asset] = [alias for alias in moved["aliases"][asset] if alias != asset]
        return Attributes(**moved, like_yields=tuple(names.get(old, old) for old in self.like_yields))

    def without(self, assets: Collection[str]) -> "Attributes":
        """Return the attributes of all the other assets."""
        gone = set(assets)
        kept: dict[str, Any] = {
            one: {key: value for key, value in getattr(self, one).items() if key not in gone} for one in ATTRIBUTES
        }
        return replace(self, **kept) if gone else self

    def with_calendar(self, calendar: str | None, assets: Iterable[str]) -> "Attributes":
        """Return them with this calendar for those of some assets that have none."""
        if calendar is None:
            return self
        return replace(self, calendar=dict.fromkeys(assets, calendar_name(calendar)) | self.calendar)

    def changed(self, changes: Sequence[AssetAttributes], assets: Sequence[str], notices: list[Notice]) -> "Attributes":
        """Return them after some changes. Those of assets that the panel lacks are skipped, with a warning.

        Raises:
            InputError: An asset comes twice, or its attributes do not go together or with the others'.
        """
        if not changes:
            return self
        find, values = self.finder(assets), {name: dict(getattr(self, name)) for name in ATTRIBUTES}
        found = [find(one.asset) for one in changes]
        if skipped := dict.fromkeys(one.asset for one, asset in zip(changes, found, strict=True) if asset is None):
            detail = f"The panel lacks these, so their attributes were left out: {listing(skipped, 20)}."
            notices.append(Notice("attributes_skipped", detail))
        given: dict[str, AssetAttributes] = {}
        for one, asset in zip(changes, found, strict=True):
            if asset is not None and given.setdefault(asset, one) != one:
                detail = f"{asset} is listed twice, with other attributes. Give it one line."
                raise InputError("duplicate_asset", detail)
        for asset, one in given.items():
            own = _after(self.of(asset), one, asset)
            for name, known in values.items():
                known[asset] = own.get(name)
        kept: dict[str, Any] = {name: {key: one for key, one in known.items() if one} for name, known in values.items()}
        return replace(self, **kept).checked(assets)

    def checked(self, assets: Sequence[str]) -> "Attributes":
        """Return them, unless there are too many, or a name would mean two assets."""
        listed: tuple[Collection[str], ...] = (*self.tags.values(), *self.exposures.values(), *self.aliases.values())
        if (count := sum(map(len, listed))) > _MOST_VALUES:
            detail = f"A panel may have {_MOST_VALUES:,} tags, exposures and aliases, and this would have {count:,}."
            raise InputError("invalid_value", f"{detail} Leave some columns out.")
        aliases = [alias for asset, own in self.aliases.items() for alias in dict.fromkeys(own) if alias != asset]
        if shared := [name for name, count in Counter([*assets, *aliases] if aliases else ()).items() if count > 1]:
            detail = f"These would each be a name of two assets: {listing(shared, 20)}. Remove them from 'aliases'."
            raise InputError("duplicate_asset", detail)
        return self


def _after(old: dict[str, Any], change: AssetAttributes, asset: str) -> dict[str, Any]:
    """Return one asset's attributes after a change. A `pair` or a `quote` implies its kind, and goes with it."""
    given = change.model_dump(exclude_unset=True, exclude={"asset"})
    for name in ("tags", "exposures"):
        if given.get(name) is not None:
            given[name] = {key: value for key, value in (old.get(name, {}) | given[name]).items() if value is not None}
    if given.get("calendar"):
        given["calendar"] = calendar_name(given["calendar"])
    own = {name: value for name, value in (old | given).items() if value}
    for name, kind in _OF_KIND.items():
        if given.get(name) and own.setdefault("kind", kind) != kind:
            detail = f"'{name}' goes with kind={kind}, but {asset} is a {own['kind']}. Give that kind, or leave it out."
            raise InputError("invalid_value", detail)
    own = {name: value for name, value in own.items() if _OF_KIND.get(name, own.get("kind")) == own.get("kind")}
    if own.get("kind") == "fx" and not own.setdefault("pair", pair_in(asset)):
        raise InputError(
            "missing_field", f"{asset} needs its 'pair', such as EURUSD for the price of a euro in dollars."
        )
    return own


NO_ATTRIBUTES = Attributes()
