"""Find stored things by name, and list them a page at a time."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Select, select
from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import InstrumentedAttribute, Session

from app.context import Json
from app.errors import ConflictError, NotFoundError
from app.store.tables import ModelRow, PanelRow
from models_core.errors import suggestion

NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
_Named = TypeVar("_Named", PanelRow, ModelRow)
_WORDS = {PanelRow: "panel", ModelRow: "model"}


def is_id(text: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{32}", text))


def named(session: Session, table: type[_Named], name: str, *, lock: bool = False) -> _Named:
    query = select(table).where(table.name == name).execution_options(populate_existing=True)
    row = session.scalar(query.with_for_update(key_share=True) if lock else query) if re.fullmatch(NAME, name) else None
    if row is None:
        others = list(session.scalars(select(table.name).limit(500)))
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


@dataclass(frozen=True)
class Paging:
    """Lists run from the newest to the oldest; `before` is where the previous page stopped."""

    limit: int
    before: int | None

    def of(
        self, session: Session, query: Select[Any], key: InstrumentedAttribute[int], describe: Callable[[Any], Json]
    ) -> tuple[list[Json], int | None]:
        if self.before is not None:
            query = query.where(key < self.before)
        rows = list(session.scalars(query.order_by(key.desc()).limit(self.limit + 1)))
        following = getattr(rows[self.limit - 1], key.key) if len(rows) > self.limit else None
        return [describe(row) for row in rows[: self.limit]], following


Page = tuple[list[Json], int | None]
