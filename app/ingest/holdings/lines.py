"""Tell the lines that are holdings from cash, totals and notes. No line that may be a holding is passed over."""

import re
from dataclasses import dataclass

import numpy as np

from app.ingest.holdings.book import LeftOut
from app.ingest.holdings.money import is_number, split_money, unit_in
from app.ingest.holdings.parts import VALUES, Columns, Row, is_gap, is_like_ticker
from models_core.data import words
from models_core.numerics import Mask, Vector

_CASH, _SURE_TOTAL, _TOTAL, _SECTION = map(re.compile, (words.CASH, words.SURE_TOTAL, words.TOTAL, words.SECTION))
_CUT_AT_COMMA = re.compile(r"^[^,]*\s\W?[0-9]{1,3},[0-9]{3}\b")
_TITLE = re.compile(r"(?i)^#|holding|position|portfolio|report|account|statement|export|book|\d{4}|:|^\S+ \S+ \S+ \S")


@dataclass(frozen=True)
class Line:
    number: int
    cells: Row
    name: str
    side: int
    """It is -1 for a short position, and 1 if the file says that it is long."""
    starts_section: bool

    def left_out(self, reason: str) -> LeftOut:
        return LeftOut(self.number, ", ".join(filter(None, self.cells))[:200], reason)


def _name(columns: Columns, row: Row) -> str:
    return next((row[i] for i in (columns.parts["asset"], *columns.other_names) if not is_gap(row[i])), "")


def _may_be_holding(columns: Columns, row: Row, inside: bool) -> bool:
    """Judge a line that has no amount. `inside` says that it stands where a holding could."""
    cells = list(filter(None, row))
    name, *rest = re.split(r"\s*[;,|\t]\s*|\s+(?=\S*[0-9])", cells[0][:200], maxsplit=1)
    if cells[0].startswith("#") or (len(cells) == 1 and _SECTION.fullmatch(cells[0])):
        return False
    if rest and is_number(rest[0]) and (is_like_ticker(name) or (inside and not _TITLE.search(name))):
        return True
    if (named := columns.cell(row, "asset")) and is_like_ticker(named):
        return True
    narrow = sum(map(bool, columns.filled)) < 3
    return inside and not _TITLE.search(cells[0]) and (len(cells) > 1 or narrow)


def sort_lines(columns: Columns, numbers: list[int], left_out: list[LeftOut]) -> tuple[list[Line], str | None]:
    """Return the lines that have an amount, and the currency that a row of units gives. The others are `left_out`."""
    source, width = columns.source, max((i + 1 for i, heading in enumerate(columns.headings) if heading), default=0)
    valued = [any(is_number(columns.cell(row, part)) for part in VALUES) for row in columns.rows]
    last = max((place for place, has in enumerate(valued) if has), default=len(valued))
    lines, unit, section, after_note = list[Line](), None, 0, False
    for place, (number, row) in enumerate(zip(numbers, columns.rows, strict=True)):
        word, first = columns.cell(row, "side").lower(), next(filter(None, row))
        line = Line(number, row, _name(columns, row), words.SIDES.get(word, section), after_note)
        if after_note := not valued[place] or first.startswith("# "):
            if [cell.lower() for cell in row] == [cell.lower() for cell in columns.headings]:
                left_out.append(line.left_out("It repeats the headings."))
            elif not lines and not columns.cell(row, "asset") and (found := unit_in(columns.cell(row, "amount"))):
                unit = found
                left_out.append(line.left_out("It gives the currency."))
            elif _may_be_holding(columns, row, place < last):
                text = ", ".join(filter(None, row))[:60]
                detail = f"'{text}' may be a holding, but has no amount where the others do. Give it one, or delete it."
                raise source.refusal("invalid_number", detail, number)
            else:
                if _SECTION.fullmatch(first):
                    section = -1 if first.lower().startswith("short") else 0
                left_out.append(line.left_out("It has no amount."))
        elif width and any(map(is_number, row[width:])):
            detail = f"there are more cells than the {width} headings. If commas part an amount, put it in quotes."
            raise source.refusal("ragged_row", detail, number)
        elif not width and _CUT_AT_COMMA.search(",".join(row)) and source.facts.get("separator") == ",":
            detail = "its comma may stand inside an amount. Part the name and the amount by a tab, or add headings."
            raise source.refusal("invalid_number", detail, number)
        elif word and word not in words.SIDES and not is_gap(word) and not is_cash(columns, line):
            raise source.refusal("invalid_value", f"'{word[:60]}' is no side. Write long or short.", number)
        else:
            lines.append(line)
    return lines, unit


