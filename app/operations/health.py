"""Whether the service can do its work."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app.context import Context, Json
from app.errors import UnavailableError
from app.settings import Settings
from app.store.tables import WorkerRow, now

LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)


def clock(session: Session) -> datetime:
    """The database's time where machines share one, since their own clocks may differ."""
    return now() if session.get_bind().dialect.name == "sqlite" else session.execute(select(func.now())).scalar_one()


def alive_since(session: Session, settings: Settings) -> datetime:
    return clock(session) - timedelta(seconds=settings.dead_worker_seconds)


def warm_processes(session: Session, settings: Settings) -> int:
    alive = WorkerRow.seen_at > alive_since(session, settings)
    return session.scalar(select(func.sum(WorkerRow.warm)).where(alive)) or 0


def readiness(context: Context) -> Json:
    with context.database.read() as session:
        warm = warm_processes(session, context.settings)
    if not warm:
        raise UnavailableError("no_worker", "No fitting process is warm yet. With --workers 0, start `covcast worker`.")
    return {"status": "ready", "workers": warm}
