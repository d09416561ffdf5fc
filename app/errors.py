"""Refusals that are not plain bad input (422), and the RFC 9457 form of them all."""

from http import HTTPStatus
from typing import Any

from models_core import InputError


class MalformedError(InputError):
    status = 400


class UnauthorizedError(InputError):
    status = 401


class ForbiddenError(InputError):
    status = 403


class NotFoundError(InputError):
    status = 404


class ConflictError(InputError):
    status = 409


class TooLargeError(InputError):
    status = 413


class BusyError(InputError):
    status = 429

    def __init__(self, code: str, detail: str, seconds: int) -> None:
        super().__init__(code, detail)
        self.seconds = seconds


class UnavailableError(InputError):
    status = 503


def problem(status: int, code: str, detail: str) -> dict[str, Any]:
    # Details quote the caller's text, which may hold anything.
    text = detail[:4000].encode(errors="replace").decode()
    return {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "code": code, "detail": text}


def problem_of(error: InputError) -> dict[str, Any]:
    return problem(getattr(error, "status", 422), error.code, error.detail)
