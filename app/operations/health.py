"""Whether the service can do its work, and gauges of the whole installation, which every replica reads alike."""

import socket
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from app.context import Context
from app.errors import UnavailableError
from app.jobs import OPEN
from app.settings import Settings
from app.store.database import clock, is_full, is_read_only
from app.store.deleting import is_live
from app.store.tables import JobRow, ModelRow, PanelRow, WorkerRow

LONG_AGO = datetime(2000, 1, 1, tzinfo=UTC)
DISK_FULL = "The database's disk is full, so nothing can be stored. Make room on it, and try again."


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
    """A database that takes no writes takes no heartbeats, so it is named before the workers are."""
    if context.database.is_full:
        raise UnavailableError("database_unavailable", DISK_FULL)
    with context.database.read() as session:
        if not (warm := warm_processes(session, context.settings)) and is_read_only(session):
            raise UnavailableError("database_unavailable", "The database is read-only. Finish its failover.")
    if not warm:
        raise UnavailableError("no_worker", "No fitting process is warm yet. With --workers 0, start `covcast worker`.")
    return Health("ready", warm)


@dataclass(frozen=True)
class Gauge:
    name: str
    meaning: str
    values: dict[tuple[str, ...], float]
    """A value for each combination of the labels."""
    labels: tuple[str, ...] = ()


def disks_gauge(context: Context) -> Gauge:
    full: dict[tuple[str, ...], float] = {("database",): context.database.is_full, ("TMPDIR",): True}
    with suppress(FileNotFoundError):  # No folder took a file.
        full["TMPDIR",] = is_full(tempfile.gettempdir())
    return Gauge("disk_full", "Whether the database's disk, or this replica's TMPDIR, is full.", full, ("disk",))


def read_gauges(context: Context) -> Iterator[Gauge]:
    with context.database.read() as session:
        counts = session.execute(select(JobRow.kind, JobRow.state, func.count()).group_by(JobRow.kind, JobRow.state))
        yield Gauge("jobs", "Jobs that are kept.", {(kind, state): n for kind, state, n in counts}, ("kind", "state"))
        writable = not (context.database.is_full or is_read_only(session))
        yield Gauge("database_writable", "Whether the database takes writes.", {(): writable})
        warm = warm_processes(session, context.settings)
        yield Gauge("warm_processes", "Fitting processes, on all machines.", {(): warm})
        now, oldest = clock(session), select(func.min(JobRow.created_at)).where(JobRow.parent.is_(None))
        for name, meaning, earliest in (
            (
                "queue_wait_seconds",
                "How long the oldest queued job has waited.",
                oldest.where(JobRow.state == "queued"),
            ),
            ("oldest_open_job_seconds", "The age of the oldest open job.", oldest.where(JobRow.state.in_(OPEN))),
            ("refit_overdue_seconds", "How late the most overdue refit is.", select(func.min(ModelRow.next_refit_at))),
        ):
            since = session.scalar(earliest)
            yield Gauge(name, meaning, {(): max((now - since).total_seconds(), 0.0) if since else 0.0})
        models = select(func.count(ModelRow.id)).where(is_live(ModelRow))
        ended = ModelRow.refit["cron"].as_string().is_not(None), ModelRow.next_refit_at.is_(None)
        faults = select(func.sum(WorkerRow.faults)).where(WorkerRow.seen_at > alive_since(session, context.settings))
        for name, meaning, query in (
            ("panels", "Panels.", select(func.count(PanelRow.id)).where(is_live(PanelRow))),
            ("models", "Models.", models),
            ("models_failing", "Models whose last fit failed.", models.where(ModelRow.error.is_not(None))),
            ("schedules_ended", "Models whose cron expression never falls due again.", models.where(*ended)),
            ("worker_faults", "Chores, pools and caches of live workers that are failing.", faults),
        ):
            yield Gauge(name, meaning, {(): session.execute(query).scalar_one() or 0})
