"""Read a request's body without keeping more of it in memory than its route allows."""

from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from starlette.types import Message

from app.errors import TooLargeError

SMALL_BODY = 2**22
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
