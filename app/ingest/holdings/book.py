"""What a file of holdings is found to hold."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from models_core import Notice
from models_core.data import major_unit
from models_core.utils import listing


@dataclass(frozen=True)
class HoldingLine:
    """One line of a file. It has an `amount` if the file gives one, and otherwise what the file has in its place."""

    asset: str | None = None
    """The asset's name. One asset may have several lines."""
    cash: str | None = None
    """In place of `asset`, the currency of a cash balance. It is `XXX` if the file names none."""
    amount: float | None = None
    """Its worth, or a future's notional, in its `currency`. It is negative if short."""
    quantity: float | None = None
    """How many shares or contracts are held. It is negative if short."""
    price: float | None = None
    """The price of one, in its `currency`."""
    multiplier: float | None = None
    """How many times its price a contract is for."""
    currency: str | None = None
    """The currency of `amount`, `price` or `dv01`, where the file shows it."""
    weight: float | None = None
    """Its share of the book as a fraction, where the file gives no money."""
    dv01: float | None = None
    """What a rise of one basis point loses, in its `currency`, where the line has no other figure."""
    proxy: str | None = None
    """Another asset to measure it as."""
    beta: float | None = None
    """How many times the `proxy` it counts as."""

    @property
    def money(self) -> float | None:
        """Its exposure in its currency, unless it has only a count, a weight or a `dv01`, or has a proxy."""
        if self.proxy:
            return None
        if self.amount is not None or self.quantity is None or self.price is None:
            return self.amount
        return self.quantity * self.price * (self.multiplier or 1)


@dataclass(frozen=True)
class LeftOut:
    """A line that is no holding."""

    line: int
    """Its place in the file, numbered from 1."""
    text: str
    """Its first 200 characters."""
    reason: str
    """Why it was left out."""


@dataclass(frozen=True)
class Positions:
    """The holdings that a file lists."""

    holdings: list[HoldingLine]
    """Each line that is a holding."""
    columns: dict[str, str]
    """The part that each column was given, or `ignored`, by its heading."""
    left_out: list[LeftOut]
    """Every other line but the headings."""
    warnings: list[Notice]
    """What was inferred or added up."""
    positions: dict[str, float] | None = None
    """The money in each asset, ready for a request for risk. It is there only if all is money in one currency."""
    currency: str | None = None
    """The currency of `positions` and `worth`, where the file shows it."""
    worth: float | None = None
    """What the book is worth in that currency, with its cash and without the notional of its futures."""
    weights: dict[str, float] | None = None
    """Each asset's weight as a fraction, ready to be a benchmark. It is there only if the file gives every one."""


def _by_asset(holdings: Sequence[HoldingLine], values: Sequence[float | None]) -> dict[str, float] | None:
    totals: dict[str, float] = {}
    for holding, value in zip(holdings, values, strict=True):
        if holding.asset is not None:
            if value is None:
                return None
            totals[holding.asset] = totals.get(holding.asset, 0.0) + value
    return totals


def book_of(
    holdings: list[HoldingLine],
    worths: Sequence[float | None],
    weights: Sequence[float | None],
    columns: dict[str, str],
    left_out: list[LeftOut],
    notices: list[Notice],
) -> Positions:
    """`worths` and `weights` have an item for each holding."""
    currencies, units = zip(
        *(major_unit(holding.currency) if holding.currency else (None, 1.0) for holding in holdings), strict=True
    )
    known = {currency for currency, one in zip(currencies, holdings, strict=True) if currency or one.money}
    positions = worth = None
    if len(known) < 2 and all(one.money is not None for one in holdings):
        positions = _by_asset(holdings, [(one.money or 0) / unit for one, unit in zip(holdings, units, strict=True)])
        worth = None if None in worths else sum((one or 0) / unit for one, unit in zip(worths, units, strict=True))
        if repeated := tuple(
            name for name, count in Counter(one.asset for one in holdings).items() if name and count > 1
        ):
            detail = f"These are listed more than once, and their amounts were added up: {listing(repeated)}."
            notices.append(Notice("positions_summed", detail, repeated))
    currency = None if positions is None else next(iter(known), None)
    return Positions(
        holdings, columns, left_out, notices, positions, currency, worth, _by_asset(holdings, weights) or None
    )
