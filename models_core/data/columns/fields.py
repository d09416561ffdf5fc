"""From an asset's fields to its values in a table: prices or bars, adjusted where the fields have the means."""

from collections.abc import Mapping, Sequence

import numpy as np

from models_core.data.columns import vocabulary
from models_core.data.columns.distributions import mended_prices
from models_core.data.columns.headings import Fields
from models_core.data.kinds import BAR_FIELDS
from models_core.data.stamps import Stamps, Warn
from models_core.numerics.arrays import Array, Index, Vector
from models_core.utils.errors import InputError, listing

PRICES = ("adjusted", "close", "value")
WITNESSES = ("close", "adjusted", "dividend")
"""The fields that are checked against each other."""
_WANTED = {
    "returns": ("return", "value"),
    "prices": PRICES,
    "intraday": ("close", "adjusted", "value"),
    "ohlc": ("close", "adjusted"),
}
_FACTORS = ("split_factor", "return_factor")
_CRSP_CODES = (-44, -55, -66, -77, -88, -99)
_CRSP_PRICES = {"prc", "dlyprc", "mthprc"}
_CRSP_OTHERS = {"permno", "ret", "cfacpr", "dlycumfacpr", "mthcumfacpr"}


def columns_for(table: str, fields: Fields) -> dict[str | None, dict[str, int]]:
    """Return the columns that each asset's values are made of. An asset that lacks an adjusted close has its close.

    Raises:
        InputError: The fields do not make such a table.
    """
    chosen, wanted = {}, _WANTED.get(table, ("value", "close", "return"))
    for asset in dict.fromkeys(asset for name in (*wanted, "bid") for asset in fields.get(name, ())):
        has = {name: columns[asset] for name, columns in fields.items() if asset in columns}
        names = [name for name in wanted if name in has]
        if table == "ohlc":
            names = [*BAR_FIELDS[:3], *(names or ["close"])]
        else:
            names = names[:1] or (["bid", "ask"] if table in ("prices", "intraday") else [])
        if "close" in names and "adjusted" not in names:
            names += [name for name in _FACTORS if name in has]
        chosen[asset] = {name: has.get(name, -1) for name in names}
    if table == "returns" and not any(chosen.values()):
        raise InputError("prices_as_returns", "it holds prices. Send it as 'prices' or 'ohlc'.")
    if not chosen or not all(own and min(own.values()) >= 0 for own in chosen.values()):
        needs = "open, high, low and close" if table == "ohlc" else "a price or a value"
        raise InputError("unknown_layout", f"'{table}' needs {needs} for each asset; it has {listing(fields)}.")
    return dict(sorted(chosen.items(), key=lambda entry: min(entry[1].values())))


def witnesses(table: str, fields: Fields, asset: str | None, stamps: Stamps | None) -> dict[str, int]:
    """Return the columns of an asset that can be checked against each other, if it has such."""
    has = {name: fields[name][asset] for name in WITNESSES if asset in fields.get(name, ())}
    daily = table in ("prices", "ohlc") and stamps is not None and not stamps.within_days
    return has if daily and "close" in has and len(has) > 1 and not set(_FACTORS) & set(fields) else {}


def checked_adjustment(seen: Mapping[str, Vector], owner: Index, stamps: Stamps, warn: Warn) -> Vector | None:
    """Return the adjusted closes that the `witnesses` agree on, or None if they are the ones that were sent.

    `owner` numbers the asset of each row, in a long table.
    """
    prices, dates, order = None, list[str](), np.lexsort((stamps.wall, owner))
    for rows in np.split(order, np.flatnonzero(np.diff(owner[order])) + 1):
        close, adjusted, dividends = (seen[name][rows] if name in seen else None for name in WITNESSES)
        repeated = not np.diff(stamps.wall[rows]).all()
        if close is not None and not repeated and (found := mended_prices(close, adjusted, dividends)):
            prices = seen.get("adjusted", seen["close"]).copy() if prices is None else prices
            prices[rows] = found[0]
            dates += [stamps.shown(row) for row in rows[found[1]]]
    if prices is not None:
        detail = "the prices did not allow rightly for dividends, so returns were made of the close and the dividends"
        warn("dividends_applied", f"{detail}{' of ' * bool(dates)}{listing(sorted(set(dates)))}.")
    return prices


def first_yields(seen: Mapping[str, Vector], owner: Index, stamps: Stamps) -> dict[int, float]:
    """Return each dividend on an asset's first row, over its close. No return among these rows can allow for it."""
    order = np.lexsort((stamps.wall, owner))
    rows = order[np.diff(owner[order], prepend=-1) > 0] if "dividend" in seen else ()
    paid = [row for row in rows if seen["dividend"][row] > 0 and seen["close"][row] > 0]
    return {int(owner[row]): float(seen["dividend"][row] / seen["close"][row]) for row in paid}


def without_codes(values: Vector, name: str, headings: Sequence[str], warn: Warn) -> Vector:
    """Return a field's values. CRSP has codes for a missing return, and a minus sign for a midpoint of quotes."""
    if name == "return" and (coded := np.isin(values, _CRSP_CODES)).any() and vocabulary.from_crsp(headings):
        warn("missing_code", f"CRSP's codes from -44 to -99 were taken to be gaps, in {coded.sum()} cells.")
        return np.where(coded, np.nan, values)
    known = set(map(vocabulary.plain, headings)) if name == "close" and (values < 0).any() else set()
    if known & _CRSP_PRICES and known & _CRSP_OTHERS:
        warn("quote_midpoints", f"{(values < 0).sum()} negative prices are midpoints of quotes, so lost their sign.")
        return np.abs(values)
    return values


def _factor(own: Mapping[str, Array], owner: Index) -> Array:
    """Compustat's price is divided by one factor and multiplied by another, which is blank if nothing was ever paid."""
    factor = 1 / own["split_factor"] if "split_factor" in own else np.ones(len(owner))
    if (paid := own.get("return_factor")) is not None:
        factor = factor * np.where(np.bincount(owner, ~np.isnan(paid))[owner] > 0, paid, 1.0)
    return np.where(np.isinf(factor), np.nan, factor)


def values_of(own: Mapping[str, Array], bars: bool, owner: Index, mended: Vector | None) -> Array:
    """Return the (rows, 1) values or the (rows, 4) bars, given the fields that `columns_for` chose."""
    if "bid" in own:
        return ((own["bid"] + own["ask"]) / 2)[:, None]
    values, adjusted = np.column_stack(list(own.values())[: 4 if bars else 1]), own.get("adjusted")
    if mended is not None:
        values, adjusted = values if bars else mended[:, None], mended
    with np.errstate(all="ignore"):
        if bars and "close" in own and adjusted is not None:
            return values * np.where(own["close"] > 0, adjusted / own["close"], 1.0)[:, None]
        return values * _factor(own, owner)[:, None] if set(_FACTORS) & set(own) else values
