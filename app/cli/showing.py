"""An answer as JSON, as CSV, or as a table for people."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from app.api import tables
from app.cli.options import Format
from app.encoding import to_csv, to_json
from app.forecasts import Forecast, OneCallForecast, Weights
from app.portfolios import Risk

Answer = OneCallForecast | Forecast | Weights | Risk
_WIDEST_MATRIX = 12


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]], caption: str | None = None) -> Table:
    table = Table("asset", box=None, caption=caption)
    for heading in headings:
        table.add_column(Text(heading), justify="right")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _show_forecast(console: Console, found: Forecast | OneCallForecast) -> None:
    assets, weights = found.assets, found.weights if isinstance(found, OneCallForecast) else {}
    narrow = len(assets) <= min(_WIDEST_MATRIX, (console.width - 36) // (3 + max(5, *map(len, assets))))
    rows = (
        [
            asset,
            f"{volatility:#.4g}",
            *([f"{weights[asset]:.1%}"] if weights else ()),
            *(f"{value:.2f}" for value in (row if narrow else ())),
        ]
        for asset, volatility, row in zip(assets, found.volatility, found.correlation, strict=True)
    )
    headings = "volatility", *(["weight"] if weights else ()), *(assets if narrow else ())
    console.print(_table(headings, rows, "correlations on the right" if narrow else None))
    if isinstance(found, OneCallForecast):
        console.print(f"Minimum-variance portfolio's volatility: {found.portfolio_volatility:#.4g}")
    if not narrow:
        console.print("For the whole matrix, add --format csv or --format json.")


def _show_risk(console: Console, found: Risk) -> None:
    measures = "volatility", "value_at_risk", "expected_shortfall"
    parts = tables.of_risk(found).select("asset", *measures).rows()
    rows = [*(row for row in parts if any(row[1:])), ("total", *(found.money[name] for name in measures))]
    console.print(_table(measures, ([name, *(f"{amount:,.2f}" for amount in amounts)] for name, *amounts in rows)))
    how = "by simulation" if found.method == "simulation" else "by formula"
    console.print(f"The amounts are in the positions' currency, at a confidence of {found.confidence:g}, {how}.")


def _show(console: Console, found: Answer) -> None:
    span = f"periods 1 to {found.horizon}" if found.cumulative and found.horizon > 1 else f"period {found.horizon}"
    scale = ("" if isinstance(found, Risk) else f", in {found.units}") + ", annualised" * found.annualized
    console.print(f"{found.model}: {span} after {found.as_of}{scale}")
    if isinstance(found, Risk):
        _show_risk(console, found)
    elif isinstance(found, Weights):
        console.print(_table(["weight"], ([asset, f"{weight:.2%}"] for asset, weight in found.weights.items())))
        console.print(f"Volatility: {found.volatility:#.4g} forecast, and {found.expected_volatility:#.4g} expected")
    else:
        _show_forecast(console, found)
    if found.excluded:
        console.print(f"Excluded: {', '.join(f'{one.asset} ({one.reason})' for one in found.excluded)}")


def rendered(found: Answer, form: Format, to_terminal: bool) -> bytes:
    if form is Format.json:
        return to_json(found) + b"\n"
    if form is Format.csv:
        if isinstance(found, Risk):
            return to_csv(tables.of_risk(found))
        return to_csv(tables.of_weights(found) if isinstance(found, Weights) else tables.of_forecast(found))
    console = Console(highlight=False, markup=False, force_terminal=to_terminal)
    with console.capture() as captured:
        _show(console, found)
    return captured.get().encode()
