"""Find stored things by name."""

import re
from typing import TypeVar

from sqlalchemy import select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from app.errors import ConflictError, NotFoundError
from app.fields import NAME
from app.store.deleting import is_live
from app.store.tables import ModelRow, PanelRow
from models_core.utils import suggestion

_Named = TypeVar("_Named", PanelRow, ModelRow)
_WORDS = {PanelRow: "panel", ModelRow: "model"}


def is_id(text: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{32}", text))


def named(session: Session, table: type[_Named], name: str, *, lock: bool = False) -> _Named:
    query = select(table).where(table.name == name).execution_options(populate_existing=True)
    row = session.scalar(query.with_for_update(key_share=True) if lock else query) if re.fullmatch(NAME, name) else None
    if row is None:
        others = list(session.scalars(select(table.name).where(is_live(table)).limit(500)))
        hint = suggestion(name, others) if others else "None has been made yet."
        raise NotFoundError(f"unknown_{_WORDS[table]}", f"There is no {_WORDS[table]} '{name}'. {hint}")
    return row


def add_named(session: Session, row: PanelRow | ModelRow) -> None:
    taken = ConflictError(
        "name_taken", f"A {_WORDS[type(row)]} '{row.name}' exists. Delete it, or choose another name."
    )
    session.add(row)
    try:
        session.flush()
    except IntegrityError:
        raise taken from None
