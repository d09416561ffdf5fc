"""Assets fall into groups by a tag or by their currencies, and a group's risk is the sum of its assets' parts."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

from models_core.data.attributes import CASH, Attributes
from models_core.data.currencies import NO_CURRENCY
from models_core.data.names import spelling
from models_core.portfolios.figures import GroupRisk
from models_core.portfolios.holdings import Book
from models_core.portfolios.risk import PositionRisk, RiskMeasure
from models_core.utils.errors import InputError, suggestion
from models_core.utils.interrupts import stop_if_abandoned

MOST_GROUPS = 500
UNTAGGED = "none"
_CURRENCY = "currency"
_Value = TypeVar("_Value")


def _values_under(name: str, by_asset: Mapping[str, Mapping[str, _Value]]) -> dict[str, _Value]:
    """Return each asset's tag or exposure of this name, in any letter case."""
    spellings = [key for key in _names_in(by_asset) if spelling(key) == spelling(name)]
    return {asset: own[key] for key in spellings for asset, own in by_asset.items() if key in own}


def _names_in(by_asset: Mapping[str, Mapping[str, object]]) -> list[str]:
    return sorted({key for own in by_asset.values() for key in own})


def exposures_named(name: str, attributes: Attributes) -> dict[str, float]:
    """Return the assets' exposures of this name, or raise `InputError` if none has one."""
    if not (found := _values_under(name, attributes.exposures)):
        hint = suggestion(name, _names_in(attributes.exposures))
        raise InputError("invalid_value", f"No asset has the exposure '{name[:60]}'. {hint}")
    return found


def _currency_of(asset: str, attributes: Attributes, base: str | None) -> str:
    """An exchange rate counts under the side of its pair that is not the book's currency."""
    if pair := attributes.pair.get(asset):
        return pair[3:] if pair[:3] == base else pair[:3]
    code = attributes.currency_of(asset)
    return code if code and code != NO_CURRENCY else base or UNTAGGED


@dataclass(frozen=True)
class Grouping:
    """The groups of one tag, or the currencies."""

    name: str
    group_of: Callable[[str], str]

    @classmethod
    def by(cls, name: str, attributes: Attributes, currency: str | None) -> Self:
        """Group by `currency` or by a tag, in any letter case. Raise `InputError` if no asset has that tag."""
        if spelling(name) == _CURRENCY:
            return cls(name, lambda asset: _currency_of(asset, attributes, currency))
        if not (tags := _values_under(name, attributes.tags)):
            hint = suggestion(name, [_CURRENCY, *_names_in(attributes.tags)])
            raise InputError("invalid_value", f"No asset has the tag '{name[:60]}'. {hint}")
        return cls(name, lambda asset: tags.get(asset) or ("cash" if asset.startswith(CASH) else UNTAGGED))

    def members(self, assets: Iterable[str]) -> dict[str, list[str]]:
        """Return those of some assets that are in each group."""
        found = defaultdict[str, list[str]](list)
        for asset in assets:
            found[self.group_of(asset)].append(asset)
        return dict(found)

    def members_of(self, group: str, assets: Iterable[str]) -> list[str]:
        """Return those in one group, which may be named in any letter case. Raise `InputError` if there is none."""
        groups = self.members(assets)
        alike = [asset for name, own in groups.items() if spelling(name) == spelling(group) for asset in own]
        if not alike:
            detail = f"No asset has '{group[:60]}' as its {self.name}. {suggestion(group, groups)}"
            raise InputError("invalid_value", detail)
        return groups.get(group, alike)


def check_group_count(count: int, field: str) -> None:
    """Raise `InputError` if a field of the request gives too many groups."""
    if count > MOST_GROUPS:
        detail = f"'{field}' gives {count} groups, and may give {MOST_GROUPS}. Name fewer or coarser tags."
        raise InputError("invalid_value", detail)


def members_by(names: Sequence[str], book: Book, benchmark: Iterable[str]) -> dict[str, dict[str, list[str]]]:
    """Return the assets of a book and its benchmark in each group, for each of some tags or `currency`."""
    assets, attributes = dict.fromkeys([*book.amounts, *benchmark] if names else ()), book.view.scale.attributes
    found = {name: Grouping.by(name, attributes, book.figures.currency).members(assets) for name in names}
    check_group_count(sum(map(len, found.values())), "by")
    return found


def group_risk(
    members: Sequence[str],
    book: Book,
    risk: PositionRisk,
    tracking: RiskMeasure | None,
    alone: Callable[[dict[str, float]], float],
) -> GroupRisk:
    """Sum the parts of one group. `alone` gives the value at risk of some exposures."""
    stop_if_abandoned()
    measures = vars(risk) | ({"tracking_error": tracking} if tracking else {})
    parts = {name: sum(one.contributions.get(asset, 0.0) for asset in members) for name, one in measures.items()}
    own = {asset: book.exposures[asset] for asset in members if book.exposures.get(asset)}
    return GroupRisk(
        sum(book.amounts.get(asset, 0.0) for asset in members),
        **parts,
        standalone_value_at_risk=alone(own) if own else 0.0,
    )
