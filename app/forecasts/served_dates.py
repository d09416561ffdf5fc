"""Which fit, and which version of the panel, stood behind the forecast for each row that has arrived."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.panels import PanelVersion
from app.store.tables import ModelRow, ServingRow, VersionRow
from models_core.data import FOREVER


@dataclass(frozen=True)
class Source:
    fit: int
    version: int
    """The latest version whose rows, up to the forecast's date, are those that it was made from."""


@dataclass(frozen=True)
class _Step:
    version: int
    end: int
    changed_from: int


def _lineage(session: Session, panel: PanelVersion) -> list[_Step]:
    """Return the versions that this one descends from, oldest first. Reverts, and what they undid, are left out."""
    columns = VersionRow.version, VersionRow.end, VersionRow.changed_from, VersionRow.reverts_to
    rows = {row.version: row for row in session.execute(select(*columns).where(VersionRow.panel_id == panel.panel_id))}
    steps, number = [], panel.number
    while number:
        if not (row := rows[number]).reverts_to:
            steps.append(_Step(row.version, row.end, row.changed_from))
        number = row.reverts_to or number - 1
    return steps[::-1]


def sources(session: Session, model: ModelRow, panel: PanelVersion, keys: list[int]) -> dict[int, Source]:
    """Return the source of the forecast as of each of these rows but the last, by its position, if one was served.

    It is what was being served just before the next row arrived. Where several rows arrived at once, each of them is
    forecast from the one before by the fit that was served until then.
    """
    steps = _lineage(session, panel)
    mine = select(ServingRow).where(ServingRow.model_id == model.id).order_by(ServingRow.panel_version, ServingRow.id)
    servings = session.scalars(mine).all()
    ends, since = [step.end for step in steps], [one.panel_version for one in servings]
    changes, found = np.array([*(step.changed_from for step in steps), -FOREVER]), {}
    for row, (as_of, following) in enumerate(pairwise(keys)):
        arrival = bisect_left(ends, following)
        if not (served := bisect_left(since, steps[arrival].version)):
            continue
        place = arrival - 1 if ends[arrival - 1] >= as_of else arrival
        place += int((changes[place + 1 :] <= as_of).argmax())
        found[row] = Source(servings[served - 1].fit, steps[place].version)
    return found
