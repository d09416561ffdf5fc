"""A job as users see it."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Literal

from app.encoding import from_stored
from app.errors import Problem
from app.store.tables import JobKind as JobKind
from app.store.tables import JobRow

JobState = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True)
class Job:
    """Slow work, such as a fit or a backtest."""

    id: str
    """The job's name in `/v1/jobs/{id}`."""
    kind: JobKind
    """What the job does."""
    state: JobState
    """Where the job stands. The last three states are final."""
    progress: float
    """The fraction of the work that is done, from 0 to 1."""
    result: str | None
    """The path to GET for the result, once the job has succeeded."""
    error: Problem | None
    """Why the job failed, if it did."""
    attempts: int
    """How many times the job was started. It starts again if its process dies."""
    created_at: datetime
    """When the job was queued."""
    started_at: datetime | None
    """When a worker took it."""
    finished_at: datetime | None
    """When it ended."""

    @staticmethod
    def of(row: JobRow) -> "Job":
        return from_stored(Job, {field.name: getattr(row, field.name) for field in fields(Job)})
