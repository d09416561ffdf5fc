"""A version in words: its findings, each with the event that would settle it, and the rows that it brought."""

from collections.abc import Mapping, Sequence

import numpy as np

from app.panels import responses
from app.schema import StoredSchema
from models_core import Notice
from models_core.data import Finding, Marks, Table, covered, of_assets, remedy_of, suspect_data
from models_core.numerics import Dates
from models_core.utils import listing

_SERIAL = {
    "smoothed": "{asset}'s returns follow its own of the row before, with a correlation of {correlation:.2f}. Its "
    "prices are probably smoothed or stale, so its volatility over one period is too low.",
    "asynchronous": "{asset}'s returns follow another asset's of the row before, with a correlation of "
    "{correlation:.2f}. Its market probably closes earlier, so its correlations over one period are too low.",
}
_MEASURES = {"ohlc": "range", "realized_covariance": "realized volatility"}


def _detail(finding: Finding, schema: StoredSchema) -> str:
    asset, first, ratio = schema.assets[finding.column], schema.label(finding.first), finding.ratio or 1.0
    if finding.is_serial:
        return _SERIAL[finding.code].format(asset=asset, correlation=finding.size)
    if finding.code == "frozen":
        return (
            f"{asset} repeats one value from {first} to {schema.label(finding.last)}, which is unlike its history. "
            "The run counts as a gap. If the values are real, post a 'confirm' event instead of the remedy."
        )
    if finding.is_run:
        return (
            f"{asset}'s '{finding.table}' from {first} to {schema.label(finding.last)} are about {ratio:g} times their "
            "usual size. If they are in other units, send them again with 'units' and overwrite=true."
        )
    times = f"{abs(finding.size) / finding.usual:.0f} times"
    if finding.table in _MEASURES:
        return f"{asset}'s {_MEASURES[finding.table]} on {first} is {times} its usual one, and nothing else moved so."
    is_rate = asset in schema.attributes.rates
    size = f"{10_000 * finding.size:+.0f} basis points" if is_rate else f"{np.expm1(min(finding.size, 50)):+.1%}"
    move = f"{asset} moved by {size} on {first}, {times} its usual move"
    if finding.code == "spike":
        return f"{move}, and moved back on {schema.label(finding.last)}. One price is probably wrong."
    if finding.code == "jump":
        return f"{move}. It stays in the risk. If it is no return, post a 'break' event instead."
    if finding.code == "scale_change":
        return f"{move}. Its price is about {1 / ratio:g} times the last, as if a decimal point had slipped."
    shares = f"{ratio:g} for 1" if ratio > 1 else f"1 for {1 / ratio:g}"
    return f"{move}, which a split of {shares} would explain. If the move is real, post a 'confirm' event instead."


def describe_finding(finding: Finding, marks: Marks, schema: StoredSchema) -> responses.Finding:
    remedy = remedy_of(finding, marks, schema, schema.label)
    return responses.Finding(
        finding.code,
        remedy.asset,
        remedy.date,
        _detail(finding, schema),
        finding.open,
        remedy,
        remedy.end,
        remedy.ratio,
    )


def newly_suspect(before: Marks, after: Marks, schema: StoredSchema) -> list[Notice]:
    """Return the warning of an upload or of events that bring new findings, or lengthen old ones."""
    new = (one for one in after.findings - before.findings if one.open)
    return suspect_data(new, schema, "These values are in doubt", "The panel's findings have the remedies.")


def long_returns(returns: Table | None) -> list[Notice]:
    """Name the assets whose return spans more periods than the others' on its row, as after a halt."""
    if returns is None or returns.spans is None:
        return []
    periods = returns.spans[:]
    shortest = np.where(returns.gaps, np.inf, periods).min(axis=1, keepdims=True)
    longest = np.where(periods > shortest, periods, 0).max(axis=0, initial=0)
    spans = {asset: span for asset, span in zip(returns.columns, longest.tolist(), strict=True) if span}
    counted = listing(f"{asset} ({span:g})" for asset, span in spans.items())
    detail = f"After a gap, these have a return that counts as several periods': {counted}."
    return [Notice("gap_ended", detail, tuple(spans))] if spans else []


def delisted_values(rows: Mapping[str, Table], old: Mapping[str, Table], marks: Marks) -> list[Notice]:
    """Name the delisted assets for which new values have come."""
    names: dict[str, None] = {}
    for name, table in of_assets(rows).items():
        if delisted := marks.of_kind("delist"):
            new = ~table.gaps & old[name].on_dates(table.dates).gaps & covered(delisted, table.keys, len(table.columns))
            names |= dict.fromkeys(np.array(table.columns)[new.any(axis=0)].tolist())
    detail = (
        f"These are delisted, so their values are stored but not used: {listing(names)}. To list one again, post a "
        "'confirm' event with the date of its first real value."
    )
    return [Notice("delisted_values", detail, tuple(names))] if names else []


def change_in_words(touched: Dates, known: Dates, notices: Sequence[Notice]) -> str:
    """Say what an append did, given the dates that it wrote and those that were stored before."""
    parts = []
    for verb, dates in (("Appended", np.setdiff1d(touched, known)), ("Changed", np.intersect1d(touched, known))):
        if len(dates):
            rows = f"the row of {dates[0]}" if len(dates) == 1 else f"{len(dates)} rows, {dates[0]} to {dates[-1]}"
            parts.append(f"{verb} {rows}.")
    for code, verb in (("assets_added", "Added"), ("prices_rebased", "Chained on")):
        parts += [f"{verb} {listing(notice.assets or ())}." for notice in notices if notice.code == code]
    return " ".join(parts) or "Added returns to dropped dates."
