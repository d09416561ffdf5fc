"""What a user holds becomes one vector of exposures, from which risk, stress tests and hedges all start."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Literal

from models_core.data.attributes import CASH, NO_ATTRIBUTES, Attributes
from models_core.data.conversion import one_currency
from models_core.data.currencies import NO_CURRENCY, major_unit
from models_core.data.panel import positions
from models_core.data.universe import EXPLAINED, Exclusion, Reason, refuse_excluded
from models_core.portfolios.options import BookOptions, Holding
from models_core.portfolios.view import RiskModelView
from models_core.utils.errors import InputError, Notice, listing, suggestion

_BASIS_POINTS = 10_000
_NAMED = 20
_ROOM_FOR_NAMES = 2500
"""The service cuts an error at 4000 characters, and the advice after the names must not be lost."""
_UNKNOWN, _NO_UNIT = "?", "has a 'price' in no known currency. Give the line its 'currency'"
UncoveredReason = Literal[Reason, "unknown_asset"]


@dataclass(frozen=True)
class Uncovered:
    """A line of the holdings that no figure includes."""

    asset: str
    """The name that the line gave, or `cash:` and its currency."""
    amount: float | None
    """Its worth in the answer's currency. It is null for a `dv01`, and where no exchange rate converts it."""
    reason: UncoveredReason
    """Why the forecast does not cover it."""


@dataclass(frozen=True, kw_only=True)
class BookFigures:
    """What an answer says of the holdings behind it."""

    currency: str | None
    """The currency of every amount. It is null where neither the request nor the assets have one."""
    gross: float
    """The sum of the sizes of the covered lines, in that currency. A `dv01` is no part of it."""
    net: float
    """The sum of those lines, with cash and the notional of futures, in the same currency."""
    uncovered: list[Uncovered] | None = None
    """The lines that were left out, with `uncovered=skip`."""


@dataclass(frozen=True)
class Book:
    """Some holdings, in one currency and under the names that a forecast has.

    Attributes:
        view: The view to measure them under.
        exposures: The profit for each unit of an asset's simple return. Foreign cash stands under `cash:` and its
            currency. A rate's exposure is to the change in its level, and so is -10,000 times its `dv01`.
        amounts: The money in each of those, and in cash of the book's own currency.
        worth: What the book would buy, which leaves out every notional.
    """

    view: RiskModelView
    exposures: dict[str, float]
    amounts: dict[str, float]
    worth: float
    figures: BookFigures
    notices: list[Notice] = field(default_factory=list)

    def check_chosen(self) -> None:
        """Raise `InputError` if the view is of some assets alone, and another is held."""
        if self.view.assets and (held := [asset for asset in self.exposures if not asset.startswith(CASH)]):
            positions(held, self.view.forecast.assets)

    def less(self, benchmark: Mapping[str, float]) -> dict[str, float]:
        """Return the active exposures: the book's, less a benchmark's amounts."""
        return {
            name: self.exposures.get(name, 0.0) - benchmark.get(name, 0.0) for name in (*self.exposures, *benchmark)
        }

    def benchmark(self, weights: Mapping[str, float]) -> dict[str, float]:
        """Return a benchmark as the amounts that the book's worth would buy."""
        if weights and self.worth <= 1e-9 * self.figures.gross:
            raise InputError(
                "invalid_value",
                f"The positions are worth {self.worth:g} net, so they buy none of the benchmark. Leave 'benchmark' "
                "out, and take its amounts off the positions: their volatility is then the tracking error.",
            )
        amounts = {asset: self.worth * weight for asset, weight in weights.items() if weight}
        others = [Exclusion(asset, "no_investment") for asset in self.view.scale.attributes.not_investments]
        refuse_excluded(list(amounts), others, ())
        return amounts


def _fault_of(line: Holding, is_rate: bool | None) -> str | None:
    """Say what is wrong with a line. `is_rate` is None if its asset is unknown."""
    sizes = [name for name in ("amount", "quantity", "dv01") if getattr(line, name) is not None]
    if (line.asset is None) == (line.cash is None):
        return "needs either 'asset' or 'cash'"
    if len(sizes) != 1:
        return "needs just one of 'amount', 'quantity' and 'dv01'"
    if line.cash and (line.amount is None or line.proxy):
        return "is cash, so give it an 'amount' and no 'proxy'"
    if is_rate and line.dv01 is None:
        return (
            f"is a rate, which has no worth. In place of '{sizes[0]}' give 'dv01', what a rise of one basis point "
            "loses: for a bond, its worth times its modified duration over 10,000"
        )
    if is_rate is False and line.dv01 is not None:
        return "has a 'dv01', but is no rate. Give its 'amount', or give the asset the attribute kind=rate"
    if line.quantity is not None and line.price is None:
        return "has a 'quantity' but no 'price'. Give that, as the panel's prices may be adjusted, or else its 'amount'"
    if line.quantity is None and (line.price is not None or line.multiplier is not None):
        return f"has '{sizes[0]}', so leave 'price' and 'multiplier' out"
    return (
        "has a 'beta' but no 'proxy'. Name that, or leave it out" if line.beta is not None and not line.proxy else None
    )


