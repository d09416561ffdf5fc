"""Match the columns of an append with the panel's assets: some may be absent, and some may be new."""

from collections.abc import Mapping

import numpy as np

from app.layout import Layout
from app.panels.requests import NewRows
from app.panels.versions import PanelVersion
from models_core import InputError
from models_core.errors import listing
from models_core.tables.table import Table


def new_assets(sent: Mapping[str, Table], layout: Layout, add_assets: bool) -> tuple[str, ...]:
    """Return the columns that become assets. A misspelt name must not become one, so they have to be asked for."""
    added: dict[str, None] = {}
    for name, table in sent.items():
        known = set(layout.columns(name))
        if not (extra := [column for column in table.columns if column not in known]):
            continue
        if name == "exogenous":
            detail = f"'exogenous' adds {listing(extra)}. A panel's series cannot change, so leave those out."
            raise InputError("asset_mismatch", detail)
        if not add_assets:
            absent = sorted(known - set(table.columns))
            renamed = [(old, layout.assets[column]) for column, old in layout.first_names.items() if old in extra]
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
    layout = stored.layout
    missing, active = request.missing or layout.missing, np.array(layout.assets)[stored.coverage.active].tolist()
    for name, table in sent.items():
        expected, present = layout.exogenous if name == "exogenous" else active, set(table.columns)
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
