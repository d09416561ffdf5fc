"""Lists, a page at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from pydantic import Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Page(Generic[_Item]):
    items: list[_Item]
    next: Annotated[str | None, Field(description="The path of the next page.")]


@dataclass(frozen=True)
class Paging:
    """Lists run from the newest to the oldest. `before` is where the previous page stopped."""

    limit: int
    before: int | None
    link: Callable[[int], str]
    """Gives the path of the page that starts before a key."""

    def of(
        self, session: Session, query: Select[Any], key: InstrumentedAttribute[int], describe: Callable[[Any], _Item]
    ) -> Page[_Item]:
        if self.before is not None:
            query = query.where(key < self.before)
        rows = list(session.scalars(query.order_by(key.desc()).limit(self.limit + 1)))
        following = self.link(getattr(rows[self.limit - 1], key.key)) if len(rows) > self.limit else None
        return Page([describe(row) for row in rows[: self.limit]], following)
