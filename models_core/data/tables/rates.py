"""A rate is a yield or a spread. Its level may be negative, and its "return" is the change in that, as a decimal."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from models_core.data.attributes import Attributes
from models_core.data.columns import shapes, vocabulary
from models_core.data.kinds import LEVELS
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.spacing import periods_per_year
from models_core.data.tables.table import Table, main_table
from models_core.numerics.arrays import Dates, Vector
from models_core.numerics.gaps import previous_values
from models_core.utils.errors import InputError, Notice, listing

HIGHEST_RATE = 2.0
_CALMEST, _WILDEST = 1.9e-4, 0.3
"""The yearly volatilities that a rate may have. Most have 5 to 500 basis points. A wrong quote is 100 times off."""
_FEWEST_MOVES = 15


def as_prices(table: Table, attributes: Attributes) -> Table:
    """Return levels with exp(y) in place of each decimal rate y, so that log returns and ranges are its differences."""
    if not attributes.rates or not (columns := [i for i, name in enumerate(table.columns) if name in attributes.rates]):
        return table
    values, sizes = table.values.copy(), np.array([attributes.rates[table.columns[column]] for column in columns])
    values[:, columns] = np.exp(np.clip(values[:, columns] / sizes.reshape(-1, *[1] * (values.ndim - 2)), -50, 50))
    return replace(table, values=values)


def _levels(tables: Mapping[str, Table]) -> Table | None:
    return next((tables[name] for name in LEVELS if name in tables), None)


def yields_among(tables: Mapping[str, Table], assets: Collection[str]) -> tuple[str, ...]:
    """Return those of some assets whose names and levels are both those of yields."""
    if (levels := _levels(tables)) is None or "returns" in tables:
        return ()
    named = set(vocabulary.yield_headings(levels.columns)) & set(assets)
    columns = ((name, levels.closes[:, column]) for column, name in enumerate(levels.columns) if name in named)
    return tuple(name for name, values in columns if shapes.may_be_yield(name, values))


def asking_for_kinds(assets: Collection[str]) -> str:
    """Say why some assets need a `kind`."""
    return (
        f"By their names and their values, these are yields and not prices: {listing(assets, 20)}. Give each the "
        "attribute kind=rate with its 'quote', such as percent, or else kind=price."
    )


def _as_rate(asset: str, levels: Table) -> dict[str, str]:
    """Return the likeliest attributes of a yield."""
    highest = np.nanmax(np.abs(levels.select([asset]).values))
    return {
        "asset": asset,
        "kind": "rate",
        "quote": "decimal" if highest < 0.3 else "percent" if highest < 40 else "basis_points",
    }


def with_yields(
    attributes: Attributes, tables: Mapping[str, Table], new: Collection[str], notices: list[Notice]
) -> Attributes:
    """Refuse `new` assets that seem to be yields, and have no kind.

    A symbol such as `US2Y` could also be a fund's. Beside other assets it is stored, and withheld until it has a kind.
    """
    if not (found := yields_among(tables, new)):
        return attributes
    if unknown := tuple(asset for asset in found if asset not in attributes.kind):
        levels, detail = main_table(tables)[1], asking_for_kinds(unknown)
        could_be_funds = all(map(vocabulary.is_symbol, unknown)) and not (levels.select(unknown).values <= 0).any()
        if not could_be_funds or set(unknown) >= set(levels.columns):
            raise InputError("unknown_kind", detail, {"attributes": [_as_rate(asset, levels) for asset in unknown]})
        notices.append(Notice("unknown_kind", f"{detail} Until then, they are withheld.", unknown))
    return replace(attributes, like_yields=(*attributes.like_yields, *found))


def _yearly_moves(values: Vector, is_level: bool, dates: Dates) -> float:
    """Return about a year's volatility, from the rows on which a series moves, or NaN if those are too few."""
    moves = np.diff(shapes.present(values)) if is_level else shapes.present(values)
    return (
        1.25 * shapes.size(moves[moves != 0]) * (periods_per_year(dates) or 252) ** 0.5
        if np.count_nonzero(moves) >= _FEWEST_MOVES
        else np.nan
    )


def with_quotes(attributes: Attributes, tables: Mapping[str, Table], notices: list[Notice]) -> Attributes:
    """Give `percent` to each rate without a quote whose levels allow no other, and refuse the rest."""
    levels, unquoted = _levels(tables), attributes.rates.keys() - attributes.quote.keys()
    if levels is None or not (lacking := [name for name in levels.columns if name in unquoted]):
        return attributes
    series = zip(lacking, levels.select(lacking).closes.T, strict=True)
    if unclear := [
        name
        for name, values in series
        if not (1 < shapes.middle(values) < 25 and 0.1 < _yearly_moves(values, True, levels.dates) < 4)
    ]:
        detail = f"The levels of these rates do not show their units: {listing(unclear, 20)}."
        raise InputError(
            "ambiguous_units", f"{detail} Give each the attribute 'quote': percent, basis_points or decimal."
        )
    detail = f"The levels of {listing(lacking)} were taken to be in percent. Give 'quote' if that is wrong."
    notices.append(Notice("quote_inferred", detail, tuple(lacking)))
    return replace(attributes, quote=attributes.quote | dict.fromkeys(lacking, "percent"))


def check_rate_sizes(tables: Mapping[str, Table], schema: PanelSchema) -> None:
    """Refuse a rate that moves far too much or too little for its `quote` or, among returns, for the panel's units."""
    attributes, unit = schema.attributes, schema.convention.unit
    if not attributes.rates or schema.ambiguous_units or (found := main_table(tables))[0] == "realized_covariance":
        return
    is_level, main = found[0] in LEVELS, found[1]
    yearly = {
        name: _yearly_moves(main.values[:, column], is_level, main.dates) / (size if is_level else unit)
        for column, name in enumerate(main.columns)
        if (size := attributes.rates.get(name))
    }
    if odd := [f"{name} ({10_000 * size:,.3g})" for name, size in yearly.items() if size < _CALMEST or size > _WILDEST]:
        advice = (
            "Correct each one's 'quote', which gives the units of its level."
            if is_level
            else f"Among returns, send a rate's changes in the panel's units, with {unit / 10_000:g} for a basis point."
        )
        detail = f"No rate moves by so many basis points in a year as these would: {listing(odd, 20)}."
        raise InputError("inconsistent_units", f"{detail} {advice}")


def check_same_quotes(tables: Mapping[str, Table], attributes: Attributes, since: int) -> None:
    """Refuse a rate whose level, from the key `since` on, leaps by half a point to a hundredth of the one before."""
    if not attributes.rates or (levels := _levels(tables)) is None:
        return
    rates = levels.select(names := list(attributes.rates))
    now = rates.closes / np.fromiter(attributes.rates.values(), np.float64)
    before = previous_values(now)
    slipped = (np.abs(100 * now - before) < 0.2 * np.abs(before)) & (np.abs(before) > 0.005)
    if odd := np.array(names)[slipped[rates.keys >= since].any(axis=0)].tolist():
        detail = f"The new levels of {listing(odd, 20)} are a hundredth of the last, as if they had another quote."
        raise InputError("inconsistent_units", f"{detail} Send them as before or, if they are real, give 'units'.")
