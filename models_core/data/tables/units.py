"""The units of returns: inferred from their sizes where those leave no doubt, and kept to by later rows."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from models_core.data.findings import Cellwise, by_strips
from models_core.data.kinds import KINDS, MEASURES, kind_of
from models_core.data.tables.checks import MAKE_RETURNS
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.table import UNIT_SIZE, Table, Units, main_table
from models_core.numerics.arrays import Mask, Matrix, Vector, diagonal
from models_core.numerics.gaps import mean_of_seen
from models_core.utils.errors import InputError, Notice, listing

_TINY = 1e-30
_ENOUGH_ROWS = 20
_MOST_VOLATILE = {0.5: 0.9, 0.9: 1.5, 1.0: 5.0}
"""Units are plain if they keep these quantiles of the assets' yearly volatilities under these limits, and if the next
smaller ones would give the median asset over 400%."""
_ABSURD = 4.0
_FEWEST_SMALL = 8
"""It takes this many small returns, on several rows, to tell other units from a quiet day."""
_OTHER_UNITS = 25.0
"""The crash of October 1987 was about 20 times a usual day; a mix-up of decimal and percent is 100."""
_ON_SEVERAL_ROWS = 18.0
_OTHER_BASIS = (
    "If the prices are on another basis, as in cents, send the panel's last date too and give rebase=true. If the "
    "moves are real, give units={}."
)


def value_sizes(name: str, table: Table) -> Cellwise:
    """Return the (T, k) sizes of a table's values, in the units of one period's return."""
    if table.spans is not None:
        return Cellwise(lambda values, spans: np.abs(values) / np.sqrt(spans), table.values, table.spans)
    if table.square:
        return Cellwise(np.sqrt, diagonal(table.values))
    return Cellwise(lambda values: np.abs(values) ** (1 / kind_of(name).power), table.values)


def _usual_sizes(name: str, table: Table) -> Vector:
    """Return each asset's mean size, or NaN for one with too few values."""
    return by_strips(
        lambda sizes: np.where((~np.isnan(sizes)).sum(axis=0) >= _ENOUGH_ROWS, mean_of_seen(sizes), np.nan),
        value_sizes(name, table),
    )


def typical_sizes(tables: Mapping[str, Table]) -> dict[str, list[float]]:
    """Return each asset's usual size in each table that has units. One with few values gets the median of the rest."""
    found = {name: _usual_sizes(name, table) for name, table in tables.items() if kind_of(name).power}
    known = {name: sizes for name, sizes in found.items() if not np.isnan(sizes).all()}
    return {name: np.where(np.isnan(sizes), np.nanmedian(sizes), sizes).tolist() for name, sizes in known.items()}


def with_new_assets(schema: PanelSchema, tables: Mapping[str, Table], notices: list[Notice]) -> dict[str, list[float]]:
    """Return the layout's usual sizes, extended to the assets that an append adds. Warn of one in other units."""
    typical = {}
    for name, known in schema.typical.items():
        usual, added = max(float(np.median(known)), _TINY), np.array(schema.assets[len(known) :])
        sizes = _usual_sizes(name, tables[name])[len(known) :]
        if (odd := (sizes > _OTHER_UNITS * usual) | (sizes < usual / _OTHER_UNITS)).any():
            ratios = listing(
                f"{asset} ({size / usual:.3g} times)" for asset, size in zip(added[odd], sizes[odd], strict=True)
            )
            detail = (
                f"The new assets' '{name}' are far from the panel's usual size: {ratios}. Are they in {schema.units}?"
            )
            notices.append(Notice("unusual_size", detail, tuple(added[odd].tolist())))
        typical[name] = [*known, *np.where(np.isnan(sizes), usual, sizes).tolist()]
    return typical


@dataclass(frozen=True)
class InferredUnits:
    """The likeliest units, and what to tell the user of them."""

    units: Units
    notice: Notice
    ambiguous: bool = False
    mixed: str | None = None
    """Why the columns seem to be in different units, if they do."""


def _clipped_means(sizes: Matrix) -> Vector:
    """A mean that hardly heeds a split."""
    return mean_of_seen(np.minimum(sizes, 10 * mean_of_seen(sizes)))


def _accrues(returns: Matrix, periods_per_year: float) -> Mask:
    """Return which assets steadily gain over a half of the unit in a year, as bills in percent do."""
    count = (~np.isnan(returns)).sum(axis=0)
    steady = mean_of_seen(np.sign(returns)) > np.maximum(0.3, 5 / np.sqrt(count + 1))
    return np.asarray(steady & (mean_of_seen(returns) * periods_per_year > 0.5))


def _mixed(returns: Table, yearly: Vector) -> str | None:
    """Say so if some columns are believable only as decimals, and the others only in larger units.

    Columns of sizes in between speak for one unit. Bills are that calm beside stocks, but they accrue.
    """
    small, large = (yearly > 0.02) & (yearly < 1), yearly > 1.8
    if not (small.any() and large.any()) or np.median(yearly[large]) < _OTHER_UNITS / 1.5 * np.nanmax(yearly[~large]):
        return None
    small[small] = mean_of_seen(np.sign(returns.values[:, small])) < 0.3
    if not small.any() or np.median(yearly[large]) < _OTHER_UNITS * np.median(yearly[small]):
        return None
    names, times = np.array(returns.columns), np.median(yearly[large]) / np.median(yearly[small])
    return (
        f"The columns seem to be in different units: {listing(names[large])} move {times:.0f} times as far as "
        f"{listing(names[small])}. Bring them to the same units. Only if they are in those already, give 'units'."
    )


