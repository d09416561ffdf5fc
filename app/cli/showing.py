"""An answer as a table for people."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

Answer = dict[str, Any]
"""The JSON of a forecast, of weights or of a risk."""
_WIDEST_MATRIX, _MOST_ANNOUNCEMENTS = 12, 8
_PARTS = {
    "volatility": "contributions",
    "value_at_risk": "value_at_risk_contributions",
    "expected_shortfall": "expected_shortfall_contributions",
}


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


def _show_forecast(console: Console, found: Answer) -> None:
    assets, weights = found["assets"], found.get("weights")
    narrow = len(assets) <= min(_WIDEST_MATRIX, (console.width - 36) // (3 + max(5, *map(len, assets))))
    rows = (
        [
            asset,
            f"{volatility:#.4g}",
            *([f"{weights[asset]:.1%}" if asset in weights else ""] if weights else ()),
            *(f"{value:.2f}" for value in (row if narrow else ())),
        ]
        for asset, volatility, row in zip(assets, found["volatility"], found["correlation"], strict=True)
    )
    headings = "volatility", *(["weight"] if weights else ()), *(assets if narrow else ())
    console.print(_table(headings, rows, "correlations on the right" if narrow else None))
    if weights:
        console.print(f"Minimum-variance portfolio's volatility: {found['portfolio_volatility']:#.4g}")
    if not narrow:
        console.print("For the whole matrix, add --format csv or --format json.")


def _show_risk(console: Console, found: Answer) -> None:
    assets = dict.fromkeys(asset for field in _PARTS.values() for asset in found[field])
    parts = [(asset, *(found[field].get(asset, 0.0) for field in _PARTS.values())) for asset in assets]
    rows = [*(row for row in parts if any(row[1:])), ("total", *(found["money"][name] for name in _PARTS))]
    console.print(_table([*_PARTS], ([name, *(f"{amount:,.2f}" for amount in amounts)] for name, *amounts in rows)))
    for name, groups in found.get("groups", {}).items():
        headings = "exposure", *_PARTS, "standalone", *["tracking"] * ("tracking_error" in found)
        figures = ([group, *(f"{x:,.2f}" for x in one.values())] for group, one in groups.items())
        console.print(_table(headings, figures, corner=name))
    if "tracking_error" in found:
        console.print(f"Tracking error: {found['tracking_error']:,.2f}")
    money = found.get("currency", "the positions' currency")
    how = "by simulation" if found["method"] == "simulation" else "by formula"
    how = "by the returns from {} to {}".format(*found["period"]) if "period" in found else how
    console.print(f"The amounts are in {money}, at a confidence of {found['confidence']:g}, {how}.")


def with_reasons(excluded: Iterable[dict[str, str]]) -> str:
    return ", ".join(f"{one['asset']} ({one['reason']})" for one in excluded)


def _show(console: Console, found: Answer) -> None:
    horizon, is_risk = found["horizon"], "value_at_risk" in found
    span = f"periods 1 to {horizon}" if found["cumulative"] and horizon > 1 else f"period {horizon}"
    scale = ("" if is_risk else f", in {found['units']}") + ", annualised" * found["annualized"]
    ending = f", to {found['target_date']}" if "target_date" in found else ""
    console.print(f"{found['model']}: {span} after {found['as_of']}{ending}{scale}")
    if is_risk:
        _show_risk(console, found)
    elif "covariance" in found:
        _show_forecast(console, found)
    else:
        console.print(_table(["weight"], ([asset, f"{weight:.2%}"] for asset, weight in found["weights"].items())))
        console.print("Volatility: {volatility:#.4g} forecast, and {expected_volatility:#.4g} expected".format(**found))
    if news := ["{asset} ({date}, {move:.1%})".format(**one) for one in found["announcements"]]:
        rest = f" and {len(news) - _MOST_ANNOUNCEMENTS} more" * (len(news) > _MOST_ANNOUNCEMENTS)
        console.print(Text(f"Announcements: {', '.join(news[:_MOST_ANNOUNCEMENTS])}{rest}"))
    if found["excluded"]:
        console.print(f"Excluded: {with_reasons(found['excluded'])}")


def for_people(found: Answer, to_terminal: bool) -> bytes:
    console = Console(highlight=False, markup=False, force_terminal=to_terminal)
    with console.capture() as captured:
        _show(console, found)
    return captured.get().encode()
