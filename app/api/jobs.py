"""Routes for jobs."""

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from app import forecasts, jobs
from app.api.dependencies import Ctx, Pages, Wait
from app.api.replies import Reply, wait_for_job
from app.api.routing import make_router
from app.paging import Page

router = make_router("jobs")


@router.get("/jobs")
def list_jobs(
    context: Ctx, paging: Pages, state: jobs.JobState | None = None, kind: jobs.JobKind | None = None
) -> Reply[Page[jobs.Job]]:
    return Reply(jobs.list_jobs(context, paging, state, kind))


@router.get("/jobs/{id}")
async def read_job(id: str, request: Request, context: Ctx, wait: Wait) -> Reply[jobs.Job]:
    job = await run_in_threadpool(jobs.read_job, context, id)
    return Reply(await wait_for_job(request, context, job, wait))


@router.post("/jobs/{id}/cancel")
def cancel_job(id: str, context: Ctx) -> Reply[jobs.Job]:
    """End a job. If it is running, its process is killed."""
    return Reply(jobs.cancel_job(context, id))


@router.get("/jobs/{id}/result")
def read_job_result(id: str, context: Ctx) -> Reply[forecasts.OneCallForecast]:
    """The answer to a one-call forecast that was not ready in time."""
    return Reply(forecasts.read_result(context, id))
