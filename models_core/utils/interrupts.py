"""A long computation can be refused before its steps, and abandoned between them."""

import threading
from collections.abc import Callable
from contextvars import ContextVar

abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
"""The caller may put an event here, and set it from another thread."""
before_matrices: ContextVar[Callable[[int, int], None]] = ContextVar("before_matrices", default=lambda *_: None)
"""It is told the size and the number of the matrices that are about to be made, and may raise to refuse them.

A caller cannot foresee that number, since a sum of many steps takes them all only if they prove not to be smooth.
"""


class AbandonedError(Exception):
    """Nobody waits for the result any more."""


def stop_if_abandoned() -> None:
    """Raise `AbandonedError` if the caller's event is set."""
    if (event := abandoned.get()) is not None and event.is_set():
        raise AbandonedError
