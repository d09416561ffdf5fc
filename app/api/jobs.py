"""Routes for jobs."""

from typing import Annotated

from fastapi import Path, Query, Request
from fastapi.concurrency import run_in_threadpool

from app import forecasts, jobs
from app.api.dependencies import Ctx, Pages, Wait
from app.api.document.responses import ONE_CALL_TABLE
from app.api.replies import Reply, one_call_reply, wait_for_job
from app.api.routing import make_router
from app.paging import Page

router = make_router("jobs")
JobId = Annotated[str, Path(description="The `id` that the job was given when it was started.")]
State = Annotated[jobs.JobState | None, Query(description="List only the jobs in this state.")]
Kind = Annotated[
    jobs.JobKind | None, Query(description="List only the jobs of this kind. By default all but `backtest_part`.")
]


@router.get("/jobs")
def list_jobs(context: Ctx, paging: Pages, state: State = None, kind: Kind = None) -> Reply[Page[jobs.Job]]:
    """The jobs that are still kept, from the newest to the oldest."""
    return Reply(jobs.list_jobs(context, paging, state, kind))


@router.get("/jobs/{id}")
async def read_job(id: JobId, request: Request, context: Ctx, wait: Wait) -> Reply[jobs.Job]:
    """A job's state and progress. With `Prefer`, the answer waits for the job to end."""
    job = await run_in_threadpool(jobs.read_job, context, id)
    return Reply(await wait_for_job(request, context, job, wait))


@router.post("/jobs/{id}/cancel")
def cancel_job(id: JobId, context: Ctx) -> Reply[jobs.Job]:
    """End a job. If it is running, its process is killed."""
    return Reply(jobs.cancel_job(context, id))


@router.get("/jobs/{id}/result", responses=ONE_CALL_TABLE)
def read_job_result(id: JobId, request: Request, context: Ctx) -> Reply[forecasts.OneCallForecast]:
    """The answer to a one-call forecast that was not ready in time."""
    return one_call_reply(request, forecasts.read_result(context, id))
