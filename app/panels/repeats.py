"""Keep the rows of an append from being stored twice. `models_core.data.tables.repeats` has the rules."""

from collections.abc import Mapping

import numpy as np

from models_core import Notice
from models_core.data import (
    KINDS,
    Table,
    about_overlap,
    about_repeats,
    overlay,
    place_among,
    repeated_dates,
)
from models_core.numerics import Matrix


def _values(table: Table, columns: list[str]) -> Matrix:
    return table.select(columns).by_asset.values.reshape(len(table), -1)


def overlapping(sent: Mapping[str, Table], stored: Mapping[str, Table], notices: list[Notice]) -> int:
    """Return what to add to the numbers of rows without dates, so that those which are stored already get their own."""
    name, table = next(iter(sent.items()))
    known = stored[name]
    columns = np.array(table.columns)[~table.gaps.all(axis=0) & ~known.gaps.all(axis=0)].tolist()
    rows = np.flatnonzero(table.has_values)  # A blank row was not stored.
    known = known.rows(known.has_values)
    place = (
        place_among(_values(table.rows(rows), columns), _values(known, columns))
        if columns and len(rows)
        else len(known)
    )
    if place == len(known):
        return 0
    notices.append(about_overlap(min(len(known) - place, len(rows))))
    return int(known.keys[max(place, 0)] - table.keys[rows[max(-place, 0)]])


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
