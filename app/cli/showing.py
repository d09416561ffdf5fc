"""An answer as JSON, as CSV, or as a table for people."""

from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from app.api import tables
from app.cli.options import Format
from app.encoding import to_arrow, to_csv, to_json
from app.forecasts import Forecast, OneCallForecast, Weights
from app.portfolios import Risk
from models_core.utils import listing

Answer = OneCallForecast | Forecast | Weights | Risk
_WIDEST_MATRIX = 12


def _table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], caption: str | None = None, corner: str = "asset"
) -> Table:
    table = Table(box=None, caption=caption)
    table.add_column(Text(corner))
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
            *([f"{weights[asset]:.1%}" if asset in weights else ""] if weights else ()),
            *(f"{value:.2f}" for value in (row if narrow else ())),
        ]
        for asset, volatility, row in zip(assets, found.volatility, found.correlation, strict=True)
    )
    headings = "volatility", *(["weight"] if weights else ()), *(assets if narrow else ())
    console.print(_table(headings, rows, "correlations on the right" if narrow else None))
    if isinstance(found, OneCallForecast) and weights:
        console.print(f"Minimum-variance portfolio's volatility: {found.portfolio_volatility:#.4g}")
    if not narrow:
        console.print("For the whole matrix, add --format csv or --format json.")


def _show_risk(console: Console, found: Risk) -> None:
    measures = "volatility", "value_at_risk", "expected_shortfall"
    parts = tables.of_risk(found).select("asset", *measures).rows()
    rows = [*(row for row in parts if any(row[1:])), ("total", *(found.money[name] for name in measures))]
    console.print(_table(measures, ([name, *(f"{amount:,.2f}" for amount in amounts)] for name, *amounts in rows)))
    for name, groups in (found.groups or {}).items():
        headings = "exposure", *measures, "standalone", *["tracking"] * (found.tracking_error is not None)
        figures = (
            [group, *(f"{x:,.2f}" for x in vars(one).values() if x is not None)] for group, one in groups.items()
        )
        console.print(_table(headings, figures, corner=name))
    if found.tracking_error is not None:
        console.print(f"Tracking error: {found.tracking_error:,.2f}")
    money = found.currency or "the positions' currency"
    how = "by simulation" if found.method == "simulation" else "by formula"
    how = f"by the returns from {found.period[0]} to {found.period[1]}" if found.period else how
    console.print(f"The amounts are in {money}, at a confidence of {found.confidence:g}, {how}.")


def _show(console: Console, found: Answer) -> None:
    span = f"periods 1 to {found.horizon}" if found.cumulative and found.horizon > 1 else f"period {found.horizon}"
    scale = ("" if isinstance(found, Risk) else f", in {found.units}") + ", annualised" * found.annualized
    ending = f", to {found.target_date}" if found.target_date else ""
    console.print(f"{found.model}: {span} after {found.as_of}{ending}{scale}")
    if isinstance(found, Risk):
        _show_risk(console, found)
    elif isinstance(found, Weights):
        console.print(_table(["weight"], ([asset, f"{weight:.2%}"] for asset, weight in found.weights.items())))
        console.print(f"Volatility: {found.volatility:#.4g} forecast, and {found.expected_volatility:#.4g} expected")
    else:
        _show_forecast(console, found)
    if found.announcements:
        news = listing(f"{one.asset} ({one.date}, {one.move:.1%})" for one in found.announcements)
        console.print(Text(f"Announcements: {news}"))
    if found.excluded:
        console.print(f"Excluded: {', '.join(f'{one.asset} ({one.reason})' for one in found.excluded)}")


def rendered(found: Answer, form: Format, to_terminal: bool) -> bytes:
    if form is Format.json:
        return to_json(found) + b"\n"
    if form is not Format.table:
        table = (
            tables.of_risk(found)
            if isinstance(found, Risk)
            else tables.of_weights(found)
            if isinstance(found, Weights)
            else tables.of_forecast(found)
        )
        return to_csv(table) if form is Format.csv else to_arrow(table, stream=False)
    console = Console(highlight=False, markup=False, force_terminal=to_terminal)
    with console.capture() as captured:
        _show(console, found)
    return captured.get().encode()
