"""A job's row and its place in the queue. The row is the truth; the queue only says when to look at it.

This package knows no kind of job. The domains submit jobs, and `app.worker` maps each kind to what runs it.
"""

from app.jobs.lifecycle import (
    OPEN,
    Finish,
    check_room,
    end,
    find,
    is_long,
    note_on_parent,
    split_part,
    submit,
    submit_in_parts,
    waits_for_parts,
)
from app.jobs.managing import cancel_job, list_jobs, prune, read_job
from app.jobs.recovery import holder, new_claim, recover, requeue
from app.jobs.responses import Job, JobKind, JobState

__all__ = [
    "OPEN",
    "Finish",
    "Job",
    "JobKind",
    "JobState",
    "cancel_job",
    "check_room",
    "end",
    "find",
    "holder",
    "is_long",
    "list_jobs",
    "new_claim",
    "note_on_parent",
    "prune",
    "read_job",
    "recover",
    "requeue",
    "split_part",
    "submit",
    "submit_in_parts",
    "waits_for_parts",
]
