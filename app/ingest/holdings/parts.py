"""Find the headings of a file of holdings, and give each column its part."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations

import numpy as np
import polars as pl

from app.ingest.files.frame import distinct_names, no_such_column, place_of
from app.ingest.files.numbers import GAP, rough_numbers, shown_mark
from app.ingest.files.source import Source
from app.ingest.holdings.money import is_number, split_money, unit_in
from app.ingest.options import HoldingParts
from models_core import InputError
from models_core.data import vocabulary, words
from models_core.numerics import Vector
from models_core.utils import listing

_PATTERNS = {part: [re.compile(vocabulary.fold(one)) for one in ranks] for part, ranks in words.HOLDING_PARTS.items()}
_SIDE = re.compile("(?i)(long|short)$")
_NO_AMOUNT = re.compile(r"(?i)cost|gain|loss|p[&/n]?l\b|profit|change|yield|return|price|shares|quantity|qty|date")
VALUES = ("amount", "notional", "quantity", "weight", "dv01")
"""A holding has at least one of these."""
is_gap = re.compile(GAP).match
Row = Sequence[str]


def _unit_of(heading: str) -> tuple[str, str | None]:
    """`Waarde in EUR` and `Market Value ($)` say what their cells are in."""
    rest, unit = split_money(re.sub(r"(?i)_| in (?=\S+$)", " ", heading[:200]))
    return (rest, unit) if vocabulary.plain(rest) else (heading, unit)


def _rank(part: str, heading: str) -> int | None:
    plain = vocabulary.plain(re.sub(r"(?i)\b(in )?(thousands|millions|'?000s?)\b", "", _unit_of(heading)[0]))
    return next((rank for rank, one in enumerate(_PATTERNS[part]) if one.fullmatch(plain)), None)


def is_heading(cell: str) -> bool:
    return any(_rank(part, cell) is not None for part in words.HOLDING_PARTS)


def is_like_ticker(text: str) -> bool:
    return text in (text.upper(), text.lower()) and vocabulary.is_like_ticker(text.upper()) and not is_heading(text)


def find_headings(rows: Sequence[Row]) -> int | None:
    """Return the first row that names several parts, or else the last of words above the first holding."""
    worded = [sum(map(bool, row)) > 1 and not any(map(is_number, row)) for row in rows[:200]]
    for number, row in enumerate(rows[:200]):
        if worded[number] and sum(map(is_heading, filter(None, row))) > 1:
            return number
    first = next((n for n, row in enumerate(rows[:200]) if sum(map(bool, row)) > 1 and any(map(is_number, row))), 200)
    for number in reversed(np.flatnonzero(worded[:first]).tolist()):
        name, *others = filter(None, rows[number])
        if any(map(is_heading, rows[number])) or (
            not is_like_ticker(name) and all(cell[0].isalpha() and not is_gap(cell) for cell in others)
        ):
            return number
    return None


@dataclass
class Columns:
    """The cells below the headings, and the column of each part."""

    source: Source
    headings: Row
    rows: Sequence[Row]
    parts: dict[str, int] = field(default_factory=dict)
    told: frozenset[str] = frozenset()
    """The parts that the sender has given."""

    @cached_property
    def names(self) -> list[str]:
        return distinct_names(self.headings)

    @cached_property
    def filled(self) -> list[list[str]]:
        """Each column's cells, from the rows that have a number."""
        rows = [row for row in self.rows if sum(map(bool, row)) > 1 and any(map(is_number, row))]
        return [[row[i] for row in rows if not is_gap(row[i])] for i in range(len(self.headings))]

    @cached_property
    def numeric(self) -> list[int]:
        return [i for i, cells in enumerate(self.filled) if cells and 2 * sum(map(is_number, cells)) >= len(cells)]

    @cached_property
    def beside_prices(self) -> list[set[str]]:
        """What each column has on lines that are surely no cash: those with a price, or else on most lines."""
        priced = [row for row in self.rows[:500] if re.search("[2-9]", self.cell(row, "price"))]
        if priced:
            return [set(cells) for cells in zip(*priced, strict=True)]
        return [{cell for cell, count in Counter(cells).items() if 2 * count > len(cells)} for cells in self.filled]

    @cached_property
    def other_names(self) -> list[int]:
        """The columns that may name or describe a holding, the surest first."""
        ranked = [(rank, i) for i, heading in enumerate(self.headings) if (rank := _rank("asset", heading)) is not None]
        return [i for _, i in sorted(ranked) if i not in self.parts.values()]

    def cell(self, row: Row, part: str) -> str:
        return row[self.parts[part]] if part in self.parts else ""

    def heading(self, part: str) -> str:
        return self.cell(self.headings, part)

    def unit(self, part: str) -> str | None:
        return _unit_of(self.heading(part))[1]

    def rough(self, column: int) -> Vector:
        cells = pl.Series([split_money(row[column])[0] for row in self.rows[:500]], dtype=pl.String)
        return rough_numbers(cells, self.source.options.decimal or shown_mark(cells) or ".")

    def in_doubt(self, doubt: str, **guess: int) -> InputError:
        taken = {
            part: i for part, i in self.parts.items() if part in HoldingParts.model_fields and i not in guess.values()
        } | guess
        option = {part: self.names[i] if self.names[i] == self.headings[i] else i + 1 for part, i in taken.items()}
        detail = f"{doubt} Check this reading, and give columns={json.dumps(option, ensure_ascii=False)}."
        return self.source.refusal("ambiguous_columns", detail)

    def report(self) -> dict[str, str]:
        parts = {column: part for part, column in self.parts.items()}
        shown = [i for i, heading in enumerate(self.headings) if heading or self.filled[i]]
        return {self.names[i]: parts.get(i, "ignored") for i in shown}


