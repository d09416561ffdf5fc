"""One file of holdings, to a book."""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from app.errors import TooLargeError
from app.ingest.files.source import File
from app.ingest.files.streams import start_of
from app.ingest.holdings.book import HoldingLine, LeftOut, Positions, book_of
from app.ingest.holdings.figures import Figures
from app.ingest.holdings.lines import Line, cash_currency, find_totals, sort_lines
from app.ingest.holdings.money import is_number, unit_in
from app.ingest.holdings.parts import VALUES, Columns, find_headings, find_parts, is_gap, is_like_ticker
from app.ingest.isolation import isolated
from app.ingest.lists import open_list
from app.ingest.options import HoldingOptions, ReadOptions
from app.settings import Settings
from models_core.data import NO_CURRENCY

_MOST_LINES = 50_000


def _as_object(data: bytes) -> Positions | None:
    """Read a JSON object of amounts, which may stand under `positions` as it does in a request."""
    with suppress(ValueError, RecursionError):
        pairs = json.loads(data, object_pairs_hook=tuple)
        if isinstance(pairs, tuple) and len(pairs) == 1 and pairs[0][0] == "positions":
            pairs = pairs[0][1]
        if isinstance(pairs, tuple) and pairs and all(type(a) in (int, float) and abs(a) < 1e30 for _, a in pairs):
            holdings = [HoldingLine(asset.encode().decode().strip(), amount=float(amount)) for asset, amount in pairs]
            return book_of(holdings, [one.amount for one in holdings], [None] * len(pairs), {}, [], [])
    return None


def _some(value: float) -> float | None:
    return None if np.isnan(value) else float(value) + 0.0


def _holding(columns: Columns, figures: Figures, row: int, line: Line, currency: str | None) -> HoldingLine:
    source, amount, has_money = columns.source, _some(figures.amounts[row]), not np.isnan(figures.product[row])
    if not line.name and not figures.cash[row]:
        raise source.refusal("invalid_assets", "it has an amount, but names no asset.", line.number)
    if figures.unknown[row]:
        advice = "Add a column 'Notional', or 'Multiplier' beside its quantity and its price."
        raise source.refusal(
            "unknown_exposure", f"it does not show the exposure of {line.name[:60]}. {advice}", line.number
        )
    dv01 = _some(figures.values["dv01"][row]) if amount is None and not has_money else None
    if amount is None and not has_money and dv01 is None and "amount" in columns.parts:
        detail = f"{line.name[:60]} has no amount. Give it one, or delete the line."
        raise source.refusal("invalid_number", detail, line.number)
    instead = () if amount is not None else ("quantity", "price", "multiplier", *["weight"] * (not has_money))
    instead = () if dv01 is not None else instead
    proxy = None if is_gap(columns.cell(line.cells, "proxy")) else columns.cell(line.cells, "proxy")
    balance = (
        (unit_in(columns.cell(line.cells, "cash")) or cash_currency(line) or currency or NO_CURRENCY)
        if figures.cash[row]
        else None
    )
    others = {part: _some(figures.values[part][row]) for part in (*instead, *["beta"] * bool(proxy))}
    return HoldingLine(
        None if balance else line.name, balance, amount, currency=currency, dv01=dv01, proxy=proxy, **others
    )


def _book(columns: Columns, numbers: list[int], left_out: list[LeftOut], given: Sequence[str]) -> Positions:
    source, (lines, unit) = columns.source, sort_lines(columns, numbers, left_out)
    if not lines:
        raise source.refusal("no_rows", "there are no holdings: no line has a number for its amount.")
    currencies = (figures := Figures(columns, lines)).currencies(unit, given)
    can_add = len(set(filter(None, currencies))) < 2
    totals = find_totals(columns, lines, figures.worth, figures.values["price"], figures.cash, can_add)
    left_out += [line.left_out("It is a total.") for line, total in zip(lines, totals, strict=True) if total]
    if not (kept := np.flatnonzero(~totals).tolist()):
        raise source.refusal("no_rows", "there are no holdings, but only totals.")
    only = next(iter(known)) if len(known := {currencies[row] for row in kept} - {None}) == 1 else None
    shared = figures.cash | ("currency" not in columns.parts)  # A blank in a column of currencies says nothing.
    holdings = [
        _holding(columns, figures, row, lines[row], currencies[row] or (only if shared[row] else None)) for row in kept
    ]
    source.check_names(one.asset or "" for one in holdings)
    worths, weights = ([_some(value) for value in part[kept]] for part in (figures.worth, figures.values["weight"]))
    left_out.sort(key=lambda one: one.line)
    return book_of(holdings, worths, weights, columns.report(), left_out, source.notices)


def _read(options: HoldingOptions, settings: Settings, files: Sequence[File]) -> Positions:
    if found := _as_object(start_of(files[0].open())):
        return found
    opening = ReadOptions(**options.model_dump(include={"decimal", "encoding", "sheet"}))
    source, grid, _ = open_list(files[0], opening, settings, "holdings")
    if len(grid) > _MOST_LINES:
        raise TooLargeError(
            "too_large", f"{source.file.name} has more than {_MOST_LINES:,} lines. Add up each asset's lots."
        )
    source.limit(cells=len(grid) * (width := int(grid.used.max())))
    cells, numbers = grid.block(np.arange(len(grid)), range(width)).str.replace_all(r"\s", " "), grid.lines.tolist()
    rows = cells.str.normalize().reshape((-1, width)).to_list()
    start = 0 if (top := find_headings(rows)) is None else top + 1
    columns = find_parts(source, [""] * width if top is None else rows[top], rows[start:], options.columns)
    left_out = []
    for number, row in zip(numbers[: top or 0], rows, strict=False):
        if is_like_ticker(columns.cell(row, "asset")) and any(is_number(columns.cell(row, part)) for part in VALUES):
            raise source.refusal("unknown_layout", "it looks like a holding, but stands above the headings.", number)
        left_out.append(Line(number, row, "", 0, False).left_out("It stands above the headings."))
    return _book(columns, numbers[start:], left_out, (options.currency or "").split(","))


def read_holdings(file: File, options: HoldingOptions, settings: Settings) -> Positions:
    return isolated(partial(_read, options, settings), [file])
