"""What runs each kind of job, and what its domain must record when it ends."""

from collections.abc import Callable
from dataclasses import dataclass

from sqlalchemy.orm import Session

from app import backtests, forecasts, jobs, models
from app.context import Context
from app.errors import Problem
from app.store.tables import JobRow


@dataclass(frozen=True)
class JobBody:
    run: Callable[[Context, JobRow], jobs.Finish]
    after_end: Callable[[Session, JobRow], None] = lambda _session, _job: None
    """Runs in the transaction in which the job succeeds or fails."""


BODIES: dict[str, JobBody] = {
    "fit": JobBody(models.run_fit, models.record_outcome),
    "forecast": JobBody(forecasts.run_one_call),
    "backtest": JobBody(backtests.run_summary),
    "backtest_part": JobBody(backtests.run_part),
}


def settle(context: Context, job_id: str, claim: str, finish: jobs.Finish) -> JobRow | None:
    """Store an attempt's outcome. Return None, and store nothing, if the job was cancelled or taken over meanwhile."""
    with context.database.write() as session:
        job = jobs.find(session, job_id, lock=True)
        if job.claim != claim:
            return None
        finish(session, job)
        BODIES[job.kind].after_end(session, job)
        return job


def failure(context: Context, error: Problem) -> jobs.Finish:
    return lambda session, job: jobs.end(context, session, job, "failed", error)