def is_cash(columns: Columns, line: Line) -> bool:
    """Cash has no price of its own. A column that says `Cash` beside priced holdings too is the kind of account."""
    price, currency = split_money(columns.cell(line.cells, "price"))[0], unit_in(line.name)
    at_par = bool(re.fullmatch(r"1([.,]0*)?", price))
    if (currency and at_par) or unit_in(columns.cell(line.cells, "cash")):
        return True
    if not (is_gap(price) or at_par or currency):
        return False
    named = (columns.parts["asset"], *columns.other_names)
    return any(
        _CASH.fullmatch(cell[:80]) and (i in named or currency or cell not in columns.beside_prices[i])
        for i, cell in enumerate(line.cells)
    ) or bool(_CASH.fullmatch(line.name[:80]))


def cash_currency(line: Line) -> str | None:
    """Return the currency that the words of a line of cash name, as `USD CASH` does."""
    return next((unit for cell in line.cells if not is_number(cell) and (unit := split_money(cell[:80])[1])), None)


def find_totals(columns: Columns, lines: list[Line], worth: Vector, prices: Vector, cash: Mask, can_add: bool) -> Mask:
    """Return which lines are totals. Each checks the reading, unless the amounts are in several currencies.

    Raises:
        InputError: A total is not the sum of its lines.
    """
    priced = np.array([not is_gap(columns.cell(line.cells, "price")) for line in lines])
    priced &= ~np.isclose(2 * prices, np.nansum(prices), rtol=1e-9)  # A spreadsheet's total may add up the prices too.
    labels = [line.name or next((cell for cell in line.cells if cell and not is_number(cell)), "") for line in lines]
    sure = np.array([not label or bool(_SURE_TOTAL.fullmatch(label[:80])) for label in labels]) & ~priced
    likely = sure | (np.array([bool(_TOTAL.search(label)) for label in labels]) & ~priced)
    # A last line of words in another language shows itself by a sum that is no round number.
    likely[-1] |= len(lines) > 2 and not priced[-1] and not is_like_ticker(labels[-1]) and worth[-1] % 10 != 0
    held = np.nan_to_num(worth) * ~sure
    ways = np.array([held, np.abs(held), held * ~cash, np.maximum(held, 0), np.minimum(held, 0)])
    sums = np.pad((ways * ~likely).cumsum(axis=1), ((0, 0), (1, 0)))
    edges = np.flatnonzero(likely | [line.starts_section for line in lines])
    of_all = np.column_stack([sums[:, -1], ways.sum(axis=1)])
    rounding = (0.5 if (held == held.round()).all() else 0.005) * min(len(lines), 4 * len(lines) ** 0.5)
    found = np.zeros(len(lines), dtype=bool)
    for row in np.flatnonzero(likely):
        place = edges.searchsorted(row)
        near = [*edges[max(place - 20, 0) : place], *edges[place + 1 : place + 2], 0, len(lines)]
        # A total is of the lines between it and a heading or another total, or else of all the lines.
        candidates = np.abs(np.hstack([sums[:, near] - sums[:, [row]], of_all[:, : 1 + sure[row]]]))
        misses = np.abs(candidates[candidates > 0] - abs(worth[row]))
        agrees = (misses <= rounding + 1e-9 * abs(worth[row])).any() or worth[row] == sums[0, row]
        found[row] = agrees if can_add and not np.isnan(worth[row]) else sure[row] and bool(labels[row])
        if sure[row] and not labels[row] and not found[row]:
            raise columns.source.refusal("invalid_assets", "it has an amount, but names no asset.", lines[row].number)
        if sure[row] and not found[row]:
            total = sums[0, row] or sums[0, -1]
            detail = (
                f"its total is {worth[row]:,.2f}, but the holdings that were read come to {total:,.2f}. Look for a "
                "missing line, or a short position without its sign. If the holdings are right, delete this line."
            )
            raise columns.source.refusal("total_mismatch", detail, lines[row].number)
    return found
