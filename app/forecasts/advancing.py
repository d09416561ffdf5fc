"""Advance a fit to a panel version and a date, from the nearest state that is known and still holds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy.orm import Session

from app import costs
from app.panels import PanelVersion
from app.store.history import first_difference
from models_core import FittedModel, InputError, Panel
from models_core.data import Finding
from models_core.library import without_values


@dataclass(frozen=True)
class KnownState:
    """A fit after some rows of one version, in which the values of the findings `left_out` counted as gaps."""

    version: int
    fitted: FittedModel
    left_out: Sequence[Finding] = ()


def rows_for(fitted: FittedModel, session: Session, panel: PanelVersion, since: int) -> Panel:
    """Return the rows from a key on. A version from before one of the fit's assets was added has gaps for it."""
    known = set(panel.schema.assets)
    assets = (*panel.schema.assets, *(asset for asset in fitted.assets if asset not in known))
    return replace(panel, schema=panel.schema.model_copy(update={"assets": assets})).rows(session, since)


def _up_to(findings: Sequence[Finding], key: int) -> set[tuple[int, int, int]]:
    return {(one.column, one.first, min(one.last, key)) for one in findings if one.first <= key}


def advance(
    session: Session, panel: PanelVersion, starts: Sequence[KnownState], as_of: int, left_out: Sequence[Finding] = ()
) -> FittedModel:
    """Go on from the first state whose rows are still the same; if there is none, from the start of the fit.

    The last of `starts` is the fit as it was estimated, with its assets under the names that they have in `panel`.
    """
    schema, fitted = panel.schema, starts[-1].fitted.rewind()
    since = schema.key(fitted.start)
    for known in starts if set(fitted.assets) <= set(schema.assets) else ():
        reached = schema.key(known.fitted.as_of or 0)
        if reached > as_of or _up_to(known.left_out, reached) != _up_to(left_out, reached):
            continue
        changed = first_difference(session, panel.panel_id, known.version, panel.number)
        if known.fitted.assets == fitted.assets and (changed is None or changed > reached):
            if reached == as_of:
                return known.fitted
            fitted, since = known.fitted, reached + 1
            break
    rows = rows_for(fitted, session, panel, since)
    rows = rows[: int(np.searchsorted(rows.dates.astype(np.int64), as_of, side="right"))]
    costs.admit(costs.of_rows(fitted, len(rows)))
    fitted = fitted.advance(without_values(rows.select(fitted.assets), left_out) if left_out else rows)
    if fitted.as_of is None:
        detail = f"as_of is {schema.label(as_of)}, before the fit's first row, {fitted.start}."
        raise InputError("invalid_as_of", detail)
    return fitted