def _by_headings(columns: Columns, part: str) -> None:
    """Of two amounts, one whose heading names a currency is for the whole book."""
    of_numbers, ranked = part in (*VALUES, "price", "multiplier", "beta"), []
    for i, heading in enumerate(columns.headings):
        fits = i in columns.numeric if of_numbers else part == "asset" or i not in columns.numeric
        fits &= part != "cash" or all(map(unit_in, columns.filled[i]))
        is_free = columns.filled[i] and i not in columns.parts.values()
        if is_free and fits and (rank := _rank(part, heading)) is not None:
            whole_book = _unit_of(heading)[1] or "base" in heading.lower()
            ranked.append((rank, not whole_book, i))
    if ranked:
        (*merit, best), *others = sorted(ranked)
        rivals = [i for *own, i in others if own == merit and columns.filled[i] != columns.filled[best]]
        if rivals and part in ("amount", "quantity"):
            doubt = f"{columns.names[best]} and {columns.names[rivals[0]]} may each be the {part}."
            raise columns.in_doubt(doubt, **{part: best})
        columns.parts[part] = best


def _labels_by_values(columns: Columns) -> None:
    """Sides and currencies show themselves, whatever their headings. The first other words name the assets."""
    parts = columns.parts
    texts = [i for i, cells in enumerate(columns.filled) if cells and i not in (*columns.numeric, *parts.values())]
    if "asset" not in parts:
        free = [i for i, cells in enumerate(columns.filled) if cells and i not in parts.values()]
        worded = [i for i in free if any(not is_number(one) and not _SIDE.match(one) for one in columns.filled[i])]
        ranked = [i for i in worded if i in texts or i != free[-1]] or free
        parts |= {"asset": ranked[0]} if ranked else {}
    for i in (i for i in texts if i != parts.get("asset")):
        found = {cell.lower() for cell in columns.filled[i]}
        if found & {"short", "sell"} or found in ({"long"}, {"l", "s"}, {"b", "s"}):
            parts.setdefault("side", i)
        elif all(map(unit_in, columns.filled[i])):
            parts.setdefault("currency", i)