@dataclass(frozen=True)
class _Line:
    """A holding whose name has been looked up.

    Attributes:
        asset: What it is measured as, or None if the panel has no such asset.
        size: Its amount or its dv01, in `currency`, which is None for the answer's.
    """

    given: Holding
    asset: str | None
    size: float
    currency: str | None

    @property
    def name(self) -> str:
        """Return what the line calls it."""
        return self.given.asset or f"{CASH}{self.given.cash}"


def _unit_of(line: Holding, own: str | None, asset: str | None, attributes: Attributes) -> str | None:
    """Return the currency of a line's figure, or None for the answer's. A pair's price is in its second currency."""
    if line.currency or line.amount is not None:
        return None if line.currency == NO_CURRENCY else line.currency
    if line.dv01 is not None:
        return attributes.currency.get(own or "") or attributes.currency.get(asset or "")
    known = attributes.pair.get(own or "", "")[3:] or attributes.currency.get(own or "")
    return known or (_UNKNOWN if attributes.currency else None)


def _looked_up(holdings: Sequence[Holding], view: RiskModelView) -> list[_Line]:
    attributes, lines, faults = view.scale.attributes, [], []
    for number, one in enumerate(holdings, start=1):
        own = view.find(one.asset) if one.asset else None
        asset = view.find(one.proxy) if one.proxy else CASH + major_unit(one.cash)[0] if one.cash else own
        unit, fault = (
            _unit_of(one, own, asset, attributes),
            _fault_of(one, None if asset is None else asset in attributes.rates),
        )
        if fault or (asset and unit == _UNKNOWN):
            name = f" ({one.asset[:60]})" if one.asset else ""
            faults.append(f"Holding {number}{name} {fault or _NO_UNIT}.")
        size = one.amount or one.dv01 or (one.quantity or 0) * (one.price or 0) * (one.multiplier or 1)
        currency, units = major_unit(unit) if unit else (None, 1.0)
        lines.append(_Line(one, asset, size / units, currency))
    if faults:
        more = f" {len(faults) - _NAMED} more lines are at fault." * (len(faults) > _NAMED)
        raise InputError("invalid_holding", " ".join(faults[:_NAMED]) + more)
    return lines


def _refusal(lacking: Sequence[tuple[_Line, Uncovered]], view: RiskModelView, may_skip: bool) -> InputError:
    """Name the uncovered lines, and say for each reason what would cover it."""
    first = {one.reason: line for line, one in reversed(lacking)}
    names = dict.fromkeys(f"{(line.given.proxy or one.asset)[:60]} ({one.reason})" for line, one in lacking)
    fitting = sum(end <= _ROOM_FOR_NAMES for end in accumulate(len(name) + 2 for name in names))
    parts = [f"The forecast does not cover these holdings: {listing(names, fitting)}."]
    for reason, line in first.items():
        if reason == "unknown_asset":
            name = line.given.proxy or line.name
            parts.append(f"There is no asset '{name[:60]}'. {suggestion(name, view.whole.assets)}")
        elif reason == "no_exchange_rate" and view.conversion:
            own = (view.scale.attributes.currency_of(one.asset or "") for one, _ in lacking)
            parts.append(
                view.conversion.lacking_rates([*own, *(one.currency for one, _ in lacking if one.asset)]) + "."
            )
        else:
            parts.append(f"'{line.asset}' is excluded as {reason}: {EXPLAINED[reason]}.")
            parts += [one.advice for one in view.whole.suspects if one.asset == line.asset and one.advice]
    parts.append(f"Or measure such a line as a 'proxy'{', or give uncovered=skip for the rest' * may_skip}.")
    code = next((reason for reason in ("unknown_asset", "no_exchange_rate", "no_currency") if reason in first), None)
    return InputError(code or "excluded_asset", " ".join(parts), {"uncovered": "skip"} if may_skip else None)


def _lines_of(options: BookOptions) -> Sequence[Holding]:
    if (options.positions is None) == (options.holdings is None):
        code = "missing_field" if options.holdings is None else "invalid_value"
        raise InputError(code, "Give either 'holdings', or 'positions', which is their short form.")
    if "" in (options.positions or ()):
        raise InputError("invalid_holding", "One of 'positions' has no name. Give it its asset's, or leave it out.")
    return options.holdings or [
        Holding(asset=asset, amount=amount) for asset, amount in (options.positions or {}).items()
    ]


def _of_plain_positions(view: RiskModelView, options: BookOptions) -> Book | None:
    """Thousands of positions need no line each, where there is nothing to look up or to convert."""
    held = options.positions
    if not held or options.holdings or view.currency or view.scale.attributes != NO_ATTRIBUTES:
        return None
    net, uncovered = sum(held.values()), list[Uncovered]() if options.uncovered == "skip" else None
    figures = BookFigures(currency=None, gross=sum(map(abs, held.values())), net=net, uncovered=uncovered)
    return Book(view, held, held, net, figures) if held.keys() <= set(view.whole.assets) else None