def infer_units(tables: Mapping[str, Table], periods_per_year: float, rates: Collection[str] = ()) -> InferredUnits:
    """Find the units in which the assets' yearly volatilities are believable. They are sure if no others are.

    The changes of `rates` have other sizes, and do not count.
    """
    name = main_table(tables)[0]
    if KINDS[name].is_level:
        return InferredUnits(
            "decimal", Notice("units_inferred", "Returns were made from prices as decimal log returns.")
        )
    if rates and not (others := [asset for asset in tables[name].columns if asset not in rates]):
        return InferredUnits(
            "decimal", Notice("units_inferred", "Changes of rates do not show their units. Give 'units'."), True
        )
    tables = {name: tables[name].select(others)} if rates else tables
    sizes = by_strips(_clipped_means, value_sizes(name, tables[name]))
    yearly = (sizes[sizes > 0] if (sizes > 0).any() else np.zeros(1)) * np.sqrt(periods_per_year)
    yearly *= 1.25 if name == "returns" else 1
    judged = name == "returns" and len(tables[name]) >= _ENOUGH_ROWS
    mixed = _mixed(tables[name], 1.25 * sizes * np.sqrt(periods_per_year)) if judged else None
    median = float(np.median(yearly))
    units: Units = "decimal" if median < 1.8 else "percent" if median < 250 else "basis_points"
    unit = UNIT_SIZE[units]
    volatile = np.quantile(yearly / unit, list(_MOST_VOLATILE), method="higher") > list(_MOST_VOLATILE.values())
    calm = unit > 1 and 100 * median / unit < _ABSURD
    accrues = partial(_accrues, periods_per_year=periods_per_year)
    if calm or volatile.any() or (unit == 1 and name == "returns" and by_strips(accrues, tables[name].values).any()):
        other = next(
            one for one, size in UNIT_SIZE.items() if size == (unit / 100 if calm or unit > 100 else unit * 100)
        )
        readings = (f"{median / UNIT_SIZE[one]:.2%} a year if they are in {one}" for one in (units, other))
        detail = f"The returns' units are not clear: the median asset's volatility is {', and '.join(readings)}."
        return InferredUnits(units, Notice("units_inferred", f"{detail} Give 'units'."), True, mixed)
    detail = (
        f"Units were taken to be {units}, which makes the median asset's volatility about {median / unit:.0%} a year. "
        "Give 'units' if that is wrong."
    )
    return InferredUnits(units, Notice("units_inferred", detail), mixed=mixed)


def _size_ratios(name: str, table: Table, typical: Vector, earlier: Table | None) -> tuple[Matrix, Matrix]:
    """Return the sizes over the larger of the typical and the latest ones, and over the smaller.

    So neither a crisis nor a calm that has come since the panel began looks like other units.
    """
    lately = _usual_sizes(name, earlier.rows(slice(-2 * _ENOUGH_ROWS, None))) if earlier else typical
    sizes, lately = value_sizes(name, table)[:], np.where(lately > 0, lately, typical)
    return sizes / np.maximum(typical, lately), sizes / np.minimum(typical, lately)


def check_continuity(
    tables: Mapping[str, Table],
    earlier: Mapping[str, Table],
    schema: PanelSchema,
    confirmed: bool,
    notices: list[Notice],
    wildest_measure: float = _OTHER_UNITS,
) -> None:
    """New rows must be about as large as the `earlier` ones, unless the sender has `confirmed` their units.

    A realized measure that is under `wildest_measure` times its usual size is never refused for being too large.
    """
    for name, table in tables.items():
        if name not in schema.typical or not len(table) or (schema.intraday and name in MEASURES):
            continue
        low, high = _size_ratios(name, table, np.maximum(schema.typical[name], _TINY), earlier.get(name))
        if not (moves := int((moved := low > 0).sum())):
            continue
        least, most, from_prices = (
            float(np.median(low[moved])),
            float(np.median(high[moved])),
            name not in schema.tables,
        )
        # Prices have no units. A leap in one or two of them may be a split, which is left to the findings.
        several = moves >= _FEWEST_SMALL and moved.any(axis=1).sum() > 1
        large = least >= (_ON_SEVERAL_ROWS if several else _OTHER_UNITS) and (moves > 2 or not from_prices)
        if large or (most <= 1 / _OTHER_UNITS and (several or name != "returns") and not from_prices):
            ratio = least if large else most
            detail = f"The new '{name}' are {ratio:.3g} times the panel's usual size, in its units ({schema.units})."
            if not confirmed and not (name != "returns" and 1 < ratio < wildest_measure):
                advice = _OTHER_BASIS.format(schema.units) if from_prices else "Give 'units' to say which they are in."
                if name == "returns" and large and not from_prices and not (table.values <= 0).any():
                    advice += f" Or are they prices? {MAKE_RETURNS}"
                raise InputError("inconsistent_units", f"{detail} {advice}")
            notices.append(Notice("unusual_size", detail))
        elif name == "returns" and (jumps := np.argwhere(low > _OTHER_UNITS)).size:
            places = listing(f"{table.columns[i]} on {table.dates[t]} ({table.values[t, i]:.3g})" for t, i in jumps)
            notices.append(Notice("extreme_return", f"Extreme returns: {places}. Check for splits and bad prices."))
