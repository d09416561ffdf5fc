"""What all routes share: strict queries, the context, paging, waiting for jobs, and the form of answers."""

import asyncio
import hashlib
import re
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders

from app.api.middleware.body_limit import check_json
from app.api.problems import PROBLEM
from app.api.responses import Job, Problem
from app.context import OUTAGES, Context, Json, Retry
from app.encoding import to_arrow, to_csv, to_json
from app.errors import TooLargeError
from app.jobs import lifecycle as jobs
from app.store.lookup import Page, Paging
from models_core import InputError
from models_core.errors import suggestion

MAX_INT = 2**31 - 1
_LARGEST_BODY = 2**22
_LONGEST_WAIT = 3600.0
_CSV, _STREAM, _FILE = "text/csv", "application/vnd.apache.arrow.stream", "application/vnd.apache.arrow.file"
TABULAR: dict[int | str, Json] = {200: {"content": {_CSV: {}, _STREAM: {}, _FILE: {}}}}
ACCEPTED: dict[int | str, Json] = {202: {"model": Job, "description": "The job, still queued or running."}}


def _check_query(request: Request, path: str) -> None:
    """The published document says which parameters there are."""
    operation = request.app.openapi()["paths"].get(path, {}).get(request.method.lower(), {})
    known = {item["name"]: item for item in operation.get("parameters", ()) if item["in"] == "query"}
    for name in request.query_params:
        if name not in known:
            raise InputError("unknown_parameter", f"There is no parameter '{name}'. {suggestion(name, known)}")
        if len(request.query_params.getlist(name)) > 1 and "array" not in str(known[name]["schema"]):
            raise InputError("repeated_parameter", f"Give '{name}' once.")


class StrictRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def strictly(request: Request) -> Response:
            if request.scope["query_string"]:
                _check_query(request, self.path)
            if self.body_field is not None:  # `curl -d` calls any body a form.
                MutableHeaders(scope=request.scope)["content-type"] = "application/json"
                request = Request(request.scope, request.receive)
                if len(body := await request.body()) > _LARGEST_BODY:
                    raise TooLargeError("too_large", f"This route takes up to {_LARGEST_BODY} bytes.")
                check_json(body, request.app.state.context.settings)
            return await handle(request)

        return strictly


def make_router(tag: str, prefix: str = "/v1") -> APIRouter:
    failure = {"description": "A problem.", "content": {PROBLEM: {"schema": Problem.model_json_schema()}}}
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=StrictRoute,
        responses={"4XX": failure, "5XX": failure},
        generate_unique_id_function=lambda route: route.name,
    )


def is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def _context(request: Request) -> Context:
    return request.app.state.context


async def _retriable(
    request: Request,
    idempotency_key: Annotated[str | None, Header(max_length=255, description="Makes a retry safe.")] = None,
) -> Context:
    context: Context = request.app.state.context
    if not idempotency_key:
        return context
    key = hashlib.sha256(f"{request.scope['key_id']} {idempotency_key}".encode()).hexdigest()
    fingerprint = request.state.fingerprint = hashlib.sha256(repr((request.url.path, request.url.query)).encode())
    if not is_multipart(request):  # A form's boundary changes with each try, so `read_upload` adds its parts.
        fingerprint.update(await request.body())
    return replace(context, retry=Retry(key, fingerprint))


async def _paging(
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
    before: Annotated[int | None, Query(ge=1, le=MAX_INT, description="Set by the previous page's `next`.")] = None,
) -> Paging:
    return Paging(limit, before)


async def _wait(
    prefer: Annotated[str | None, Header(description="`wait=SECONDS` waits for the job.", examples=["wait=60"])] = None,
) -> float | None:
    found = re.search(r"\bwait\s*=\s*\"?([0-9]{1,9}(\.[0-9]+)?)", prefer or "", re.IGNORECASE)
    return min(float(found[1]), _LONGEST_WAIT) if found else None


Ctx = Annotated[Context, Depends(_context)]
Retriable = Annotated[Context, Depends(_retriable)]
Pages = Annotated[Paging, Depends(_paging)]
Wait = Annotated[float | None, Depends(_wait)]


def answer(document: Any, status: int = 200, location: str | None = None) -> Response:
    """Through orjson: pydantic would take twenty times as long over a large matrix."""
    return Response(to_json(document), status, {"Location": location} if location else None, "application/json")


def answer_page(request: Request, page: Page) -> Response:
    items, before = page
    following = before and f"{request.url.path}?{request.url.include_query_params(before=before).query}"
    return answer({"items": items, "next": following})


def answer_table(request: Request, document: Json, table: Callable[[], Any]) -> Response:
    """JSON or, if `Accept` puts it first, a table. Headers then carry what the table cannot."""
    kinds = re.findall(r"[\w.+-]+/[\w.+-]+", request.headers.get("accept", ""))
    kind = next((kind for kind in kinds if kind in ("application/json", _CSV, _STREAM, _FILE)), "application/json")
    if kind == "application/json":
        response = answer(document)
    else:
        response = Response(to_csv(table()) if kind == _CSV else to_arrow(table(), kind == _STREAM), media_type=kind)
        facts: Json = {
            key: document[key]
            for key in ("fit", "panel_version", "as_of", "units")
            if isinstance(document.get(key), str | int)
        }
        facts["warnings"] = ", ".join(warning["code"] for warning in document.get("warnings", ()))
        response.headers.update({f"Covcast-{key.replace('_', '-')}": str(value) for key, value in facts.items()})
    response.headers["Vary"] = "Accept"
    return response


async def waited(request: Request, context: Context, job: Json, seconds: float | None) -> Json:
    start = time.monotonic()
    if context.retry:  # The job may be the first attempt's, as it was then.
        job = await run_in_threadpool(jobs.describe, context, job_id=job["id"])
    while job["state"] in jobs.OPEN and (spent := time.monotonic() - start) < (seconds or 0):
        if request.app.state.closing() or await request.is_disconnected():
            break
        await asyncio.sleep(min(max(spent / 10, 0.015), 0.25))
        with suppress(*OUTAGES):  # The job is stored, and the caller must learn its id.
            job = await run_in_threadpool(jobs.describe, context, job_id=job["id"])
    return job


def answer_job(job: Json) -> Response:
    return answer(job, 202 if job["state"] in jobs.OPEN else 200, f"/v1/jobs/{job['id']}")