def _spot(view: RiskModelView, currency: str | None, base: str | None) -> float | None:
    """Return the price of a currency in the `base`, or None if no exchange rate leads there."""
    if currency in (None, base):
        return 1.0
    if (conversion := view.conversion) is None or currency not in conversion.routes:
        return None
    if (
        found := conversion.spot(currency, view.spot_rates or (view.fitted._spot_rates if view.fitted else {}))
    ) is None:
        raise InputError(
            "no_exchange_rate",
            f"Money in {currency} cannot be converted, since the panel has no recent price of "
            f"{listing(conversion.routes[currency])} that is beyond doubt. Give each holding as an 'amount' in "
            f"{conversion.currency}, or a 'dv01' with currency={conversion.currency}; or send the panel prices.",
        )
    return found


def _own_currency(lines: Sequence[_Line], attributes: Attributes, beside: Iterable[str]) -> str | None:
    """Return the one currency that some lines are in, where the request names none."""
    balances = (major_unit(line.given.cash)[0] for line in lines if line.given.cash and line.given.cash != NO_CURRENCY)
    assets = (line.asset for line in lines if line.asset and not line.given.cash)
    return one_currency(
        attributes, [*assets, *beside], [*balances, *(line.currency for line in lines if line.currency)]
    )


def _reasons(lines: Sequence[_Line], view: RiskModelView) -> dict[str | None, UncoveredReason]:
    """Return why each asset is not covered that is not. None stands for those that the panel lacks."""
    reasons: dict[str | None, UncoveredReason] = {one.asset: one.reason for one in view.whole.excluded}
    if view.conversion:
        cash = (line.asset for line in lines if line.asset and line.given.cash not in (None, NO_CURRENCY))
        reasons.update(view.conversion.obstacles(cash).items())
    return reasons | {None: "unknown_asset"}


def _added_up(covered: Sequence[tuple[_Line, float]], view: RiskModelView, currency: str | None) -> Book:
    """Each line comes with its size in the book's currency."""
    exposures, amounts, gross, worth = defaultdict[str, float](float), defaultdict[str, float](float), 0.0, 0.0
    for line, size in covered:
        asset, money = str(line.asset), size if line.given.dv01 is None else 0.0
        amounts[asset], gross = amounts[asset] + money, gross + abs(money)
        worth += money * (view.scale.attributes.kind.get(view.find(line.name) or "", "price") == "price")
        if asset not in (f"{CASH}{currency}", CASH + NO_CURRENCY):
            beta = 1.0 if line.given.beta is None else line.given.beta
            exposures[asset] += beta * (money if line.given.dv01 is None else -_BASIS_POINTS * size)
    figures = BookFigures(currency=currency, gross=gross, net=sum(amounts.values()))
    return Book(view, dict(exposures), dict(amounts), worth, figures)


def book_of(view: RiskModelView, options: BookOptions, beside: Iterable[str] = ()) -> Book:
    """Return the exposures of some holdings. The assets `beside` them, such as a benchmark's, share their currency.

    Raises:
        InputError: A line is invalid, or is uncovered and not to be skipped, or the book needs a `currency`.
    """
    if plain := _of_plain_positions(view, options):
        return plain
    lines, view = _looked_up(_lines_of(options), view), view.of_convertible()
    reasons, covered, lacking = _reasons(lines, view), list[tuple[_Line, float]](), list[tuple[_Line, Uncovered]]()
    known = [line for line in lines if line.asset not in reasons]
    currency = view.currency or _own_currency(known, view.scale.attributes, beside)
    spots = {code: _spot(view, code, currency) for code in {line.currency for line in lines}}
    for line in lines:
        size = None if (spot := spots[line.currency]) is None else line.size * spot
        if size is None or line.asset in reasons:
            amount = size if line.given.dv01 is None else None
            lacking.append((line, Uncovered(line.name, amount, reasons.get(line.asset, "no_exchange_rate"))))
        else:
            covered.append((line, size))
    if lacking and (options.uncovered == "refuse" or not covered):
        raise _refusal(lacking, view, may_skip=bool(covered))
    book, uncovered = _added_up(covered, view, currency), [one for _, one in lacking]
    figures = replace(book.figures, uncovered=uncovered if options.uncovered == "skip" else None)
    return replace(book, figures=figures, notices=_about_skipped(uncovered) + _about_cash(lines, currency))


def _about_cash(lines: Sequence[_Line], currency: str | None) -> list[Notice]:
    foreign = (line.given.cash for line in lines if line.given.cash and not line.currency)
    names = listing(dict.fromkeys(code for code in foreign if code not in (currency, NO_CURRENCY)))
    detail = (
        f"The amounts of cash in {names} were taken to be its worth in {currency}. If not, give those lines 'currency'."
    )
    return [Notice("currency_assumed", detail)] if names else []


def _about_skipped(uncovered: Sequence[Uncovered]) -> list[Notice]:
    names = tuple(dict.fromkeys(one.asset for one in uncovered))
    detail = f"The figures leave out these holdings, which the forecast does not cover: {listing(names, _NAMED)}."
    return [Notice("holdings_skipped", detail, names)] if names else []
