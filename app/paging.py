"""Lists, a page at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from pydantic import Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

_Item = TypeVar("_Item")
_LARGEST_PAGE = 2**22


@dataclass(frozen=True)
class Page(Generic[_Item]):
    """One page of a list."""

    items: Annotated[list[_Item], Field(description="The items on this page.")]
    next: Annotated[str | None, Field(description="The path of the next page, or null on the last.")]


@dataclass(frozen=True)
class Paging:
    """Lists run from the newest to the oldest. `before` is where the previous page stopped."""

    limit: int
    before: int | None
    link: Callable[[int], str]
    """Gives the path of the page that starts before a key."""

    def of(
        self,
        session: Session,
        query: Select[Any],
        key: InstrumentedAttribute[int],
        describe: Callable[[Any], _Item],
        size: Callable[[_Item], int] = lambda _: 0,
    ) -> Page[_Item]:
        """`size` estimates an item's bytes. A page of large items ends early, and its `next` has the rest."""
        if self.before is not None:
            query = query.where(key < self.before)
        rows = list(session.scalars(query.order_by(key.desc()).limit(self.limit + 1)))
        items, total = [], 0
        for row in rows[: self.limit]:
            items.append(describe(row))
            if (total := total + size(items[-1])) > _LARGEST_PAGE:
                break
        return Page(items, self.link(getattr(rows[len(items) - 1], key.key)) if len(rows) > len(items) else None)

    def of_list(self, oldest_first: Sequence[Any], describe: Callable[[Any], _Item]) -> Page[_Item]:
        """Page through values that are already in memory. The key of each is its position, from 1."""
        last = len(oldest_first) if self.before is None else min(self.before - 1, len(oldest_first))
        first = max(last - self.limit, 0)
        return Page([describe(one) for one in oldest_first[first:last][::-1]], self.link(first + 1) if first else None)
