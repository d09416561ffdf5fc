"""Read one of a panel's tables, and load no more of the others than that takes."""

from dataclasses import replace

import numpy as np
from sqlalchemy.orm import Session

from app import costs
from app.context import Context
from app.errors import NotFoundError
from app.panels import responses
from app.panels.versions import PanelVersion
from app.store.rows import read_keys, read_rows
from models_core.data import (
    BAR_FIELDS,
    LEVELS,
    SPLITS,
    VOID,
    Marks,
    Table,
    apply_marks,
    derive_tables,
    derived_names,
    kind_of,
    label,
    on_latest_basis,
    period_ends,
    positions,
    resample,
    voided,
)
from models_core.utils import suggestion

_SOURCES = ("returns", *LEVELS, "realized_covariance")
"""The marks are placed on the first of these that a panel has, from which its returns come too."""
_NARROWER = "Ask for a part with 'start', 'end' or 'assets'"


def _on_shared_dates(session: Session, stored: PanelVersion, returns: Table, source: str) -> Table:
    """Prices keep the dates that were dropped from the other tables, but those are no rows of the panel."""
    schema = stored.schema
    for name in set(schema.tables) - {source} if source in LEVELS else ():
        dates = read_keys(session, stored.panel_id, stored.number, name).astype(schema.calendar)
        returns = returns.rows(
            np.isin(returns.dates, period_ends(dates, schema.frequency) if schema.frequency else dates)
        )
    return returns


def _shown(session: Session, stored: PanelVersion, name: str, as_sent: bool, since: int | None) -> Table:
    schema = stored.schema
    if as_sent and name != "returns":
        start = None if since is None else schema.start_of(since)
        table = read_rows(session, stored.panel_id, schema.with_only([name]), stored.number, start)[name]
        return resample(name, table, schema.frequency)
    source = next(one for one in _SOURCES if one in schema.tables)
    part = schema.with_only([name, source, *["realized_covariance"] * bool(kind_of(name).over_realized)])
    tables, marks = replace(stored, schema=part).read(session, since)
    tables = apply_marks(tables, Marks() if as_sent else marks, part)
    if name == "returns":
        return _on_shared_dates(session, stored, derive_tables(tables, part)[name], source)
    table = on_latest_basis(tables[name], tables.get(SPLITS)) if name in LEVELS else tables[name]
    return voided({name: resample(name, table, schema.frequency)}, tables.get(VOID), schema)[name]


def _price(table: Table, rows: int, assets: int, longest_name: int) -> costs.Cost:
    """In CSV and Arrow, bars have a line for each asset, and matrices a column for each pair."""
    numbers = rows * (assets**2 if table.square else assets * int(np.prod(table.values.shape[2:])))
    numbers += rows * assets * (table.spans is not None and not costs.is_for_table()) // 5
    if costs.is_for_table() and table.square:
        return costs.of_answer(numbers / 2, assets**2 * longest_name, assets**2 // 2)
    lines = rows * assets if costs.is_for_table() and table.values.ndim == 3 else 0
    return costs.of_answer(numbers, 20 * rows + lines * (20 + longest_name), assets) + costs.Cost(
        2e-6 * rows, 80 * rows
    )


def read_table(
    context: Context,
    name: str,
    table: str,
    version: int | None,
    start: str | None,
    end: str | None,
    adjusted: bool | None = None,
    assets: list[str] | None = None,
) -> responses.Table:
    """Unless `adjusted` says otherwise, returns are shown as models see them, and other tables as they were sent."""
    with context.database.read() as session:
        stored = PanelVersion.named(session, name, version)
        schema = stored.schema
        if table not in (names := derived_names(schema.tables)):
            raise NotFoundError("unknown_table", f"Panel '{name}' has no table '{table}'. {suggestion(table, names)}")
        since = None if start is None else schema.parse_key(start, "start")
        as_sent = table != "returns" if adjusted is None else not adjusted
        found = _shown(session, stored, table, as_sent, since)
    last = None if end is None else found.keys.searchsorted(schema.parse_key(end, "end"), side="right")
    found = found.rows(slice(None if since is None else found.keys.searchsorted(since), last))
    costs.admit(_price(found, len(found), len(assets or found.columns), schema.longest_name), _NARROWER)
    spans = None if found.spans is None else found.spans[:]
    if assets:
        index, found = positions(assets, found.columns), found.select(assets)
        spans = None if spans is None else spans[:, index]
    values = dict(zip(BAR_FIELDS, np.moveaxis(found.values, -1, 0), strict=True)) if table == "ohlc" else found.values
    dates = [label(date) for date in found.dates]
    return responses.Table(dates, found.columns, values, stored.number, schema.units, spans)
