"""The figures on the lines of a file of holdings: their signs, their currencies, and which is the exposure."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from app.ingest.holdings.lines import Line, is_cash
from app.ingest.holdings.money import decimal_mark, read_column, settle_signs, unit_in
from app.ingest.holdings.parts import VALUES, Columns, is_gap
from models_core.data import SHARED_SIGNS, major_unit
from models_core.numerics import Mask, Vector

_FUTURE = re.compile(r"(?i)fut|cfd|(\w+ )?(future|swap|forward)s?")
_CONTRACT = re.compile(rf"{_FUTURE.pattern}|options?|opt|bonds?|fixed income")
"""Their quantities times their prices are not what they are worth."""
_SCALES = {r"(?i)thousands|\b000s?\b": 1e3, r"(?i)millions|\b(mm|mn|mio)\b|[$€£] ?m\b": 1e6}
_OF_PRICES = re.compile("(?i)local|market|price|trading|quote")
_SAME_CURRENCY = 0.004
"""An amount in its price's currency is its quantity times its price times a power of ten, within this in log10."""


class Figures:
    """Each part has a value for each line, with NaN where there is none."""

    def __init__(self, columns: Columns, lines: Sequence[Line]) -> None:
        self._columns, self._lines, self._units = columns, lines, dict[str, list[str | None]]()
        shown = [cell for i in columns.numeric if i != columns.parts["asset"] for cell in columns.filled[i]]
        mark = columns.source.options.decimal or decimal_mark(shown, self._cells("amount"))
        self.values = {part: self._read(part, mark) for part in (*VALUES, "price", "multiplier", "beta")}
        self.cash: Mask = np.array([is_cash(columns, line) for line in lines])
        self._futures, self._contracts = (self._are(kind) & ~self.cash for kind in (_FUTURE, _CONTRACT))
        amount, notional = np.abs(self.values["amount"]), np.abs(self.values["notional"])
        self._by_notional = ~self.cash & (notional > 0) & ~(amount >= notional / 2)
        self._give_signs()

    def _cells(self, part: str) -> list[str]:
        return [self._columns.cell(line.cells, part) for line in self._lines]

    def _read(self, part: str, mark: str | None) -> Vector:
        columns, heading = self._columns, self._columns.heading(part)
        mark = mark or ("." if part == "weight" and columns.source.facts.get("separator") == "," else None)
        values, units, percent = read_column(
            columns.source, self._cells(part), [one.number for one in self._lines], mark
        )
        self._units[part] = units
        if part == "weight":
            return (values / 100).round(14) if percent or "%" in heading or np.nansum(np.abs(values)) > 4 else values
        if percent:
            advice = f'For weights, give columns={{"weight": {columns.parts[part] + 1}}}.'
            raise columns.source.refusal("invalid_number", f"a percentage is no amount of money. {advice}")
        return values * max((scale for words, scale in _SCALES.items() if re.search(words, heading)), default=1)

    def _are(self, kind: re.Pattern[str]) -> Mask:
        taken = (*self._columns.parts.values(), *self._columns.other_names)
        others = [i for i in range(len(self._columns.headings)) if i not in taken]
        return np.array([any(kind.fullmatch(line.cells[i][:40]) for i in others) for line in self._lines])

    def _give_signs(self) -> None:
        """A side, or a negative quantity, makes a line short. A future's worth is its profit, whichever its side."""
        values, sides = self.values, np.array([line.side for line in self._lines])
        exposure = np.where(self._by_notional, values["notional"], values["amount"])
        if (torn := (sides > 0) & ((exposure < 0) | (values["quantity"] < 0))).any():
            line = self._lines[int(torn.argmax())].number
            raise self._columns.source.refusal("invalid_number", "it is long, but negative. Correct one of them.", line)
        short = (sides < 0) | (values["quantity"] < 0)
        for part in VALUES:
            values[part] = np.where(short & ~(self._by_notional & (part == "amount")), -abs(values[part]), values[part])

    @cached_property
    def product(self) -> Vector:
        return self.values["quantity"] * self.values["price"] * np.nan_to_num(self.values["multiplier"], nan=1.0)

    @cached_property
    def worth(self) -> Vector:
        """What each line adds to the book's worth."""
        counted = np.where(self.cash, self.values["quantity"], np.where(self._futures, 0.0, self.product))
        return np.where(np.isnan(self.values["amount"]) & ~self._by_notional, counted, self.values["amount"])

    @cached_property
    def _hollow(self) -> Mask:
        """The lines whose worth is only the profit on a contract."""
        worth, product = np.abs(self.worth), np.nan_to_num(np.abs(self.product))
        return ~self.cash & ~self._by_notional & (worth <= product / 2) & (self._futures | (worth == 0) & (product > 1))

    @cached_property
    def amounts(self) -> Vector:
        """The exposures that the file gives as money."""
        given = np.where(self.cash, self.worth, np.where(self._hollow, np.nan, self.values["amount"]))
        return np.where(self._by_notional, self.values["notional"], given)

    @cached_property
    def unknown(self) -> Mask:
        """The contracts whose exposure the file does not show."""
        sized = (self.values["multiplier"] > 0) & ~np.isnan(self.product)
        return np.isnan(self.amounts) & (self._hollow | self._contracts & ~np.isnan(self.product)) & ~sized

    def _listed(self) -> list[str | None]:
        for cell, line in zip(cells := self._cells("currency"), self._lines, strict=True):
            if not is_gap(cell) and not unit_in(cell) and not re.fullmatch("[A-Za-z]{3}", cell):
                detail = f"'{cell[:60]}' is no currency. Write its code, such as EUR."
                raise self._columns.source.refusal("invalid_value", detail, line.number)
        return [None if is_gap(cell) else unit_in(cell) or cell.upper() for cell in cells]

    def _of_amounts(self, listed: list[str | None]) -> list[str | None]:
        """A column of currencies may be that of the prices alone. The amounts then imply rates of exchange."""
        codes, columns = np.array([code or "" for code in listed]), self._columns
        with np.errstate(all="ignore"):
            rates = np.log10(self.values["amount"] / self.product)
        telling = np.isfinite(rates) & ~(self.cash | self._contracts | self._by_notional) & (codes != "")
        usual = {code: np.median(rates[telling & (codes == code)]) for code in sorted(set(codes[telling].tolist()))}
        if any(abs(rate - round(rate)) > _SAME_CURRENCY for rate in usual.values()):
            return [next((code for code, rate in usual.items() if abs(rate) < _SAME_CURRENCY), None)] * len(listed)
        of_prices = _OF_PRICES.search(columns.heading("currency")) and "local" not in columns.heading("amount").lower()
        if of_prices and not usual and len(set(filter(None, listed))) > 1 and "currency" not in columns.told:
            if not (
                columns.unit("amount") or any(self._units["amount"]) or "base" in columns.heading("amount").lower()
            ):
                doubt = f"nothing shows whether its amounts are in the currencies under {columns.heading('currency')}."
                raise columns.in_doubt(f"{doubt} If they are all in one, put its code in their heading instead.")
            return [None] * len(listed)
        return [major_unit(code)[0] if code and round(usual.get(code, 0)) == -2 else code for code in listed]

    def currencies(self, unit: str | None, given: Sequence[str]) -> list[str | None]:
        """Return that of each line's amount, or else of its price. `unit` is what a row of units gave."""
        listed, found = self._listed(), []
        of_part = {"price": listed, "amount": self._of_amounts(listed)}
        above = {"price": self._columns.unit("price"), "amount": self._columns.unit("amount") or unit}
        for row, part in enumerate(np.where(np.isnan(self.amounts), "price", "amount").tolist()):
            named = [one for one in (self._units[part][row], above[part], of_part[part][row]) if one]
            # A code says which currency a sign means, but not that `$` is the pound.
            meant = SHARED_SIGNS.get(named[0], ()) if named else ()
            found.append(next((one for one in named if one in meant), named[0] if named else None))
        return settle_signs(self._columns.source, found, given)
