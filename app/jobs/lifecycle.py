"""How a job is submitted, queued and ended. Every function works inside its caller's transaction."""

import math
import uuid
from collections.abc import Callable, Sequence, Sized
from typing import Any

import structlog
from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from app.context import Context
from app.encoding import to_stored
from app.errors import BusyError, NotFoundError, Problem
from app.jobs.responses import Job, JobKind, JobState
from app.store.lookup import is_id
from app.store.tables import JobRow, now

Finish = Callable[[Session, JobRow], None]
"""What the body of a job returns after its slow part: the writes that store its result and end the job."""
OPEN = ("queued", "running")
_SINGLE, _AFTER_PARTS, _PART = 1, 2, 3
"""The priorities. All but single jobs are long. A job's last step goes before any parts, the cheapest job's first."""
_log = structlog.get_logger(__name__)


def check_room(context: Context, session: Session) -> None:
    waiting = select(func.count()).where(JobRow.state.in_(OPEN), JobRow.parent.is_(None))
    if session.execute(waiting).scalar_one() >= (most := context.settings.max_queued):
        raise BusyError("queue_full", f"{most} jobs are already waiting or running (COVCAST_MAX_QUEUED).", 10)


def _add(session: Session, kind: JobKind, arguments: object, **columns: Any) -> JobRow:
    job = JobRow(id=uuid.uuid4().hex, kind=kind, arguments=to_stored(arguments), **columns)
    session.add(job)
    session.flush()
    if job.parent is None:
        _log.info("job submitted", job_id=job.id, kind=kind)
    return job


def submit(context: Context, session: Session, kind: JobKind, arguments: object, **columns: Any) -> Job:
    """`arguments` is a dataclass, which the job's body reads back with `from_stored`."""
    job = _add(session, kind, arguments, **columns)
    enqueue(context, session, job)
    return Job.of(job)


def submit_in_parts(
    context: Context,
    session: Session,
    kind: JobKind,
    arguments: object,
    part_kind: JobKind,
    parts: Sequence[Sized],
    seconds: float,
    input: bytes | None = None,
) -> Job:
    """The job itself joins the queue when the last of its parts ends. `seconds` is the price of them all.

    The `input` is kept only until the job ends.
    """
    check_room(context, session)
    job, priority = (
        _add(session, kind, arguments, priority=_AFTER_PARTS, input=input),
        _PART + int(math.log2(1 + seconds)),
    )
    for part in parts:
        submit(context, session, part_kind, part, parent=job.number, priority=priority, size=len(part))
    return Job.of(job)


def split_part(context: Context, session: Session, part: JobRow, done: Sized, rest: Sized) -> None:
    """Cut a part down to what it has done, and queue the rest as a part of its own."""
    part.arguments, part.size = to_stored(done), len(done)
    submit(context, session, Job.of(part).kind, rest, parent=part.parent, priority=part.priority, size=len(rest))


def is_long(job: JobRow) -> bool:
    return job.priority > _SINGLE


def _has_parts(session: Session, job: JobRow) -> bool:
    return job.parent is None and bool(
        session.scalar(select(JobRow.number).where(JobRow.parent == job.number).limit(1))
    )


def waits_for_parts(session: Session, job: JobRow) -> bool:
    """Whether some of the job's parts are still open. The last one to end queues the job."""
    mine = select(JobRow.number).where(JobRow.parent == job.number, JobRow.state.in_(OPEN))
    return job.parent is None and bool(session.scalar(mine.limit(1)))


def enqueue(context: Context, session: Session, job: JobRow) -> None:
    context.queue.enqueue(session, job.id, job.priority, is_long(job))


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
        sizes = select(func.sum(JobRow.size)).where(JobRow.parent == part.parent)
        whole, waiting = (session.scalar(one) or 0 for one in (sizes, sizes.where(JobRow.state.in_(OPEN))))
        parent.state, parent.started_at = "running", parent.started_at or now()
        parent.progress = 1 - (waiting + 1) / (whole + 1)
        if not waiting:
            enqueue(context, session, parent)


def end(context: Context, session: Session, job: JobRow, state: JobState, error: Problem | None = None) -> None:
    """The one way in which a job ends. The caller holds its lock."""
    job.state, job.error, job.claim, job.input, job.finished_at = state, to_stored(error), None, None, now()
    if state == "succeeded":
        job.progress = 1.0
    if _has_parts(session, job):
        mine = JobRow.parent == job.number
        stopped = update(JobRow).where(mine, JobRow.state.in_(OPEN))
        session.execute(stopped.values(state="cancelled", claim=None, finished_at=now()))
        session.execute(update(JobRow).where(mine).values(output=None))
    note_on_parent(context, session, job)
