"""What runs inside a fitting process."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TypeVar

import structlog
from sqlalchemy.orm import Session
from threadpoolctl import threadpool_limits

from app import backtests, forecasts, jobs, models
from app.context import Context
from app.errors import OUT_OF_MEMORY, Problem, problem, problem_of
from app.logs import configure_logging
from app.memory import be_killed_first, give_back, growing_by_at_most
from app.operations import OUTAGES, open_context
from app.settings import Settings
from app.store.tables import JobRow
from models_core import InputError
from models_core.numerics import compile_all

_log = structlog.get_logger(__name__)
_Result = TypeVar("_Result")
_LONGEST_OUTAGE = 120.0


@dataclass(frozen=True)
class JobBody:
    run: Callable[[Context, JobRow], jobs.Finish]
    after_end: Callable[[Session, JobRow], None] = lambda _session, _job: None
    """Runs in the transaction in which the job succeeds or fails."""


BODIES: dict[str, JobBody] = {
    "fit": JobBody(forecasts.fit_and_prune, models.record_outcome),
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


def prepare(settings: Settings) -> Callable[[Callable[[Context], None]], None]:
    configure_logging()
    threadpool_limits(1)
    compile_all()
    import_module("scipy.optimize")  # The core loads it on first use, which spares the API's start.
    be_killed_first()
    if hasattr(os, "nice"):
        os.nice(10)  # Reads come first where they share cores with fits.
    context = open_context(settings)

    def perform(task: Callable[[Context], None]) -> None:
        task(context)
        give_back()

    return perform


def _outcome(context: Context, job_id: str) -> jobs.Finish:
    with context.database.read() as session:
        job = jobs.find(session, job_id)
    with growing_by_at_most(context.settings.max_memory):
        return BODIES[job.kind].run(context, job)


def _through_outages(work: Callable[[], _Result]) -> _Result:
    """A short outage, such as a failover, costs neither the work that is done nor an attempt."""
    deadline = time.monotonic() + _LONGEST_OUTAGE
    while time.monotonic() < deadline:
        with suppress(*OUTAGES):
            return work()
        time.sleep(0.5)
    return work()


def prune(model_id: int, context: Context) -> None:
    structlog.contextvars.clear_contextvars()
    try:
        with growing_by_at_most(context.settings.max_memory):
            forecasts.prune_for_a_while(context, model_id)
    except Exception:
        _log.exception("a model's fits cannot be pruned", model_id=model_id)


def run_job(job_id: str, claim: str, context: Context) -> None:
    structlog.contextvars.bind_contextvars(job_id=job_id)

    def end_with(finish: jobs.Finish) -> None:
        if ended := _through_outages(partial(settle, context, job_id, claim, finish)):
            _log.info("job ended", kind=ended.kind, state=ended.state)

    try:
        try:
            end_with(_through_outages(partial(_outcome, context, job_id)))
        except InputError as error:
            end_with(failure(context, problem_of(error)))
        except MemoryError:
            end_with(failure(context, OUT_OF_MEMORY))
        except OUTAGES:
            raise
        except Exception:
            _log.exception("job crashed")
            detail = "The job met a fault in covcast. The worker's log has the details, under the job's id."
            end_with(failure(context, problem(500, "internal_error", detail)))
    except OUTAGES as error:
        _log.warning("the database is away; the job will run again", cause=str(error)[:300])
