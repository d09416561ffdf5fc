"""Whether tables hold what their names say, and agree with each other."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from models_core.data.attributes import NO_ATTRIBUTES, Attributes
from models_core.data.kinds import BAR_FIELDS, kind_of
from models_core.data.panel import Panel
from models_core.data.tables.rates import HIGHEST_RATE, as_prices
from models_core.data.tables.table import BadBars, Table
from models_core.numerics.arrays import Array, Mask
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.gaps import mean_of_seen
from models_core.numerics.realized import repair_realized
from models_core.utils.errors import InputError, Notice, listing

_ROUNDING = 1e-6
_HUGE, _TINY = 1e30, 1e-30
_ENOUGH_ROWS = 20
MAKE_RETURNS = "The panel stores returns, so make returns of them first."


def faulty_bars(bars: Array) -> Mask:
    """Return where a bar's open or close lies outside its range, or one of its prices is not positive."""
    high, low = bars[..., 1:2], bars[..., 2:3]
    outside = (bars > high * (1 + _ROUNDING)) | (bars < low * (1 - _ROUNDING)) | (bars <= 0)
    return np.asarray(outside.any(axis=2) | (high < low)[..., 0])


def refuse_bad_bars(table: Table, attributes: Attributes) -> None:
    """Raise `InputError` for the first bar that cannot be right."""
    if (bad := faulty_bars(as_prices(table, attributes).values)).any():
        row, asset = np.argwhere(bad)[0]
        bar = ", ".join(f"{field} {value:g}" for field, value in zip(BAR_FIELDS, table.values[row, asset], strict=True))
        raise InputError(
            "invalid_bar",
            f"{table.columns[asset]} on {table.dates[row]}: {bar}. Open and close must lie between low and high "
            f"({bad.sum()} bars fail). Is an adjusted close beside unadjusted bars? Correct them, leave them blank, or "
            "give bad_bars=gap.",
        )


def without_bad_bars(table: Table, attributes: Attributes, notices: list[Notice]) -> Table:
    """A whole bar becomes a gap, since nothing shows which of its prices is the wrong one."""
    if not (bad := faulty_bars(as_prices(table, attributes).values)).any():
        return table
    places = listing(f"{table.columns[asset]} on {table.dates[row]}" for row, asset in np.argwhere(bad))
    assets = tuple(np.array(table.columns)[bad.any(axis=0)].tolist())
    notices.append(Notice("bad_bars", f"These bars cannot be right, and were made gaps: {places}.", assets))
    return replace(table, values=np.where(bad[..., None], np.nan, table.values))


def _refuse_first(code: str, table: Table, bad: np.ndarray, what: str) -> None:
    if bad.any():
        place = tuple(np.argwhere(bad)[0])
        raise InputError(
            code, f"{table.columns[place[1]]} on {table.dates[place[0]]}: " + what.format(table.values[place])
        )


