"""Refuse a body that is too large before it is in memory."""

import re

import numpy as np
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import respond
from app.errors import MalformedError, problem
from app.ingest.files.source import check_limit
from app.settings import Settings
from models_core import InputError

_DEPTH = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[{]}"))


class BodyLimit:
    def __init__(self, app: ASGIApp, max_bytes: int) -> None:
        self._app, self._max_bytes = app, max_bytes
        self._detail = f"The body is over {max_bytes} bytes (COVCAST_MAX_BYTES). Compress files, or append in parts"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] == "GET":
            return await self._app(scope, receive, send)
        if int(Headers(scope=scope).get("content-length", 0)) > self._max_bytes:
            return await respond(problem(413, "too_large", f"{self._detail}."))(scope, receive, send)
        seen = 0

        async def counted() -> Message:
            nonlocal seen
            message = await receive()
            seen += len(message.get("body", b""))
            if seen > self._max_bytes:
                raise HTTPException(413, self._detail)
            return message

        await self._app(scope, counted, send)


def check_json(body: bytes, settings: Settings) -> None:
    """Count cells and depth on the bytes, before they become Python objects of many times their size."""
    check_limit(settings, "The body", "cells", body.count(b",") + body.count(b"["))
    if b"\\" in body or not body.isascii():
        escapes = re.sub(rb"(?i)\\(\\|ud[89ab]..\\ud[c-f])", b"", body)
        if re.search(rb"(?i)\\ud[89a-f]|\xed[\xa0-\xbf]", escapes):
            raise MalformedError("invalid_json", "The body has half of a surrogate pair, which is no character.")
    signs = re.sub(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', b"", body).translate(_DEPTH, _NOT_BRACKETS)
    if np.frombuffer(signs, dtype=np.int8).cumsum(dtype=np.int32).max(initial=0) > settings.max_nesting:
        raise InputError("too_deep", f"The body nests more than {settings.max_nesting} deep (COVCAST_MAX_NESTING).")
