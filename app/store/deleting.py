"""Delete a panel or a model at once for its users, and its rows a few at a time.

One transaction over gigabytes would hold SQLite's only write lock for so long that heartbeats stop. So the row first
gets a name that no request can give, and what it owns is deleted afterwards, by the request or by a worker.
"""

import math
import time
from typing import Any

from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from app.store.database import Database
from app.store.tables import ChunkRow, FitRow, ModelRow, PanelRow

SECONDS_IN_REQUEST = 2.0
_BATCH_BYTES = 2**24
_BATCH_ROWS = 200
PAUSE_SECONDS = 0.15
"""Longer than SQLite's longest sleep between two tries for the lock, so that every waiting writer gets its turn."""
_Named = type[PanelRow] | type[ModelRow]


def is_live(table: _Named) -> ColumnElement[bool]:
    return ~table.name.startswith("~")


def is_hidden(row: PanelRow | ModelRow) -> bool:
    return row.name.startswith("~")


def hide(row: PanelRow | ModelRow) -> None:
    row.name = f"~{row.id}"


def batch_of(session: Session, table: type[FitRow] | type[ChunkRow], *conditions: Any) -> list[int]:
    """Return the ids of as many of these rows as one short transaction can delete."""
    ids, size = [], 0
    for number, length in session.execute(
        select(table.id, func.length(table.data)).where(*conditions).limit(_BATCH_ROWS)
    ):
        ids.append(number)
        if (size := size + length) > _BATCH_BYTES:
            break
    return ids


def purge(database: Database, table: _Named, seconds: float = math.inf) -> None:
    """Delete the hidden rows of a table, with all that they own. A panel waits for its hidden models."""
    hidden = select(table.id).where(~is_live(table))
    if table is PanelRow:
        hidden = hidden.where(PanelRow.id.not_in(select(ModelRow.panel_id)))
    owned, owner = (ChunkRow, ChunkRow.panel_id) if table is PanelRow else (FitRow, FitRow.model_id)

    with database.read() as session:
        number, deadline = session.scalar(hidden.limit(1)), time.monotonic() + seconds
    while number is not None:
        with database.write() as session:
            session.execute(delete(owned).where(owned.id.in_(batch_of(session, owned, owner == number))))
            if session.scalar(select(owned.id).where(owner == number).limit(1)) is None:
                session.execute(delete(table).where(table.id == number))
            number = session.scalar(hidden.limit(1))
        if number is None or time.monotonic() > deadline:
            return
        time.sleep(PAUSE_SECONDS)
