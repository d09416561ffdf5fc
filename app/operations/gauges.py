"""Figures about the whole installation, read from the database, so that any replica reports the same."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqlalchemy import func, select

from app.context import Context
from app.operations.health import warm_processes
from app.store.database import clock
from app.store.tables import JobRow, ModelRow, PanelRow


@dataclass(frozen=True)
class Gauge:
    name: str
    meaning: str
    values: dict[tuple[str, ...], float]
    """A value for each combination of the labels."""
    labels: tuple[str, ...] = ()


def read_gauges(context: Context) -> Iterator[Gauge]:
    with context.database.read() as session:
        counts = session.execute(select(JobRow.kind, JobRow.state, func.count()).group_by(JobRow.kind, JobRow.state))
        yield Gauge("jobs", "Jobs that are kept.", {(kind, state): n for kind, state, n in counts}, ("kind", "state"))
        queued = JobRow.state == "queued", JobRow.parent.is_(None)
        oldest = session.scalar(select(func.min(JobRow.created_at)).where(*queued))
        waited = max((clock(session) - oldest).total_seconds(), 0.0) if oldest else 0.0
        yield Gauge("queue_wait_seconds", "How long the oldest queued job has waited.", {(): waited})
        warm = warm_processes(session, context.settings)
        yield Gauge("warm_processes", "Fitting processes, on all machines.", {(): warm})
        failing = select(func.count()).where(ModelRow.error.is_not(None))
        for name, meaning, query in (
            ("panels", "Panels.", select(func.count(PanelRow.id))),
            ("models", "Models.", select(func.count(ModelRow.id))),
            ("models_failing", "Models whose last fit failed.", failing),
        ):
            yield Gauge(name, meaning, {(): session.execute(query).scalar_one()})