def _amount_by_values(columns: Columns) -> None:
    """It is the only column of numbers, or the one that is the product of two others."""
    rest = [i for i in columns.numeric if i not in columns.parts.values()]
    if rest[1:] and rest[0] < columns.parts.get("asset", 0) and columns.filled[rest[0]][:2] in (["0", "1"], ["1", "2"]):
        rest = rest[1:]  # It numbers the lines.
    if not rest:
        detail = "there are no holdings. Give a line for each, with the asset's name and its amount as a plain number."
        raise columns.source.refusal("no_rows", detail)
    if len(rest) == 1 and not _NO_AMOUNT.search(columns.headings[rest[0]]):
        in_percent = "%" in columns.headings[rest[0]] or "%" in columns.filled[rest[0]][0]
        columns.parts["weight" if in_percent else "amount"] = rest[0]
        return
    if any("short" in columns.headings[i].lower() for i in rest):
        detail = "its shorts have a column of their own. Put all amounts in one, with a minus sign for a short."
        raise columns.source.refusal("unknown_layout", detail)
    values = {i: np.abs(columns.rough(i)) for i in rest[:8]}
    for one, other, product in permutations(values, 3):
        agree = np.abs(values[one] * values[other] - values[product]) < 1e-3 * values[product]
        if agree.sum() >= max(2, 0.6 * len(columns.filled[product])) and product > max(one, other):
            columns.parts["amount"] = product
            return
    names = listing(columns.names[i] for i in rest)
    doubt = f"nothing shows that one of {names} is the amount of money. If commas part an amount, take them out."
    raise columns.in_doubt(doubt, amount=rest[-1])


def _check_amount_is_money(columns: Columns) -> None:
    """Beside a price and no quantity, a plain `Amount` of whole numbers may be a count."""
    parts = columns.parts
    if not {"amount", "price"} <= set(parts) or "quantity" in parts or _rank("amount", columns.heading("amount")) != 2:
        return
    cells, amounts = columns.filled[parts["amount"]], np.abs(columns.rough(parts["amount"]))
    with np.errstate(all="ignore"):
        counts = amounts / columns.rough(parts["price"])
        of_whole_counts = not (np.abs(counts - counts.round()) > 1e-6).any()
    if columns.unit("amount") or any(split_money(cell)[1] for cell in cells) or of_whole_counts:
        return
    if not all(re.fullmatch(r"[(+\-]?[0-9]{1,4}\)?", cell) for cell in cells):
        doubt = f"{columns.heading('amount')} stands beside a price, so it may be money or a quantity."
        raise columns.in_doubt(doubt, amount=parts["amount"])
    parts["quantity"] = parts.pop("amount")
    detail = f"{columns.heading('quantity')} has counts beside a price. Give 'columns' if it is money."
    columns.source.warn("columns_inferred", detail)


def _check_one_date(columns: Columns) -> None:
    """The books of several days must not be added up, though the lots that were bought on several days may."""
    dated = [i for i, name in enumerate(columns.headings) if vocabulary.is_date(name) and "trade" not in name.lower()]
    names = columns.filled[columns.parts["asset"]]
    if len(set(names)) < len(names) and any(len(set(columns.filled[i])) > 1 for i in dated):
        raise columns.in_doubt("it has assets on several dates. Keep one date's lines, unless they are lots to add up.")


def find_parts(source: Source, headings: Row, rows: Sequence[Row], given: HoldingParts | None) -> Columns:
    """The sender's choice comes first. If it says where the money is, no other column is taken for that."""
    columns = Columns(source, headings, rows)
    for part, (reference,) in given.given().items() if given else ():
        if (place := place_of(columns.names, reference)) is None:
            raise no_such_column(source, columns.names, reference, part)
        if place in columns.parts.values():
            raise source.refusal("invalid_value", f"'columns' gives two parts to {columns.names[place]}.")
        columns.parts[part] = place
    columns.told = frozenset(columns.parts)
    told = set(VALUES) & columns.told
    for part in words.HOLDING_PARTS:
        if part not in columns.parts and not (told and part in ("amount", "notional")):
            _by_headings(columns, part)
    _labels_by_values(columns)
    if not set(VALUES) & set(columns.parts) or "asset" not in columns.parts:
        _amount_by_values(columns)
    elif not told:
        _check_amount_is_money(columns)
        _check_one_date(columns)
    return columns
