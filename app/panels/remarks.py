"""What an append's answer and its version say about the rows that it brought."""

from collections.abc import Mapping, Sequence

import numpy as np

from models_core import Notice
from models_core.data import Marks, Table, covered, of_assets
from models_core.numerics import Dates
from models_core.utils import listing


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