def _check_table(name: str, table: Table, attributes: Attributes, notices: list[Notice], appending: bool) -> Table:
    values, kind = table.values, kind_of(name)
    _refuse_first(
        "invalid_number", table, (values > _HUGE) | (values < -_HUGE), f"{{:g}} in '{name}' is too large to be real."
    )
    if kind.is_level and attributes.rates:
        values, is_rate = as_prices(table, attributes).values, attributes.are_rates(table.columns)
        absurd = np.zeros(values.shape, dtype=bool)
        absurd[:, is_rate] = np.abs(np.log(values[:, is_rate])) > HIGHEST_RATE
        hint = f"{{:g}} would be a rate of over {HIGHEST_RATE:.0%}. Correct it or its 'quote', or leave the cell blank."
        _refuse_first("invalid_price", table, absurd, hint)
    if kind.is_level:
        often_negative = not appending and (values < 0).sum() > 0.25 * (~np.isnan(values)).sum()
        advice = "Correct it, or leave the cell blank to make it a gap."
        advice = "If these are returns, send them as 'returns'." if often_negative else advice
        advice += " If it is a yield or a spread, give it the attribute kind=rate."
        advice += " If 0 marks a gap, give na_values=0." * bool((values == 0).any())
        hint = f"{{:g}} in '{name}' is not a positive price. {advice}"
        _refuse_first("invalid_price", table, values < _TINY, hint)
    if name == "ohlc":
        refuse_bad_bars(table, attributes)
    if kind.power:
        tiny = (values != 0) & (values < _TINY**2) & (values > -(_TINY**2))
        _refuse_first("invalid_number", table, tiny, f"{{:g}} in '{name}' is too small to be real.")
    if not kind.signed:
        _refuse_first("invalid_number", table, values < 0, f"{{:g}} in '{name}' is negative.")
    if name == "returns" and len(table) >= _ENOUGH_ROWS:
        lowest, judged = np.fmin.reduce(values), (~np.isnan(values)).sum(axis=0) >= _ENOUGH_ROWS
        positive = judged & (lowest > 0) & (np.fmax.reduce(values) > lowest)
        if 2 * positive.sum() > judged.sum():
            raise InputError(
                "prices_as_returns",
                f"Every value of {listing(np.array(table.columns)[positive])} is positive, so these look like prices. "
                + (MAKE_RETURNS if appending else "Send them as 'prices'."),
            )
    if name == "realized_covariance":
        repaired, repairs = repair_realized(values, table.dates, table.columns)
        notices += repairs
        return replace(table, values=repaired)
    return table


def check_values(
    tables: Mapping[str, Table],
    notices: list[Notice],
    appending: bool = False,
    bad_bars: BadBars | None = None,
    attributes: Attributes = NO_ATTRIBUTES,
) -> dict[str, Table]:
    """Refuse values that cannot be right. Return the tables, with any repairs that lie within rounding."""
    if bad_bars == "gap" and "ohlc" in tables:
        tables = {**tables, "ohlc": without_bad_bars(tables["ohlc"], attributes, notices)}
    return {name: _check_table(name, table, attributes, notices, appending) for name, table in tables.items()}


def check_simple_returns(tables: Mapping[str, Table], convention: ReturnConvention) -> None:
    """Nothing loses more than it is worth. A log return may be of any size."""
    if convention.kind == "simple" and (table := tables.get("returns")) is not None:
        fault = (
            "a simple return of {:g} is a loss of over 100%. Check 'units', or give return_type=log if they are logs."
        )
        _refuse_first("invalid_number", table, table.values < -convention.unit, fault)


def check_scales(panel: Panel) -> None:
    """Returns, realized covariance and quarticity must be of one size."""
    short = len(panel) < _ENOUGH_ROWS
    if {"returns", "realized_covariance"} <= set(panel.tables):
        both = panel.seen("returns", "realized_covariance")
        squares = mean_of_seen(np.where(both, panel.returns**2 / panel.spans, np.nan), otherwise=0.0)
        ratios = mean_of_seen(np.where(both, panel.realized_variance, np.nan)) / np.maximum(squares, _TINY)
        ratio = float(np.median(ratios[squares > 0])) if squares.any() else 1.0
        if not (2e-3 < ratio < 2e3 if short else 0.05 < ratio < 10) and both.sum() >= 4:
            raise InputError(
                "inconsistent_units",
                f"The realized variances are {ratio:.3g} times the squared returns; 0.3 to 1.5 is usual. Both must be "
                "in the same units (percent goes with percent squared; returns made from prices follow 'units'), and "
                "the matrices must hold variances, not volatilities.",
            )
    for name in panel.tables if "realized_covariance" in panel.tables else ():
        if (kind := kind_of(name)).over_realized:
            least, usual, most = kind.over_realized
            ratios = panel.table(name) / np.maximum(panel.realized_variance, _TINY) ** (kind.power / 2)
            if not np.isnan(ratios).all() and not least < (ratio := float(np.nanmedian(ratios))) < most:
                raise InputError(
                    "inconsistent_units",
                    f"The values of '{name}' are {ratio:.3g} times the realized variances to the power "
                    f"{kind.power / 2:g}; {usual} is usual. Give them in the returns' units to the power {kind.power}.",
                )
