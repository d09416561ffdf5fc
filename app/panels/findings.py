"""Findings in words, each with the event that would settle it."""

from dataclasses import replace

import numpy as np

from app.panels import responses
from app.schema import StoredSchema
from models_core import Notice
from models_core.data import Finding, Marks, suspect_data

_SERIAL = {
    "smoothed": "{asset}'s returns follow its own of the row before, with a correlation of {correlation:.2f}. Its "
    "prices are probably smoothed or stale, so its volatility over one period is too low.",
    "asynchronous": "{asset}'s returns follow another asset's of the row before, with a correlation of "
    "{correlation:.2f}. Its market probably closes earlier, so its correlations over one period are too low.",
}
_MEASURES = {"ohlc": "range", "realized_covariance": "realized volatility"}


def _remedy(finding: Finding, marks: Marks, schema: StoredSchema) -> responses.Remedy:
    """A frozen run's remedy is to ignore it, so that a job which posts every remedy never trusts a frozen price."""
    remedy = responses.Remedy("ignore", schema.assets[finding.column], schema.label(finding.first))
    if finding.code == "jump" or finding.is_serial:
        return replace(remedy, kind="confirm")
    if finding.ratio and not finding.is_run:  # A split replaces one that was posted for the same date.
        posted = (one for one in marks.of_kind("split") if (one.column, one.first) == (finding.column, finding.first))
        before = next((one.ratio for one in posted if finding.open), 1.0)
        return replace(remedy, kind="split", ratio=finding.ratio * before)
    one_bad_price = finding.code == "spike" and "returns" not in schema.tables
    return remedy if one_bad_price or finding.first == finding.last else replace(remedy, end=schema.label(finding.last))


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
    move = f"{asset} moved by {np.expm1(min(finding.size, 50)):+.1%} on {first}, {times} its usual move"
    if finding.code == "spike":
        return f"{move}, and moved back on {schema.label(finding.last)}. One price is probably wrong."
    if finding.code == "jump":
        return f"{move}. It stays in the risk. If it is wrong, post an 'ignore' or a 'split' event instead."
    if finding.code == "scale_change":
        return f"{move}. Its price is about {1 / ratio:g} times the last, as if a decimal point had slipped."
    shares = f"{ratio:g} for 1" if ratio > 1 else f"1 for {1 / ratio:g}"
    return f"{move}, which a split of {shares} would explain. If the move is real, post a 'confirm' event instead."


def describe_finding(finding: Finding, marks: Marks, schema: StoredSchema) -> responses.Finding:
    remedy = _remedy(finding, marks, schema)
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
