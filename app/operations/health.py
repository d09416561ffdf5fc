"""Whether the service can do its work."""

import socket
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from app.context import Context
from app.errors import UnavailableError
from app.settings import Settings
from app.store.database import clock
from app.store.tables import WorkerRow

LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Health:
    """The state of the service."""

    status: str
    """The state in a word."""
    workers: int | None = None
    """How many fitting processes are warm, on all machines."""


def alive_since(session: Session, settings: Settings) -> datetime:
    return clock(session) - timedelta(seconds=settings.dead_worker_seconds)


def warm_processes(session: Session, settings: Settings, *conditions: ColumnElement[bool]) -> int:
    alive = WorkerRow.seen_at > alive_since(session, settings)
    return session.scalar(select(func.sum(WorkerRow.warm)).where(alive, *conditions)) or 0


def warm_on_this_host(context: Context) -> int:
    with context.database.read() as session:
        return warm_processes(session, context.settings, WorkerRow.host == socket.gethostname())


def readiness(context: Context) -> Health:
    with context.database.read() as session:
        warm = warm_processes(session, context.settings)
    if not warm:
        raise UnavailableError("no_worker", "No fitting process is warm yet. With --workers 0, start `covcast worker`.")
    return Health("ready", warm)
