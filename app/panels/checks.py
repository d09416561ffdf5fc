"""Refuse an upload whose columns or dates look like a mistake."""

from collections.abc import Mapping

import numpy as np

from app.panels.requests import NewRows
from app.panels.versions import PanelVersion
from app.schema import StoredSchema
from app.store.tables import now
from models_core import InputError
from models_core.data import Table, periods_per_year
from models_core.numerics import Dates
from models_core.utils import listing

_MOST_PERIODS = 30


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
        if not add_assets:
            absent = sorted(known - set(table.columns))
            renamed = [(old, schema.assets[column]) for column, old in schema.first_names.items() if old in extra]
            if renamed:
                names = listing(f"{old} is now {new}" for old, new in renamed)
                raise InputError("asset_mismatch", f"'{name}' has names that were changed: {names}. Use the new ones.")
            raise InputError(
                "asset_mismatch",
                f"'{name}' {f'lacks {listing(absent)} and ' if absent else ''}adds {listing(extra)}. Give "
                "add_assets=true to make those assets of the panel, or correct their names. If an asset has "
                "changed its name, post a 'rename' event first.",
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
        if not absent or request.missing == "keep" or table.keys[-1] <= stored.row.last_stored:
            continue
        if missing not in (None, "keep"):
            cause = f"and missing is {missing}"
        elif 2 * len(absent) > len(expected) and name != "exogenous":
            cause = f"which is over half of the {len(expected)} active assets"
        else:
            continue
        detail = f"'{name}' lacks {listing(absent)}, {cause}. Give missing=keep to store their values as gaps."
        raise InputError("asset_mismatch", detail)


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
