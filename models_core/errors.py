"""How covcast says no, and how it says "yes, but"."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


class InputError(ValueError):
    """A request that cannot be met. `code` is stable; `detail` names the cause and what to do."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail

    def __str__(self) -> str:
        return self.detail


@dataclass(frozen=True)
class Notice:
    """An entry of `warnings`: something dropped, inferred, repaired or doubtful."""

    code: str
    detail: str


def listing(items: Iterable[object], most: int = 8) -> str:
    """`A, B, C and 5 more`."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence with the nearest valid name or, if none is near, the valid ones."""
    by_lower = {option.lower(): option for option in valid}
    if near := get_close_matches(name.lower()[:200], by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Valid names: {listing(by_lower.values(), 30)}." if by_lower else "None is accepted here."
