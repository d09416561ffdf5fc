"""Risk by group: the assets' contributions, summed by a tag or by their currencies."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from models_core.data.attributes import CASH, Attributes
from models_core.data.currencies import NO_CURRENCY
from models_core.data.names import spelling
from models_core.portfolios.figures import GroupRisk
from models_core.portfolios.holdings import Book
from models_core.portfolios.risk import PositionRisk
from models_core.utils.errors import InputError, suggestion
from models_core.utils.interrupts import stop_if_abandoned

_MOST_GROUPS = 500
_NONE = "none"


def _group_of(asset: str, by: str, attributes: Attributes, currency: str | None) -> str:
    """An exchange rate counts under the side of its pair that is not the book's currency."""
    if spelling(by) != "currency":
        own = attributes.tags.get(asset, {}).items()
        return (
            "cash"
            if asset.startswith(CASH)
            else next((group for tag, group in own if spelling(tag) == spelling(by)), _NONE)
        )
    if pair := attributes.pair.get(asset):
        return pair[3:] if pair[:3] == currency else pair[:3]
    code = attributes.currency_of(asset)
    return code if code and code != NO_CURRENCY else currency or _NONE


def members_by(names: Sequence[str], book: Book) -> dict[str, dict[str, list[str]]]:
    """Return the held assets in each group, for each of some tags or `currency`, in any letter case.

    Raises:
        InputError: No asset has such a tag, or there are too many groups.
    """
    attributes, found = book.view.scale.attributes, dict[str, dict[str, list[str]]]()
    known = {"currency", *(tag for own in attributes.tags.values() for tag in own)} if names else set()
    for by in names:
        if spelling(by) not in map(spelling, known):
            raise InputError("invalid_value", f"No asset has the tag '{by[:60]}'. {suggestion(by, sorted(known))}")
        found[by] = defaultdict(list)
        for asset in book.amounts:
            found[by][_group_of(asset, by, attributes, book.figures.currency)].append(asset)
    if (count := sum(map(len, found.values()))) > _MOST_GROUPS:
        raise InputError(
            "invalid_value", f"'by' gives {count} groups, and may give {_MOST_GROUPS}. Name fewer or coarser tags."
        )
    return found


def group_risk(
    members: Sequence[str], book: Book, risk: PositionRisk, alone: Callable[[dict[str, float]], float]
) -> GroupRisk:
    """Sum the parts of one group. `alone` gives the value at risk of some exposures."""
    stop_if_abandoned()
    parts = {name: sum(one.contributions.get(asset, 0.0) for asset in members) for name, one in vars(risk).items()}
    own = {asset: book.exposures[asset] for asset in members if book.exposures.get(asset)}
    return GroupRisk(
        sum(book.amounts[asset] for asset in members), **parts, standalone_value_at_risk=alone(own) if own else 0.0
    )
