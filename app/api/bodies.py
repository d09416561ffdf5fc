"""Read a request's body without keeping more of it in memory than its route allows."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile
from starlette.types import Message

from app.api.dependencies import is_multipart
from app.errors import TooLargeError
from app.ingest import ANY_TABLE, File
from models_core import InputError

SMALL_BODY = 2**22
BODY = "The body"
"""What errors call a file that is the body itself."""
_STEP = 2**20


async def small_body(request: Request, advice: str = "") -> bytes:
    """Return the body of a route that takes no tables."""
    body, declared = bytearray(), int(request.headers.get("content-length", 0))
    if declared <= SMALL_BODY:
        async for part in request.stream():
            body += part
            if len(body) > SMALL_BODY:
                break
    if max(declared, len(body)) > SMALL_BODY:
        raise TooLargeError("too_large", f"This route takes up to {SMALL_BODY} bytes.{advice}")
    return bytes(body)


def replaying(request: Request, parts: Iterator[bytes]) -> Request:
    """Return the request with a body that was already taken from its connection."""
    ended = False

    async def receive() -> Message:
        nonlocal ended
        if ended:
            return await request.receive()
        ended = not (part := next(parts, b""))
        return {"type": "http.request", "body": part, "more_body": not ended}

    return Request(request.scope, receive)


async def small_file(request: Request, contents: str, advice: str = "") -> File:
    """Return the only file of a multipart form, or else the body itself. `contents` says what the file holds."""
    file = File(ANY_TABLE, BODY, await small_body(request, advice))
    if is_multipart(request):
        async with replaying(request, iter([file.data])).form(max_files=1, max_fields=10) as form:
            parts = form.multi_items()
            if len(parts) != 1 or not isinstance(upload := parts[0][1], UploadFile):
                detail = f"Send one file of {contents}, and nothing else. With curl, put @ before its path."
                raise InputError("not_a_file", detail)
            file = File(ANY_TABLE, upload.filename or contents, await upload.read())
    if fingerprint := getattr(request.state, "fingerprint", None):
        fingerprint.update(file.data)
    return file


def blocks_of(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(_STEP), b"")


@asynccontextmanager
async def spooled(request: Request) -> AsyncIterator[IO[bytes]]:
    """Yield the whole body, which is on disk unless it is small."""
    with SpooledTemporaryFile(_STEP) as file:
        waiting = bytearray()
        async for part in request.stream():
            waiting += part
            if len(waiting) > 4 * _STEP:
                await run_in_threadpool(file.write, waiting)
                waiting.clear()
        file.write(waiting)
        file.seek(0)
        yield file
