"""The package refuses a request with an `InputError`, and qualifies an answer with a `Notice`."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The data or the options do not allow the request to be met.

    It is a `ValueError`, and `str(error)` is its `detail`.

    Attributes:
        code: A stable identifier for programs to branch on, such as `too_few_rows`.
        detail: A message for people, which names the cause and what to do.
        fix: The options that would mend the request, where that is all that it takes.
    """

    def __init__(self, code: str, detail: str, fix: dict[str, Any] | None = None) -> None:
        super().__init__(code, detail)
        self.code = code
        self.detail = detail
        self.fix = fix

    def __str__(self) -> str:
        return self.detail


@dataclass(frozen=True)
class Notice:
    """A notice is an entry of `warnings`. It reports something that was dropped, inferred, repaired or doubtful."""

    code: str
    """What the notice is about, for programs to branch on."""
    detail: str
    """The message for people."""
    assets: tuple[str, ...] | None = None
    """The assets that it concerns, where it concerns only some."""


@contextmanager
def leading_errors(lead: str, advice: str = "") -> Iterator[None]:
    """Put some words before the detail of any `InputError`, and perhaps advice after it."""
    try:
        yield
    except InputError as error:
        error.detail = f"{lead}{error.detail}{advice}"
        error.args = error.code, error.detail
        raise


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join up to `most` items with commas and count the rest, as in `A, B, C and 5 more`."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggestion(name: str, valid: Iterable[str]) -> str:
    """Return a sentence that offers the nearest valid name or, if none is near, lists the valid ones."""
    by_lower = {option.lower(): option for option in valid}
    if near := get_close_matches(name.lower()[:200], by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Valid names: {listing(by_lower.values(), 30)}." if by_lower else "None is accepted here."
