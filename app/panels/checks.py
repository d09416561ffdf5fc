"""Refuse an upload whose columns or dates look like a mistake."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress, islice

import numpy as np

from app import costs
from app.encoding import to_json
from app.panels.requests import NewRows
from app.panels.versions import PanelVersion
from app.schema import StoredSchema
from app.settings import Settings
from app.store.tables import now
from models_core import InputError
from models_core.data import Table, closed_cells, kind_of, of_assets, periods_per_year
from models_core.numerics import Dates
from models_core.utils import listing

_MOST_PERIODS = 30


def check_cells(tables: Iterable[str], rows: int, assets: int, settings: Settings) -> None:
    """A panel's tables all have every one of its rows and assets, however few were sent for each."""
    for name in tables:
        if kind_of(name).of_assets:
            what = f"With {rows:,} rows and {assets:,} assets, '{name}'"
            costs.check_limit(settings, what, "cells", costs.cells_in(name, rows, assets))


def admit_tables(
    sent: Mapping[str, Table], settings: Settings, price: Callable[[Sequence[str], int, int], costs.Cost]
) -> None:
    """Check and price an upload by the size that its tables will have once they are aligned."""
    tables = of_assets(sent).values()
    rows = len(np.unique(np.concatenate([table.keys for table in tables])))
    check_cells(sent, rows, assets := len({asset for table in tables for asset in table.columns}), settings)
    costs.admit(price(list(sent), rows, assets), costs.SMALLER_PANEL)


def new_assets(sent: Mapping[str, Table], schema: StoredSchema, add_assets: bool) -> tuple[str, ...]:
    """Return the columns that become assets. A misspelt name must not become one, so they have to be asked for."""
    added: dict[str, None] = {}
    for name, table in sent.items():
        known = set(schema.columns(name))
        if not (extra := [column for column in table.columns if column not in known]):
            continue
        if name == "exogenous":
            detail = f"'exogenous' adds {listing(extra)}. A panel's series cannot change, so leave those out."
            raise InputError("asset_mismatch", detail)
        # Beside its successor, an old name can only be another asset's.
        renamed = schema.renamed_among(extra).items()
        if stale := {old: new for old, new in renamed if not (add_assets and new in table.columns)}:
            changes = listing(f"{old} is now {new}" for old, new in stale.items())
            mapping = to_json(dict(islice(stale.items(), 20))).decode()
            raise InputError(
                "asset_mismatch",
                f"'{name}' has names that were changed: {changes}. Use the new ones, or give rename={mapping}. If an "
                "old name is now another asset's, send that with add_assets=true, beside a column of the renamed one.",
            )
        if not add_assets:
            absent = sorted(known - set(table.columns))
            raise InputError(
                "asset_mismatch",
                f"'{name}' {f'lacks {listing(absent)} and ' if absent else ''}adds {listing(extra)}. Give "
                "add_assets=true to make those assets of the panel, or correct their names. If an asset has "
                "changed its name, post a 'rename' event first.",
                {"add_assets": True},
            )
        added |= dict.fromkeys(extra)
    return tuple(added)


def check_absent_columns(sent: Mapping[str, Table], stored: PanelVersion, request: NewRows) -> None:
    """Refuse new rows that lack active assets, where that looks like a mistake or the panel was told to allow none."""
    schema = stored.schema
    missing, active = request.missing or schema.missing, np.array(schema.assets)[stored.coverage.active].tolist()
    for name, table in sent.items():
        expected, present = schema.exogenous if name == "exogenous" else active, set(table.columns)
        absent = [column for column in expected if column not in present]
        absent = list(compress(absent, np.count_nonzero(~closed_cells(schema.markets, table.dates, absent), axis=0)))
        if not absent or request.missing == "keep" or table.keys[-1] <= stored.row.last_stored:
            continue
        if missing not in (None, "keep"):
            cause = f"and missing is {missing}"
        elif 2 * len(absent) > len(expected) and name != "exogenous":
            cause = f"which is over half of the {len(expected)} active assets"
        else:
            continue
        detail = f"'{name}' lacks {listing(absent)}, {cause}. Give missing=keep to store their values as gaps."
        raise InputError("asset_mismatch", detail, {"missing": "keep"})


def check_not_in_future(dates: Dates, new: Dates, usual_per_year: float) -> None:
    """Refuse any of the `new` among the rising `dates` that is after today, and over 30 periods after the one before.

    So a simulated history may run past today. It is already tomorrow in the east, which is allowed for.
    """
    if dates.dtype.kind == "i" or len(dates) < 2:
        return
    days, tomorrow = dates.astype("datetime64[D]"), np.datetime64(now().date()) + 1
    if days[-1] <= tomorrow:
        return
    period = max(365 / (periods_per_year(dates[:-1]) or usual_per_year), 1)
    slipped = (
        (days[1:] > tomorrow) & (np.diff(days).astype(np.int64) > _MOST_PERIODS * period) & np.isin(dates[1:], new)
    )
    if slipped.any():
        row = int(slipped.argmax())
        raise InputError(
            "future_date",
            f"The row of {dates[row + 1]} is after today, and over {_MOST_PERIODS} periods after the row before it, "
            f"of {dates[row]}. Correct its date, or leave it out.",
        )
