"""A long computation can be abandoned between its steps, as when whoever asked for it has left."""

import threading
from contextvars import ContextVar

abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
"""The caller may put an event here, and set it from another thread."""


class AbandonedError(Exception):
    """Nobody waits for the result any more."""


def stop_if_abandoned() -> None:
    """Raise `AbandonedError` if the caller's event is set."""
    if (event := abandoned.get()) is not None and event.is_set():
        raise AbandonedError
