"""A backtest of the user's own holdings sets each day's value at risk against the next day's profit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field

from models_core.data.panel import positions
from models_core.data.tables.history import History
from models_core.data.tables.schema import ReturnScale
from models_core.evaluation.design import BacktestDesign
from models_core.numerics.arrays import Index
from models_core.portfolios.holdings import Book, book_of
from models_core.portfolios.options import MOST_HOLDINGS, Amount, BookOptions, Holding, RiskOptions
from models_core.portfolios.periods import revalued
from models_core.portfolios.risk_methods import measure_book
from models_core.portfolios.view import RiskModelView, as_vector
from models_core.portfolios.window import Window
from models_core.utils.errors import InputError, listing

CONFIDENCE = 0.99
"""Basel's level."""
_Value = TypeVar("_Value")


class OwnBookOptions(BookOptions):
    """What was held, and what it really made."""

    holdings_by_date: dict[str, Annotated[list[Holding], Field(max_length=MOST_HOLDINGS)]] | None = Field(
        None, min_length=1
    )
    """In place of `holdings`: what was held at the close of each date. Each list stands until the next."""
    profits: dict[str, Amount] | None = Field(None, min_length=1)
    """What the book really made on each date, in the answer's currency. A loss is negative."""

    @property
    def has_book(self) -> bool:
        """Return whether anything is held, and raise `InputError` for options that do not go together."""
        given = [name for name in ("holdings", "positions", "holdings_by_date") if getattr(self, name)]
        if len(given) > 1:
            raise InputError("invalid_value", f"Give only one of {listing(map(repr, given))}.")
        if self.profits and not given:
            detail = "'profits' are judged against a value at risk, so give 'holdings' or 'holdings_by_date' too."
            raise InputError("missing_field", detail)
        return bool(given)

    @property
    def list_lengths(self) -> list[int]:
        """Return how many lines each list of holdings has."""
        return [len(lines or ()) for lines in (self.holdings, self.positions, *(self.holdings_by_date or {}).values())]


class Day(NamedTuple):
    """One origin's risk, and the profit on the row after it, without and with any moves that are in doubt."""

    origin: int
    value_at_risk: float
    expected_shortfall: float
    profit: float
    profit_as_sent: float


def _by_key(given: Mapping[str, _Value], history: History, field: str) -> dict[int, _Value]:
    found = {history.closing_key(date, f"Each key of '{field}'"): value for date, value in given.items()}
    if len(found) < len(given):
        raise InputError("duplicate_date", f"'{field}' has one date twice, in two spellings. Give each date once.")
    return dict(sorted(found.items()))


def _profits_by_row(given: Mapping[str, float], history: History) -> tuple[dict[int, float], list[str]]:
    """Return the profits under their rows, and the dates that have none. A bare date means that day's last row."""
    keys, schema, found, stray = history.returns.keys, history.schema, dict[int, float](), list[str]()
    for key, profit in _by_key(given, history, "profits").items():
        if (row := int(keys.searchsorted(key, "right")) - 1) >= 0 and key - keys[row] < schema.day and row not in found:
            found[row] = profit
        else:
            stray.append(str(schema.label(key)))
    return found, stray


@dataclass(frozen=True)
class OwnBook:
    """The holdings at each origin of a backtest.

    Attributes:
        lists: Each list of holdings, as a request for risk. An empty one is None.
        starts: The first origin of each.
        profits: The actual profits, by their rows.
        stray: The dates of those that are no row's.
    """

    history: History
    scale: ReturnScale
    design: BacktestDesign
    lists: list[RiskOptions | None]
    starts: Index
    profits: dict[int, float]
    stray: list[str]

    @classmethod
    def of(cls, options: OwnBookOptions, history: History, scale: ReturnScale, design: BacktestDesign) -> Self:
        """Read the options of a backtest that has a book."""
        common = RiskOptions(confidence=CONFIDENCE, uncovered=options.uncovered)
        dated = _by_key(options.holdings_by_date or {}, history, "holdings_by_date")
        lists = [common.model_copy(update={"holdings": lines}) if lines else None for lines in dated.values()]
        held = common.model_copy(update={"holdings": options.holdings, "positions": options.positions})
        # Holdings of a weekend are those of the close before it.
        starts = history.returns.keys.searchsorted(list(dated), "right") if dated else np.zeros(1, np.int64)
        return cls(history, scale, design, lists or [held], starts, *_profits_by_row(options.profits or {}, history))

    def at(self, origin: int) -> RiskOptions | None:
        """Return what is held once so many rows are known, if anything is."""
        return self.lists[place - 1] if (place := int(self.starts.searchsorted(origin, "right"))) else None

    @property
    def origins(self) -> list[int]:
        """Return the origins at which something is held, and that a row follows."""
        return [origin for origin in range(self.design.window, len(self.history.returns)) if self.at(origin)]

    def day(self, window: Window, origin: int) -> Day | None:
        """Measure the book as the route for risk does, under the window's fit, which is as of this origin."""
        if (options := self.at(origin)) is None:
            return None
        history, fitted = self.history, window.fitted.with_scale(self.scale)
        fitted = fitted.with_inactive(history.delisted_at(origin - 1)).with_spot_rates(history.spot_rates(origin - 1))
        book = book_of(
            RiskModelView(fitted.forecast(1, cumulative=True), self.scale, currency=self.design.currency), options
        )
        risk = measure_book(book, options, replace(window, fitted=fitted)).risk
        return Day(origin, risk.value_at_risk.total, risk.expected_shortfall.total, *self._profits(book, origin))

    def _profits(self, book: Book, row: int) -> list[float]:
        history, assets = self.history, list(book.exposures)
        if not assets:
            return [0.0, 0.0]
        sources, moves = book.view.sources(assets), history.moves[row]
        both = np.nan_to_num([np.where(history.unknown[row], 0.0, moves), np.where(history.breaks[row], 0.0, moves)])
        logs = book.view.converted(both[:, positions(sources, history.returns.columns)], sources, assets)
        profits = revalued(logs, self.scale.attributes.are_rates(assets)) @ as_vector(book.exposures, assets)
        return list(map(float, profits))
