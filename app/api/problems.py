"""Every failure leaves as an RFC 9457 problem."""

import errno
from collections.abc import Mapping, Sequence
from typing import Any, get_args

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from app.encoding import to_json
from app.errors import OUT_OF_MEMORY, BusyError, MalformedError, Problem, TooLargeError, problem, problem_of
from app.operations import DISK_FULL, OUTAGES, lacks_room
from app.settings import Settings
from models_core import InputError
from models_core.utils import suggestion

PROBLEM = "application/problem+json"
_HTTP_CODES = {400: "malformed_request", 404: "unknown_route", 405: "method_not_allowed"}
_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_ADVICE = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def respond(document: Problem, headers: Mapping[str, str] | None = None) -> Response:
    return Response(to_json(document), document.status, headers or _ADVICE.get(document.status), PROBLEM)


def refuse(error: InputError) -> Response:
    return respond(problem_of(error), {"Retry-After": str(error.seconds)} if isinstance(error, BusyError) else None)


def of_shortage(error: Exception) -> Problem | None:
    """Return the problem of an error that is no fault in covcast, but a lack of the database, of room or of memory."""
    if isinstance(error, OUTAGES):
        away = "The database cannot be reached, or takes no writes. Try again shortly."
        return problem(503, "database_unavailable", DISK_FULL if lacks_room(error) else away)
    if isinstance(error, OSError) and (error.errno in _NO_ROOM or "usable temporary directory" in str(error)):
        detail = "The disk of the temporary folder (TMPDIR) is full, or takes no files. Make room, and try again."
        return problem(507, "disk_full", detail)
    return OUT_OF_MEMORY if isinstance(error, MemoryError) else None


def body_too_large(settings: Settings) -> TooLargeError:
    detail = f"The body is over {settings.max_bytes} bytes (COVCAST_MAX_BYTES). Compress files, or append in parts."
    return TooLargeError("too_large", detail)


def _fields_within(annotation: Any) -> dict[str, Any]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return {name: field.annotation for name, field in annotation.model_fields.items()}
    return {name: kind for part in get_args(annotation) for name, kind in _fields_within(part).items()}


def refusal(faults: Sequence[Any], model: Any) -> InputError:
    """Word pydantic's first complaint about a `model`. A misspelt name comes before the missing one that it causes."""
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    path = fault["loc"]
    place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".") or "The body"
    if fault["type"] == "json_invalid":
        return MalformedError("invalid_json", f"The body is not valid JSON: {fault['ctx']['error']}.")
    if fault["type"] == "extra_forbidden":
        for step in path[:-1]:
            model = _fields_within(model).get(step, model)
        return InputError(
            "unknown_field", f"There is no field '{place}'. {suggestion(str(path[-1]), _fields_within(model))}"
        )
    if fault["type"] == "missing":
        return InputError("missing_field", f"{place} is required.")
    given = f", not {fault['input']!r:.60}" if isinstance(fault.get("input"), str | int | float) else ""
    code = "invalid_number" if fault["type"] in ("finite_number", "float_type") else "invalid_value"
    return InputError(code, f"{place}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}{given}.")


def install(app: FastAPI) -> None:
    @app.exception_handler(InputError)
    async def refused(_request: Request, error: InputError) -> Response:
        return refuse(error)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        body = getattr(request.scope["route"], "body_field", None)
        faults = [fault | {"loc": fault["loc"][1:]} for fault in error.errors()]
        return respond(problem_of(refusal(faults, body and body.field_info.annotation)))

    @app.exception_handler(HTTPException)
    async def plain(request: Request, error: HTTPException) -> Response:
        if (status := error.status_code) == 413:
            return refuse(body_too_large(request.app.state.context.settings))
        detail = f"{request.method} {request.url.path}: {error.detail}. /docs lists the routes."
        return respond(problem(status, _HTTP_CODES.get(status, "refused"), detail), error.headers)
