"""A job's row and its place in the queue. The row is the truth; the queue only says when to look at it.

This package knows no kind of job. The domains submit jobs, and `app.worker` maps each kind to what runs it.
"""

from app.jobs.lifecycle import (
    OPEN,
    Finish,
    check_room,
    end,
    find,
    note_on_parent,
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
    "list_jobs",
    "new_claim",
    "note_on_parent",
    "prune",
    "read_job",
    "recover",
    "requeue",
    "submit",
    "submit_in_parts",
    "waits_for_parts",
]
