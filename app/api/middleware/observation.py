"""Give every request an id, turn what it raises into a problem, and record it in the log and the metrics."""

import os
import re
import time

import structlog
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.metrics import Metrics
from app.api.problems import DATABASE_AWAY, FAULT, refuse, respond
from app.logs import log_request
from app.operations import OUTAGES
from models_core import InputError

_REQUEST_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
_log = structlog.get_logger(__name__)


def route_template(scope: Scope) -> str:
    """The template, since a label for each name would be without bound."""
    return getattr(scope.get("route"), "path", None) or scope.get("cached_route", "other")


class ObserveRequests:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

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

        scope["request_id"] = request_id.decode()
        try:
            await self._app(scope, receive, marking)
        except InputError as error:
            await refuse(error)(scope, receive, marking)
        except OUTAGES:
            await respond(DATABASE_AWAY)(scope, receive, marking)
        except Exception:
            _log.exception("request crashed")
            if not status:
                await respond(FAULT)(scope, receive, marking)
        seconds = time.perf_counter() - began
        self._metrics.observe(scope["method"], route_template(scope), status, seconds)
        log_request(scope["request_id"], scope["method"], scope["path"], status, seconds, scope.get("key_id"))
