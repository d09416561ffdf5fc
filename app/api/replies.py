"""How a use case's answer is sent: as JSON, as a table, or as a job to wait for."""

import asyncio
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Generic, TypeVar

import polars as pl
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from app import jobs
from app.context import Context
from app.encoding import Encoded, to_arrow, to_csv, to_json
from app.forecasts import Served
from app.operations import OUTAGES

_Answer = TypeVar("_Answer")
_JSON, _CSV = "application/json", "text/csv"
_STREAM, _FILE = "application/vnd.apache.arrow.stream", "application/vnd.apache.arrow.file"
_Declared = dict[int | str, dict[str, Any]]
TABULAR: _Declared = {200: {"content": {_CSV: {}, _STREAM: {}, _FILE: {}}}}
ACCEPTED: _Declared = {202: {"model": jobs.Job, "description": "The job, still queued or running."}}


class Reply(Response, Generic[_Answer]):
    """A route that returns `Reply[T]` publishes the schema of T, and mypy holds its use case to T.

    The answer is not validated again, since pydantic would take twenty times as long as orjson over a large matrix.
    """

    def __init__(
        self, answer: _Answer | Encoded[_Answer], status: int = 200, location: str | None = None, kind: str = _JSON
    ) -> None:
        body = answer.data if isinstance(answer, Encoded) else to_json(answer)
        super().__init__(body, status, {"Location": location} if location else None, kind)


def _table_headers(answer: object) -> dict[str, str]:
    """Headers carry what a table cannot."""
    if not isinstance(answer, Served):
        return {"Covcast-warnings": ""}
    return {
        "Covcast-fit": str(answer.fit),
        "Covcast-panel-version": str(answer.panel_version),
        "Covcast-as-of": str(answer.as_of),
        "Covcast-excluded": str(len(answer.excluded)),
        "Covcast-units": answer.units,
        "Covcast-warnings": ", ".join(warning.code for warning in answer.warnings),
    }


def json_or_table(
    request: Request, answer: _Answer, table: Callable[[], pl.DataFrame | Mapping[str, Any]]
) -> Reply[_Answer]:
    """Send JSON, unless the request's `Accept` header puts CSV or Arrow first."""
    kinds = re.findall(r"[\w.+-]+/[\w.+-]+", request.headers.get("accept", ""))
    kind = next((kind for kind in kinds if kind in (_JSON, _CSV, _STREAM, _FILE)), _JSON)
    if kind == _JSON:
        reply = Reply(answer)
    else:
        reply = Reply(Encoded(to_csv(table()) if kind == _CSV else to_arrow(table(), kind == _STREAM)), kind=kind)
        reply.headers.update(_table_headers(answer))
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
