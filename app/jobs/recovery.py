"""Find the open jobs that nothing is going to run, and queue them again.

An open job is attended if a live worker holds its claim, if it has a place in the queue, or if it waits for its parts.
A second place in the queue does no harm, since a job can be claimed only once.
"""

import uuid
from collections.abc import Callable, Collection

import structlog
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context
from app.jobs.lifecycle import OPEN, enqueue
from app.store.tables import JobRow

_log = structlog.get_logger(__name__)


def new_claim(worker_id: str) -> str:
    return f"{worker_id}-{uuid.uuid4().hex[:8]}"


def holder(claim: str) -> str:
    """Return the id of the worker that made a claim."""
    return claim.partition("-")[0]


def requeue(context: Context, session: Session, job: JobRow) -> None:
    """The caller holds the job's lock. An attempt that is somehow still alive can no longer finish it."""
    job.state, job.claim = "queued", None
    enqueue(context, session, job)


def recover(
    context: Context, waiting: Callable[[], Collection[str]], is_attended: Callable[[str, str | None], bool]
) -> None:
    """`waiting` gives the jobs in the queue. `is_attended` gets a job's id and claim, and says if a worker has it."""
    with context.database.read() as session:
        columns = select(JobRow.number, JobRow.id, JobRow.claim, JobRow.parent)
        found = session.execute(columns.where(JobRow.state.in_(OPEN)).order_by(JobRow.number)).all()
    parents, queued = {job.parent for job in found}, waiting() if any(not job.claim for job in found) else ()
    for job in found:
        if job.number in parents or (not job.claim and job.id in queued) or is_attended(job.id, job.claim):
            continue
        with context.database.write() as session:
            row = session.get(JobRow, job.number, with_for_update={"key_share": True})
            if row and row.state in OPEN and row.claim == job.claim and not is_attended(row.id, row.claim):
                _log.warning("a job had nothing to run it, and was queued again", job_id=row.id)
                requeue(context, session, row)
