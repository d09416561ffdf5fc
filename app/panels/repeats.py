"""Keep the rows of an append from being stored twice. `models_core.data.tables.repeats` has the rules."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sqlalchemy.orm import Session

from app.panels.versions import PanelVersion
from models_core import Notice
from models_core.data import (
    KINDS,
    ROWS_BEFORE,
    Table,
    about_overlap,
    about_repeats,
    overlay,
    place_among,
    repeated_dates,
)


def _values(table: Table, columns: list[str]) -> np.ndarray:
    return table.select(columns).by_asset.values.reshape(len(table), -1)


def numbered(
    session: Session, stored: PanelVersion, sent: Mapping[str, Table], notices: list[Notice]
) -> dict[str, Table]:
    """Number rows that have no dates: on from the last stored one, or as the stored rows that they begin with."""
    (name, table), last = next(iter(sent.items())), stored.row.last_stored
    known = stored.read(session, last + 1, rows_before=len(table) + ROWS_BEFORE)[0][name]
    columns = sorted(set(table.columns) & set(known.columns))
    rows = np.flatnonzero(table.has_values)  # A blank row was not stored.
    known = known.rows(known.has_values)
    place = (
        place_among(_values(table.rows(rows), columns), _values(known, columns))
        if columns and len(rows)
        else len(known)
    )
    if place < len(known):
        notices.append(about_overlap(min(len(known) - place, len(rows))))
        last = int(known.keys[max(place, 0)] - table.keys[rows[max(-place, 0)]])
    return {name: replace(table, dates=table.dates + last) for name, table in sent.items()}


def without_repeats(sent: Mapping[str, Table], stored: Mapping[str, Table], notices: list[Notice]) -> dict[str, Table]:
    """Leave out the new dates whose rows are copies of the ones before. If nothing else is new, refuse them."""
    name = next(name for name in stored if name in KINDS)
    if name not in sent or (copies := repeated_dates({name: overlay([stored[name], sent[name]])})) is None:
        return dict(sent)
    if not len(copies := np.setdiff1d(copies, stored[name].dates)):
        return dict(sent)
    later = sent[name].dates[sent[name].dates > stored[name].dates[-1]]
    notices.append(about_repeats(copies, nothing_else=bool(len(later) and np.isin(later, copies).all())))
    return {name: table.rows(~np.isin(table.dates, copies)) for name, table in sent.items()}
