"""Jobs as users see them. A job's row is the truth about it; the queue only says when to look at that row."""

import uuid
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import structlog
from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from app.context import Context, Json
from app.errors import BusyError, ConflictError, NotFoundError
from app.store.lookup import Page, Paging, is_id
from app.store.tables import JobRow, ModelRow, RetryRow, now

Finish = Callable[[Session, JobRow], None]
"""What a task returns after its slow part: the writes that store its result and end the job."""
OPEN = ("queued", "running")
_PRIORITY = {"fit": 1, "forecast": 1, "backtest": 2, "backtest_part": 3}
_log = structlog.get_logger(__name__)


def check_room(context: Context, session: Session) -> None:
    waiting = select(func.count()).where(JobRow.state.in_(OPEN), JobRow.parent.is_(None))
    if session.execute(waiting).scalar_one() >= (most := context.settings.max_queued):
        raise BusyError("queue_full", f"{most} jobs are already waiting or running (COVCAST_MAX_QUEUED).", 10)


def open_for(session: Session, model: ModelRow) -> list[JobRow]:
    mine = select(JobRow).where(JobRow.model_id == model.id, JobRow.state.in_(OPEN))
    return list(session.scalars(mine.order_by(JobRow.number)))


def _add(session: Session, kind: str, arguments: Json, **columns: Any) -> JobRow:
    job = JobRow(id=uuid.uuid4().hex, kind=kind, arguments=arguments, **columns)
    session.add(job)
    session.flush()
    if job.parent is None:
        _log.info("job submitted", job_id=job.id, kind=kind)
    return job


def submit(context: Context, session: Session, kind: str, arguments: Json, **columns: Any) -> JobRow:
    job = _add(session, kind, arguments, **columns)
    enqueue(context, session, job)
    return job


def submit_in_parts(context: Context, session: Session, kind: str, arguments: Json, parts: list[Json]) -> JobRow:
    """The job itself joins the queue when the last of its parts ends."""
    check_room(context, session)
    job = _add(session, kind, arguments)
    for part in parts:
        enqueue(context, session, _add(session, f"{kind}_part", part, parent=job.number))
    return job


def enqueue(context: Context, session: Session, job: JobRow) -> None:
    context.producer.enqueue(session, job.id, _PRIORITY[job.kind])


def find(session: Session, job_id: str, *, lock: bool = False) -> JobRow:
    query = select(JobRow).where(JobRow.id == job_id).execution_options(populate_existing=True)
    job = session.scalar(query.with_for_update(key_share=True) if lock else query) if is_id(job_id) else None
    if job is None:
        raise NotFoundError("unknown_job", f"There is no job '{job_id}'.")
    return job


def note_on_parent(context: Context, session: Session, part: JobRow) -> None:
    """A part is always locked before its parent, so that no two transactions wait for each other."""
    if part.parent is None:
        return
    parent = session.get_one(JobRow, part.parent, with_for_update={"key_share": True}, populate_existing=True)
    if parent.state in OPEN:
        waiting = [state in OPEN for state in session.scalars(select(JobRow.state).where(JobRow.parent == part.parent))]
        parent.state, parent.started_at = "running", parent.started_at or now()
        parent.progress = 1 - (sum(waiting) + 1) / (len(waiting) + 1)
        if not any(waiting):
            enqueue(context, session, parent)


def end(context: Context, session: Session, job: JobRow, state: str, error: Json | None = None) -> None:
    """The one way in which a job ends. The caller holds its lock."""
    job.state, job.error, job.claim, job.input, job.finished_at = state, error, None, None, now()
    if state == "succeeded":
        job.progress = 1.0
    if job.kind == "fit" and state != "cancelled" and job.model_id and (model := session.get(ModelRow, job.model_id)):
        model.error, model.revision = error, ModelRow.revision + 1
    if job.kind == "backtest":
        mine = JobRow.parent == job.number
        stopped = update(JobRow).where(mine, JobRow.state.in_(OPEN))
        session.execute(stopped.values(state="cancelled", claim=None, finished_at=now()))
        session.execute(update(JobRow).where(mine).values(output=None))
    note_on_parent(context, session, job)


def document(job: JobRow) -> Json:
    times = {name: getattr(job, name) for name in ("created_at", "started_at", "finished_at")}
    return {
        **{name: getattr(job, name) for name in ("id", "kind", "state", "progress", "result", "error", "attempts")},
        **{name: time and time.isoformat() for name, time in times.items()},
    }


def describe(context: Context, *, job_id: str) -> Json:
    with context.database.read() as session:
        return document(find(session, job_id))


def page(context: Context, *, paging: Paging, state: str | None, kind: str | None) -> Page:
    wanted = {name: value for name, value in (("state", state), ("kind", kind)) if value}
    with context.database.read() as session:
        query = select(JobRow) if kind else select(JobRow).where(JobRow.parent.is_(None))
        return paging.of(session, query.filter_by(**wanted), JobRow.number, document)


def cancel(context: Context, *, job_id: str) -> Json:
    def work(session: Session) -> Json:
        parts = select(JobRow.number).where(JobRow.parent == find(session, job_id).number).order_by(JobRow.number)
        session.execute(parts.with_for_update(key_share=True)).all()
        job = find(session, job_id, lock=True)
        if job.state in OPEN:
            end(context, session, job, "cancelled")
        elif job.state != "cancelled":
            raise ConflictError("job_ended", f"The job has already {job.state}.")
        return document(job)

    return context.commit(work)


def output(context: Context, *, job_id: str) -> bytes:
    with context.database.read() as session:
        job = find(session, job_id)
        if job.kind != "forecast" or job.output is None:
            hint = f"Its result is at {job.result}." if job.result else f"It is {job.state}."
            raise NotFoundError("no_result", f"This job holds no forecast. {hint}")
        return job.output


def prune(context: Context) -> None:
    """Forget old jobs, and the answers kept for retries. Fits and backtests stay."""
    cutoff = now() - timedelta(days=context.settings.keep_jobs_days)
    with context.database.write() as session:
        session.execute(delete(JobRow).where(JobRow.finished_at < cutoff, JobRow.parent.is_(None)))
        session.execute(delete(RetryRow).where(RetryRow.created_at < cutoff))
