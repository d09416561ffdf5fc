"""Refusals that are not plain bad input (422), and the RFC 9457 form of them all."""

from dataclasses import dataclass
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


class GoneError(InputError):
    status = 410


class TooLargeError(InputError):
    status = 413


class BusyError(InputError):
    status = 429

    def __init__(self, code: str, detail: str, seconds: int) -> None:
        super().__init__(code, detail)
        self.seconds = seconds


class UnavailableError(InputError):
    status = 503


@dataclass(frozen=True)
class Problem:
    """A refusal or a failure, in the form of RFC 9457."""

    type: str
    """It is always `about:blank`. Use `code`."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status code."""
    code: str
    """What went wrong, for programs to branch on. A code never changes."""
    detail: str
    """What went wrong and what to do next, for people."""
    fix: dict[str, Any] | None = None
    """The options that would mend the request, where the next step is to give some."""


class JobFailedError(InputError):
    """Passes on the problem that ended a job."""

    def __init__(self, cause: Problem) -> None:
        super().__init__(cause.code, cause.detail, cause.fix)
        self.status = cause.status


def problem(status: int, code: str, detail: str, fix: dict[str, Any] | None = None) -> Problem:
    # Details quote the caller's text, which may hold anything.
    text = detail[:4000].encode(errors="replace").decode()
    return Problem("about:blank", HTTPStatus(status).phrase, status, code, text, fix)


OUT_OF_MEMORY = problem(
    413, "too_large", "The work ran out of memory. Ask for fewer assets, rows or steps, or raise COVCAST_MAX_MEMORY."
)


def problem_of(error: InputError) -> Problem:
    return problem(getattr(error, "status", 422), error.code, error.detail, error.fix)
