"""The table that stands for each answer in CSV and Arrow, and the headers that carry what a table cannot."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import polars as pl

from app import forecasts, panels, portfolios
from app.encoding import labelled, to_json, to_stored
from app.paging import Page
from models_core.portfolios import RiskTable, explanation_table, parts_by_asset


def headers_of(answer: object) -> dict[str, str]:
    headers = {"Covcast-warnings": ""}
    if isinstance(answer, forecasts.Served):
        headers |= {"Covcast-fit": str(answer.fit), "Covcast-panel-version": str(answer.panel_version)}
    if isinstance(answer, forecasts.Served | forecasts.OneCallForecast):
        headers |= {
            "Covcast-as-of": str(answer.as_of),
            "Covcast-excluded": str(len(answer.excluded)),
            "Covcast-units": answer.units,
            "Covcast-warnings": ", ".join(warning.code for warning in answer.warnings),
        }
        headers |= {"Covcast-currency": answer.currency} if answer.currency else {}
    if isinstance(answer, panels.Table):
        headers |= {"Covcast-panel-version": str(answer.version), "Covcast-units": answer.units}
    if isinstance(answer, Page) and answer.next:
        headers["Link"] = f'<{answer.next}>; rel="next"'
    return headers


def of_forecast(found: forecasts.Forecast | forecasts.FactorForecast | forecasts.OneCallForecast) -> pl.DataFrame:
    if isinstance(found, forecasts.FactorForecast):
        return _of_factors(found)
    return labelled("asset", found.assets, found.assets, np.asarray(found.covariance))


def _of_factors(found: forecasts.FactorForecast) -> pl.DataFrame:
    """The factors' covariance is the identity, so this table is all of the forecast."""
    columns = ["specific_variance", *(f"factor_{number + 1}" for number in range(found.loadings.shape[1]))]
    return labelled("asset", found.assets, columns, np.column_stack([found.specific_variance, found.loadings]))


def of_path(path: forecasts.Path, corner: str, labels: Sequence[str | int]) -> pl.DataFrame:
    columns = [*path.assets, *(":".join(pair.assets) for pair in path.correlations)]
    values = np.column_stack([path.volatility, *(pair.values for pair in path.correlations)])
    return labelled(corner, labels, columns, values)


def _by_asset(columns: Mapping[str, Mapping[str, float] | None], zero_if_absent: Sequence[str] = ()) -> pl.DataFrame:
    """Give a row to every asset that any column has, and leave out the columns that the answer lacks."""
    given = {name: values for name, values in columns.items() if values is not None}
    assets = list(dict.fromkeys(asset for values in given.values() for asset in values))
    table = pl.DataFrame({"asset": assets})
    for name, values in given.items():
        absent = 0.0 if name in zero_if_absent else None
        table = table.with_columns(pl.Series(name, [values.get(asset, absent) for asset in assets], pl.Float64))
    return table


def of_weights(found: forecasts.Weights) -> pl.DataFrame:
    return _by_asset({"weight": found.weights})


def of_portfolio(found: portfolios.Portfolio) -> pl.DataFrame:
    """An asset that the trades close, since the forecast does not cover it, has a row with a weight of zero."""
    columns = {
        "weight": found.weights,
        "contribution": found.contributions,
        "trade": found.trades,
        "hedge_ratio": found.hedge_ratios,
        "beta": found.betas,
    }
    return _by_asset(columns, zero_if_absent=("weight", "contribution"))


def of_risk(found: portfolios.Risk, table: RiskTable = "assets") -> pl.DataFrame:
    """By asset, each of the three measures' parts stand under its name, and again as its `money`."""
    if table != "assets":
        return pl.DataFrame(explanation_table(found, table))
    parts = _by_asset(
        parts_by_asset(found), zero_if_absent=(measures := ("volatility", "value_at_risk", "expected_shortfall"))
    )
    money = parts.with_columns(pl.col(*measures).name.suffix("_money"))
    return money.select(pl.exclude("tracking_error"), pl.col("^tracking_error$"))


def of_stress(found: portfolios.Stress) -> pl.DataFrame:
    return _by_asset({"return": found.returns, "contribution": found.contributions}, zero_if_absent=("contribution",))


def of_panel(found: panels.Table) -> pl.DataFrame:
    """Lay a panel's table out as an upload may be: bars long, covariances as `ROW:COL` columns, and others wide."""
    dates, assets, values = found.dates, found.assets, found.values
    if isinstance(values, dict):
        labels = {"date": np.repeat(dates, len(assets)), "asset": np.tile(assets, len(dates))}
        table = pl.DataFrame(labels | {field: prices.ravel() for field, prices in values.items()})
    elif values.ndim == 3:
        rows, columns = np.tril_indices(len(assets))
        pairs = [f"{assets[row]}:{assets[column]}" for row, column in zip(rows, columns, strict=True)]
        table = labelled("date", dates, pairs, values[:, rows, columns])
    else:
        table = labelled("date", dates, assets, values)
    return table.fill_nan(None)


def of_page(page: Page[Any], kind: type) -> pl.DataFrame:
    """Give a column to each field of the items, whose dataclass is `kind`. Objects and lists are written as JSON."""
    items = to_stored(page.items)
    columns = {field.name: [item.get(field.name) for item in items] for field in fields(kind)}
    return pl.DataFrame(
        {
            name: [to_json(cell).decode() if isinstance(cell, dict | list) else cell for cell in cells]
            for name, cells in columns.items()
        }
    )
