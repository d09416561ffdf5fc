"""A job as users see it."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from app.encoding import from_stored
from app.errors import Problem
from app.store.tables import JobKind as JobKind
from app.store.tables import JobRow

JobState = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True)
class Job:
    id: str
    kind: JobKind
    state: JobState
    progress: float
    result: Annotated[str | None, Field(description="A path to GET.")]
    error: Problem | None
    attempts: int
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @staticmethod
    def of(row: JobRow) -> "Job":
        return from_stored(Job, {field.name: getattr(row, field.name) for field in fields(Job)})
