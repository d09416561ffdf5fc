"""The values of a file whose columns are fields: prices or bars, adjusted where the file has the means."""

from dataclasses import dataclass

import numpy as np

from app.ingest.files import vocabulary
from app.ingest.files.frame import Frame
from app.ingest.files.parts import Fields
from models_core.data import BAR_FIELDS
from models_core.numerics import Array, Index
from models_core.utils import listing

PRICES = ("adjusted", "close", "value")
_WANTED = {"returns": ("return", "value"), "prices": PRICES, "intraday": ("close", "adjusted", "value")}
_FACTORS = ("split_factor", "return_factor")
_CRSP_CODES = (-44, -55, -66, -77, -88, -99)


@dataclass(frozen=True)
class Values:
    assets: list[str | None]
    values: Array
    """(rows, assets, fields)."""
    percent: bool
    used: dict[int, str]
    """The field of each column that was used."""


def _columns(frame: Frame, fields: Fields, table: str) -> dict[str | None, dict[str, int]]:
    """Return each asset's columns. An asset that lacks an adjusted close has its close."""
    source, chosen = frame.source, {}
    wanted = _WANTED.get(table, ("close", "adjusted") if table == "ohlc" else ("value", "close", "return"))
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
        or_convert = " If the panel stores returns, make returns of it first." if source.calendar else ""
        detail = f"this is a file of prices. Send it as 'prices' or 'ohlc'.{or_convert}"
        raise source.refusal("prices_as_returns", detail)
    if not chosen or not all(own and min(own.values()) >= 0 for own in chosen.values()):
        needs = "open, high, low and close" if table == "ohlc" else "a price or a value"
        raise source.refusal("unknown_layout", f"'{table}' needs {needs} for each asset; it has {listing(fields)}.")
    return dict(sorted(chosen.items(), key=lambda entry: min(entry[1].values())))


def _factor(own: dict[str, Array], owner: Index) -> Array:
    """Compustat's price is divided by one factor and multiplied by another, which is blank if nothing was ever paid."""
    factor = 1 / own["split_factor"] if "split_factor" in own else np.ones(len(owner))
    if (paid := own.get("return_factor")) is not None:
        factor = factor * np.where(np.bincount(owner, ~np.isnan(paid))[owner] > 0, paid, 1.0)
    return np.where(np.isinf(factor), np.nan, factor)


def _of_asset(own: dict[str, Array], bars: bool, owner: Index) -> Array:
    if "bid" in own:
        return ((own["bid"] + own["ask"]) / 2)[:, None]
    values = np.column_stack(list(own.values())[: 4 if bars else 1])
    with np.errstate(all="ignore"):
        if bars and {"close", "adjusted"} <= set(own):
            return values * np.where(own["close"] > 0, own["adjusted"] / own["close"], 1.0)[:, None]
        return values * _factor(own, owner)[:, None] if set(_FACTORS) & set(own) else values


def _without_codes(frame: Frame, values: Array, names: list[str]) -> Array:
    """CRSP has codes for a missing return, and gives a minus sign to a price that is the midpoint of its quotes."""
    source, headings = frame.source, set(map(vocabulary.plain, frame.headings))
    if (
        vocabulary.from_crsp(frame.headings)
        and (coded := np.isin(values, _CRSP_CODES) & np.equal(names, "return")).any()
    ):
        source.warn("missing_code", f"CRSP's codes from -44 to -99 were taken to be gaps, in {coded.sum()} cells.")
        values = np.where(coded, np.nan, values)
    crsp_prices = "prc" in headings and {"permno", "ret", "cfacpr"} & headings and "close" in names
    if crsp_prices and (negative := values < 0).any():
        source.warn("quote_midpoints", f"{negative.sum()} negative prices are midpoints of quotes, so lost their sign.")
        values = np.abs(values)
    return values


def read_fields(frame: Frame, fields: Fields, table: str, owner: Index) -> Values:
    """`owner` numbers the asset of each row, in a long table."""
    chosen = _columns(frame, fields, table)
    used = {column: name for own in chosen.values() for name, column in own.items()}
    values, percent = frame.numbers(
        list(used), letters_are_gaps=table == "returns" and vocabulary.from_crsp(frame.headings)
    )
    by_column = dict(zip(used, _without_codes(frame, values, list(used.values())).T, strict=True))
    parts = [
        _of_asset({name: by_column[column] for name, column in own.items()}, table == "ohlc", owner)
        for own in chosen.values()
    ]
    return Values(list(chosen), np.stack(parts, axis=1), percent, used)
