"""Routes for jobs."""

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api import responses
from app.api.routing import Ctx, Pages, Wait, answer, answer_page, make_router, waited
from app.jobs import lifecycle as jobs

router = make_router("jobs")


@router.get("/jobs", response_model=responses.Page[responses.Job])
def list_jobs(
    request: Request,
    context: Ctx,
    paging: Pages,
    state: responses.JobState | None = None,
    kind: responses.JobKind | None = None,
) -> Response:
    return answer_page(request, jobs.page(context, paging=paging, state=state, kind=kind))


@router.get("/jobs/{id}", response_model=responses.Job)
async def read_job(id: str, request: Request, context: Ctx, wait: Wait) -> Response:
    job = await run_in_threadpool(jobs.describe, context, job_id=id)
    return answer(await waited(request, context, job, wait))


@router.post("/jobs/{id}/cancel", response_model=responses.Job)
def cancel_job(id: str, context: Ctx) -> Response:
    """End a job. If it is running, its process is killed."""
    return answer(jobs.cancel(context, job_id=id))


@router.get("/jobs/{id}/result", response_model=responses.OneCallForecast)
def read_job_result(id: str, context: Ctx) -> Response:
    """The answer to a one-call forecast that was not ready in time."""
    return Response(jobs.output(context, job_id=id), media_type="application/json")
