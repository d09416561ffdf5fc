"""Figures about the whole installation, read from the database, so that any replica reports the same."""

from collections.abc import Iterator

from sqlalchemy import func, select

from app.context import Context
from app.operations import health
from app.store.tables import JobRow, ModelRow, PanelRow

Gauge = tuple[str, str, tuple[str, ...], dict[tuple[str, ...], float]]
"""A name, its meaning, its labels, and a value for each combination of those."""


def gauges(context: Context) -> Iterator[Gauge]:
    with context.database.read() as session:
        counts = session.execute(select(JobRow.kind, JobRow.state, func.count()).group_by(JobRow.kind, JobRow.state))
        yield "jobs", "Jobs that are kept.", ("kind", "state"), {(kind, state): n for kind, state, n in counts}
        oldest = session.scalar(
            select(func.min(JobRow.created_at)).where(JobRow.state == "queued", JobRow.parent.is_(None))
        )
        waited = max((health.clock(session) - oldest).total_seconds(), 0.0) if oldest else 0.0
        yield "queue_wait_seconds", "How long the oldest queued job has waited.", (), {(): waited}
        yield (
            "warm_processes",
            "Fitting processes, on all machines.",
            (),
            {(): health.warm_processes(session, context.settings)},
        )
        for name, meaning, query in (
            ("panels", "Panels.", select(func.count(PanelRow.id))),
            ("models", "Models.", select(func.count(ModelRow.id))),
            (
                "models_failing",
                "Models whose last fit failed.",
                select(func.count()).where(ModelRow.error.is_not(None)),
            ),
        ):
            yield name, meaning, (), {(): session.execute(query).scalar_one()}
