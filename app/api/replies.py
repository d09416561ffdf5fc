"""How a use case's answer is sent: as JSON, as a table, or as a job to wait for."""

import asyncio
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Generic, TypeVar

import orjson
import polars as pl
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from app import jobs
from app.api import tables
from app.api.document.responses import ARROW_FILE, ARROW_STREAM, CSV, JSON
from app.context import Context
from app.encoding import Encoded, from_stored, to_arrow, to_csv, to_json
from app.forecasts import OneCallForecast
from app.operations import OUTAGES

_Answer = TypeVar("_Answer")


class Reply(Response, Generic[_Answer]):
    """A route that returns `Reply[T]` publishes the schema of T, and mypy holds its use case to T.

    The answer is not validated again, since pydantic would take twenty times as long as orjson over a large matrix.
    """

    def __init__(
        self, answer: _Answer | Encoded[_Answer], status: int = 200, location: str | None = None, kind: str = JSON
    ) -> None:
        body = answer.data if isinstance(answer, Encoded) else to_json(answer)
        super().__init__(body, status, {"Location": location} if location else None, kind)


def table_kind(request: Request) -> str | None:
    """Return the media type of CSV or Arrow, if the request's `Accept` header puts it before JSON."""
    kinds = re.findall(r"[\w.+-]+/[\w.+-]+", request.headers.get("accept", ""))
    kind = next((kind for kind in kinds if kind in (JSON, CSV, ARROW_STREAM, ARROW_FILE)), JSON)
    return None if kind == JSON else kind


def json_or_table(
    request: Request, answer: _Answer, table: Callable[[_Answer], pl.DataFrame | Mapping[str, Any]]
) -> Reply[_Answer]:
    """Send JSON, unless the request asks for a table."""
    if kind := table_kind(request):
        data = to_csv(table(answer)) if kind == CSV else to_arrow(table(answer), kind == ARROW_STREAM)
        reply = Reply[_Answer](Encoded(data), kind=kind)
        reply.headers.update(tables.headers_of(answer))
    else:
        reply = Reply(answer)
    reply.headers["Vary"] = "Accept"
    return reply


def one_call_reply(request: Request, result: Encoded[OneCallForecast]) -> Reply[OneCallForecast]:
    """The JSON that the job stored is parsed only if a table is to be made of it."""
    if table_kind(request):
        return json_or_table(request, from_stored(OneCallForecast, orjson.loads(result.data)), tables.of_forecast)
    reply = Reply[OneCallForecast](result)
    reply.headers["Vary"] = "Accept"
    return reply


async def wait_for_job(request: Request, context: Context, job: jobs.Job, seconds: float | None) -> jobs.Job:
    start = time.monotonic()
    if context.idempotency:  # The job may be the first attempt's, as it was then.
        job = await run_in_threadpool(jobs.read_job, context, job.id)
    while job.state in jobs.OPEN and (spent := time.monotonic() - start) < (seconds or 0):
        if request.app.state.closing() or await request.is_disconnected():
            break
        await asyncio.sleep(min(max(spent / 10, 0.015), 0.25))
        with suppress(*OUTAGES):  # The job is stored, and the caller must learn its id.
            job = await run_in_threadpool(jobs.read_job, context, job.id)
    return job


def job_reply(job: jobs.Job) -> Reply[jobs.Job]:
    return Reply(job, 202 if job.state in jobs.OPEN else 200, f"/v1/jobs/{job.id}")
