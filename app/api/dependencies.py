"""What routes take from a request besides its own fields: the context, the page, and how long to wait."""

import hashlib
from dataclasses import replace
from typing import Annotated

from fastapi import Depends, Header, Path, Query, Request

from app.api.negotiation import preferred_wait
from app.context import Context, Idempotency
from app.paging import Paging
from models_core.utils import MAX_INT

_IDEMPOTENCY_KEY = "Any text that is unique to this request. A retry with it gets the first answer, and stores nothing."
_BEFORE = "Where the previous page stopped, as its `next` gives it. It has no unit."
_PREFER = "`wait=SECONDS` holds the answer back until the jobs that it starts end, or for that long, up to an hour."


def is_multipart(request: Request) -> bool:
    return request.headers.get("content-type", "").lower().startswith("multipart/form-data")


async def _context(request: Request) -> Context:
    return request.app.state.context


async def _retriable(
    request: Request,
    idempotency_key: Annotated[str | None, Header(max_length=255, description=_IDEMPOTENCY_KEY)] = None,
) -> Context:
    context: Context = request.app.state.context
    if not idempotency_key:
        return context
    key = hashlib.sha256(f"{request.scope['key_id']} {idempotency_key}".encode()).hexdigest()
    fingerprint = request.state.fingerprint = hashlib.sha256(repr((request.url.path, request.url.query)).encode())
    if request.scope["route"].body_field is not None:  # Any other route adds its body as it reads it.
        fingerprint.update(await request.body())
    return replace(context, idempotency=Idempotency(key, fingerprint))


async def _paging(
    request: Request,
    limit: Annotated[int, Query(ge=1, le=1000, description="How many items a page may have at most.")] = 100,
    before: Annotated[int | None, Query(ge=1, le=MAX_INT, description=_BEFORE)] = None,
) -> Paging:
    return Paging(limit, before, lambda key: f"{request.url.path}?{request.url.include_query_params(before=key).query}")


async def _wait(
    request: Request,
    _first_line: Annotated[str | None, Header(alias="prefer", description=_PREFER, examples=["wait=60"])] = None,
) -> float | None:
    return preferred_wait(request)


PanelName = Annotated[str, Path(description="The name that the panel was created with.")]
ModelName = Annotated[str, Path(description="The name that the model was created with.")]
Ctx = Annotated[Context, Depends(_context)]
Retriable = Annotated[Context, Depends(_retriable)]
Pages = Annotated[Paging, Depends(_paging)]
Wait = Annotated[float | None, Depends(_wait)]
