"""What every request passes: its id, the access check, the cache of answers, the ETag, the log and the metrics."""

import hashlib
import os
import re
import time
from dataclasses import dataclass

import structlog
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.metrics import Metrics
from app.api.middleware.access import OPEN_PATHS, Access, Headers, presented_key
from app.api.problems import DATABASE_AWAY, FAULT, refuse, respond
from app.context import OUTAGES, Context, Seen
from app.logs import log_request
from app.operations.keys import digest
from app.store.lookup import NAME
from models_core import InputError

_CACHED = re.compile(rf"/v1/models/({NAME[1:-1]})/(forecast|weights|term-structure|history)")
_REQUEST_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class _Answer:
    headers: list[tuple[bytes, bytes]]
    body: bytes
    tag: bytes
    route: str

    async def send(self, send: Send, known: bytes) -> None:
        if self.tag in known or known == b"*":
            kept = [header for header in self.headers if not header[0].startswith(b"content-")]
            await send({"type": "http.response.start", "status": 304, "headers": kept})
            return await send({"type": "http.response.body"})
        await send({"type": "http.response.start", "status": 200, "headers": self.headers})
        await send({"type": "http.response.body", "body": self.body})


def _route(scope: Scope) -> str:
    """The template, since a label for each name would be without bound."""
    return getattr(scope.get("route"), "path", None) or scope.get("cached_route", "other")


class Front:
    def __init__(self, app: ASGIApp, context: Context, metrics: Metrics) -> None:
        self._app, self._context, self._metrics = app, context, metrics
        self._access = Access(context.settings)

    async def _admit(self, scope: Scope, headers: Headers, model: str) -> Seen | None:
        if OPEN_PATHS.fullmatch(scope["path"]) and scope["method"] in ("GET", "HEAD"):
            # Liveness must not depend on the database, which is asked only about a strange name.
            if (
                not self._access.knows_host(headers)
                and scope["path"] != "/healthz"
                and not (await self._context.glance("", "")).any_key
            ):
                self._access.check_host(headers)
            return None
        key = presented_key(headers)
        seen = await self._context.glance((key and digest(key)) or "", model)
        self._access.check(scope["method"], scope["path"], headers, seen)
        scope["key_id"] = seen.key_id
        return seen

    async def _answer(self, scope: Scope, receive: Receive, send: Send, headers: Headers, request_id: str) -> None:
        cached = scope["method"] == "GET" and _CACHED.fullmatch(scope["path"])
        seen = await self._admit(scope, headers, cached[1] if cached else "")
        known, key = headers.get(b"if-none-match", b""), None
        if cached and seen and seen.model_id:
            # The day is part of it because an answer says whether its data are stale.
            key = seen[-3:], time.time() // 86_400, cached[2], scope["query_string"], headers.get(b"accept")
            if answer := self._context.cache.get(key):
                scope["cached_route"] = answer.route
                return await answer.send(send, known)
        structlog.contextvars.bind_contextvars(request_id=request_id)
        if scope["method"] != "GET":
            return await self._app(scope, receive, send)
        held: list[Message] = []

        async def tagging(message: Message) -> None:
            if (
                message["type"] == "http.response.start"
                and message["status"] == 200
                and b"etag" not in dict(message["headers"])
            ):
                held.append(message)
            elif held:
                tag = b'"%s"' % hashlib.sha256(message["body"]).hexdigest()[:32].encode()
                extra = [(b"etag", tag), (b"cache-control", b"private, no-cache")]
                answer = _Answer([*held[0]["headers"], *extra], message["body"], tag, _route(scope))
                if key:
                    self._context.cache.put(key, answer, len(answer.body) + len(scope["query_string"]) + 2000)
                await answer.send(send, known)
            else:
                await send(message)

        await self._app(scope, receive, tagging)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        began, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        given = headers.get(b"x-request-id", b"")
        request_id = given if _REQUEST_ID.fullmatch(given) else os.urandom(8).hex().encode()

        async def marking(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = (b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *marks]
            await send(message)

        try:
            await self._answer(scope, receive, marking, headers, request_id.decode())
        except InputError as error:
            await refuse(error)(scope, receive, marking)
        except OUTAGES:
            await respond(DATABASE_AWAY)(scope, receive, marking)
        except Exception:
            _log.exception("request crashed")
            if not status:
                await respond(FAULT)(scope, receive, marking)
        seconds = time.perf_counter() - began
        self._metrics.observe(scope["method"], _route(scope), status, seconds)
        log_request(request_id.decode(), scope["method"], scope["path"], status, seconds, scope.get("key_id"))
