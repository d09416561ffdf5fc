"""Give every request an id, turn what it raises into a problem, and record it in the log and the metrics."""

import os
import re
import time

import structlog
from limits import RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.metrics import Metrics
from app.api.problems import of_shortage, refuse, respond
from app.errors import problem
from app.logs import log_request
from models_core import InputError
from models_core.utils import AbandonedError

_REQUEST_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
_STRANGERS_LINES = RateLimitItemPerMinute(30)
"""How many requests that were refused for their key or their host are logged in a minute."""
_CLIENT_LEFT = 499
"""The status that the log and the metrics give a request whose client did not wait."""
_FAULT = problem(500, "internal_error", "The request met a fault in covcast. The log has it, under X-Request-ID.")
_log = structlog.get_logger(__name__)


def route_template(scope: Scope) -> str:
    """The template, since a label for each name would be without bound."""
    return getattr(scope.get("route"), "path", None) or scope.get("cached_route", "other")


class ObserveRequests:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics
        self._strangers, self._unlogged = FixedWindowRateLimiter(MemoryStorage()), 0

    def _is_logged(self, scope: Scope, status: int) -> bool:
        """Whoever has no key must not be able to fill the log."""
        if scope.get("wrong_key"):
            self._metrics.wrong_keys.inc()
        elif status not in (401, 403) or scope.get("key_id"):
            return True
        if not self._strangers.hit(_STRANGERS_LINES):
            self._unlogged += 1
            return False
        if self._unlogged:
            _log.warning("refused requests were left out of the log", count=self._unlogged)
        self._unlogged = 0
        return True

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        began, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        if (
            method := scope["method"]
        ) == "HEAD":  # The server keeps its own copy of the scope, and leaves out the body.
            scope = {**scope, "method": "GET"}
        given = headers.get(b"x-request-id", b"")
        request_id = given if _REQUEST_ID.fullmatch(given) else os.urandom(8).hex().encode()

        async def marking(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = (b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")
                message["headers"] = [*message["headers"], *marks]
            await send(message)

        scope["request_id"] = request_id.decode()
        try:
            await self._app(scope, receive, marking)
        except InputError as error:
            await refuse(error)(scope, receive, marking)
        except (ClientDisconnect, AbandonedError):
            status = _CLIENT_LEFT
        except Exception as error:
            if (shortage := of_shortage(error)) is None:
                _log.exception("request crashed")
            if not status:
                await respond(shortage or _FAULT)(scope, receive, marking)
        seconds = time.perf_counter() - began
        self._metrics.observe(method, route_template(scope), status, seconds)
        if self._is_logged(scope, status):
            log_request(scope["request_id"], method, scope["path"], status, seconds, scope.get("key_id"))
