"""What runs inside a fitting process."""

import os
from collections.abc import Callable
from functools import partial

import structlog
from sqlalchemy.orm import Session
from threadpoolctl import threadpool_limits

from app.backtests import running as backtesting
from app.context import OUTAGES, Context, Json
from app.errors import problem, problem_of
from app.forecasts import one_call
from app.jobs import lifecycle as jobs
from app.logs import configure_logging
from app.models import fit_job as fitting
from app.settings import Settings
from app.store.tables import JobRow
from models_core import InputError
from models_core.kernels.compiler import compile_all

_TASKS: dict[str, Callable[[Context, JobRow], jobs.Finish]] = {
    "fit": fitting.run,
    "forecast": one_call.run,
    "backtest": backtesting.run,
    "backtest_part": backtesting.run_part,
}
_log = structlog.get_logger(__name__)


def prepare(settings: Settings) -> Callable[[tuple[str, str]], None]:
    configure_logging()
    threadpool_limits(1)
    if hasattr(os, "nice"):
        os.nice(10)  # Reads come first where they share cores with fits.
    compile_all()
    return partial(_perform, Context.open(settings))


def _settle(context: Context, job_id: str, claim: str, finish: jobs.Finish) -> None:
    """Store the outcome, unless the job was cancelled or given to another worker meanwhile."""
    with context.database.write() as session:
        job = jobs.find(session, job_id, lock=True)
        if job.claim == claim:
            finish(session, job)
            _log.info("job ended", kind=job.kind, state=job.state)


def _perform(context: Context, task: tuple[str, str]) -> None:
    job_id, claim = task
    structlog.contextvars.bind_contextvars(job_id=job_id)

    def fail(error: Json, session: Session, job: JobRow) -> None:
        jobs.end(context, session, job, "failed", error)

    try:
        try:
            with context.database.read() as session:
                job = jobs.find(session, job_id)
            _settle(context, job_id, claim, _TASKS[job.kind](context, job))
        except InputError as error:
            _settle(context, job_id, claim, partial(fail, problem_of(error)))
        except OUTAGES:
            raise
        except Exception:
            _log.exception("job crashed")
            detail = "The job met a fault in covcast. The worker's log has the details, under the job's id."
            _settle(context, job_id, claim, partial(fail, problem(500, "internal_error", detail)))
    except OUTAGES:
        _log.warning("the database is away; the job will run again")
