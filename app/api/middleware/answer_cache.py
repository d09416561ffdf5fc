"""Give every read an ETag, and answer a repeated read of a model from memory."""

import hashlib
import re
import time
from collections.abc import Hashable
from dataclasses import dataclass

import structlog
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.middleware.observation import route_template
from app.api.middleware.tags import is_known, joined, not_modified, tag_headers
from app.context import Cache
from app.fields import NAME

_CACHED = re.compile(rf"/v1/models/({NAME[1:-1]})/(forecast|weights|term-structure|history|scorecard)")


@dataclass(frozen=True)
class _Answer:
    headers: list[tuple[bytes, bytes]]
    body: bytes
    tag: bytes
    route: str

    async def send(self, scope: Scope, send: Send) -> None:
        if is_known(self.tag, scope):
            return await not_modified(self.headers, send)
        await send({"type": "http.response.start", "status": 200, "headers": self.headers})
        await send({"type": "http.response.body", "body": self.body})


def cached_model(scope: Scope) -> str:
    """Return the name of the model whose cached answer could serve this request, or an empty one."""
    found = scope["method"] == "GET" and _CACHED.fullmatch(scope["path"])
    return found[1] if found else ""


def _cache_key(scope: Scope) -> Hashable | None:
    state = scope.get("request_state")
    if state is None or not state.model_id:
        return None
    day = time.time() // 86_400  # An answer says whether its data are stale.
    accept = joined(scope, b"accept")
    return state.model_id, state.revision, state.panel_version, day, scope["path"], scope["query_string"], accept


class CacheAnswers:
    def __init__(self, app: ASGIApp, cache: Cache) -> None:
        self._app, self._cache = app, cache

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        key = _cache_key(scope)
        if key and (answer := self._cache.get(key)):
            scope["cached_route"] = answer.route
            return await answer.send(scope, send)
        structlog.contextvars.bind_contextvars(request_id=scope["request_id"])  # Too slow for a cached answer.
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
                tags = Headers(tag_headers(hashlib.sha256(message["body"]).hexdigest()))
                headers = [*held[0]["headers"], *tags.raw]
                answer = _Answer(headers, message["body"], tags["etag"].encode(), route_template(scope))
                if key:
                    self._cache.put(key, answer, len(answer.body) + len(scope["query_string"]) + 2000)
                await answer.send(scope, send)
            else:
                await send(message)

        await self._app(scope, receive, tagging)
