"""Read, list, cancel and forget jobs."""

from datetime import timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session, defer

from app.context import Context
from app.errors import ConflictError
from app.jobs.lifecycle import OPEN, end, find
from app.jobs.responses import Job, JobKind, JobState
from app.paging import Page, Paging
from app.store.tables import JobRow, RetryRow, now


def read_job(context: Context, job_id: str) -> Job:
    with context.database.read() as session:
        return Job.of(find(session, job_id))


def list_jobs(context: Context, paging: Paging, state: JobState | None, kind: JobKind | None) -> Page[Job]:
    wanted = {name: value for name, value in (("state", state), ("kind", kind)) if value}
    with context.database.read() as session:
        query = select(JobRow) if kind else select(JobRow).where(JobRow.parent.is_(None))
        return paging.of(session, query.filter_by(**wanted).options(defer(JobRow.arguments)), JobRow.number, Job.of)


def cancel_job(context: Context, job_id: str) -> Job:
    def work(session: Session) -> Job:
        parts = select(JobRow.number).where(JobRow.parent == find(session, job_id).number).order_by(JobRow.number)
        session.execute(parts.with_for_update(key_share=True)).all()
        job = find(session, job_id, lock=True)
        if job.state in OPEN:
            end(context, session, job, "cancelled")
        elif job.state != "cancelled":
            raise ConflictError("job_ended", f"The job has already {job.state}.")
        return Job.of(job)

    return context.commit(work, Job)


def prune(context: Context) -> None:
    """Forget old jobs, and the answers kept for retries. Fits and backtests stay."""
    cutoff = now() - timedelta(days=context.settings.keep_jobs_days)
    with context.database.write() as session:
        session.execute(delete(JobRow).where(JobRow.finished_at < cutoff, JobRow.parent.is_(None)))
        session.execute(delete(RetryRow).where(RetryRow.created_at < cutoff))
