"""How a use case's answer is sent: as JSON, as a table, or as a job to wait for."""

import asyncio
import hashlib
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import chain
from tempfile import TemporaryFile
from typing import Any, Generic, TypeVar

import polars as pl
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from app import jobs
from app.api import tables
from app.api.bodies import blocks_of
from app.api.document.responses import ARROW_STREAM, CSV, JSON
from app.api.middleware.tags import is_known, not_modified, tag_headers
from app.api.negotiation import table_kind
from app.context import Context
from app.encoding import Encoded, csv_parts, json_parts, to_arrow
from app.forecasts import OneCallForecast, with_covariance_alone
from app.operations import OUTAGES
from models_core.utils import stop_if_abandoned

_Answer = TypeVar("_Answer")
_HELD_BYTES = 2**24


class Reply(Response, Generic[_Answer]):
    """A route that returns `Reply[T]` publishes the schema of T, and mypy holds its use case to T.

    The answer is not validated again, since pydantic would take twenty times as long as orjson over a large matrix.
    A large one waits on disk for its client, so that slow clients cannot fill the memory.
    """

    def __init__(
        self,
        answer: _Answer | Encoded[_Answer] | Iterator[bytes],
        status: int = 200,
        location: str | None = None,
        kind: str = JSON,
    ) -> None:
        data = iter([answer.data]) if isinstance(answer, Encoded) else answer
        parts, headers = data if isinstance(data, Iterator) else json_parts(data), {}
        held, size, self._file = [], 0, None
        while size <= _HELD_BYTES and (part := next(parts, None)) is not None:
            held.append(part)
            size += len(part)
        if size > _HELD_BYTES:
            self._file, digest = TemporaryFile(), hashlib.sha256()  # noqa: SIM115
            for part in chain(held, parts):
                stop_if_abandoned()
                digest.update(part)
                self._file.write(part)
            held, headers = [], tag_headers(digest.hexdigest()) | {"content-length": str(self._file.tell())}
        super().__init__(b"".join(held), status, headers | ({"Location": location} if location else {}), kind)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._file is None:
            return await super().__call__(scope, receive, send)
        with self._file as file:
            if scope["method"] == "GET" and is_known(self.headers["etag"].encode(), scope):
                return await not_modified(self.raw_headers, send)
            await StreamingResponse(blocks_of(file), self.status_code, self.headers)(scope, receive, send)


def json_or_table(
    request: Request, answer: _Answer, table: Callable[[_Answer], pl.DataFrame | Mapping[str, Any]]
) -> Reply[_Answer]:
    """Send JSON, unless the request asks for a table."""
    if kind := table_kind(request):
        data = csv_parts(table(answer)) if kind == CSV else iter([to_arrow(table(answer), kind == ARROW_STREAM)])
        reply = Reply[_Answer](data, kind=kind)
        reply.headers.update(tables.headers_of(answer))
    else:
        reply = Reply(answer)
    reply.headers["Vary"] = "Accept"
    return reply


def one_call_reply(request: Request, result: Encoded[OneCallForecast]) -> Reply[OneCallForecast]:
    """The JSON that the job stored is parsed only if a table is to be made of it."""
    if table_kind(request):
        return json_or_table(request, with_covariance_alone(result), tables.of_forecast)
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
