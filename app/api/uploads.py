"""Requests that carry tables or events. They come as JSON or as forms, and their options may be in the query too."""

import io
import re
from collections.abc import AsyncIterator, Iterable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from dataclasses import replace
from itertools import chain
from typing import IO, TypeVar

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ValidationError
from starlette.datastructures import FormData, UploadFile

from app import panels
from app.api.bodies import SMALL_BODY, blocks_of, replaying, small_file, spooled
from app.api.dependencies import is_multipart
from app.api.lanes import Lane, Lanes
from app.api.options import FILE_FIELDS, Texts, parse_json, with_options
from app.api.problems import refusal
from app.context import Context
from app.ingest import File, check_json, survey, survey_json
from models_core import InputError
from models_core.utils import suggestion

_Body = TypeVar("_Body", bound=panels.Tables)
_Model = TypeVar("_Model", bound=BaseModel)


def _validated(model: type[_Model], fields: object, query: Texts = (), form: Texts = ()) -> _Model:
    try:
        return model.model_validate(with_options(model, fields, query, form) if isinstance(fields, dict) else fields)
    except ValidationError as error:
        raise refusal(error.errors(), model) from None


def _lane_for(request: Request, unpacked_bytes: int) -> Lane:
    lanes: Lanes = request.app.state.lanes
    return lanes.large_uploads if unpacked_bytes > SMALL_BODY else lanes.small_uploads


def _add_to_fingerprint(request: Request, parts: Iterable[bytes]) -> None:
    if fingerprint := getattr(request.state, "fingerprint", None):
        for part in parts:
            fingerprint.update(part)


@asynccontextmanager
async def _from_json(request: Request, model: type[_Body]) -> AsyncIterator[tuple[_Body, list[File]]]:
    def read() -> _Body:
        file.seek(0)
        _add_to_fingerprint(request, [body := file.read()])
        check_json(body, settings)
        return _validated(model, parse_json(body, "The body"), request.query_params.multi_items())

    settings = request.app.state.context.settings
    async with spooled(request) as file:
        async with request.app.state.lanes.small_uploads.turn():
            await run_in_threadpool(survey_json, blocks_of(file), settings)
        async with _lane_for(request, file.tell()).turn():
            yield await run_in_threadpool(read), []


def _parts_of(form: FormData) -> tuple[list[tuple[str, str]], list[tuple[str, UploadFile]]]:
    parts = form.multi_items()
    files = [(name, value) for name, value in parts if isinstance(value, UploadFile)]
    if unknown := [name for name, _ in files if name not in FILE_FIELDS]:
        detail = f"A file's field names its table, not '{unknown[0]}'. {suggestion(unknown[0], FILE_FIELDS)}"
        raise InputError("unknown_table", detail)
    return [(name, value) for name, value in parts if isinstance(value, str) and value], files


def _unwrapped(part: UploadFile) -> IO[bytes]:
    """Return the file in memory or on disk that a spooled one stands for, which polars can read without a copy."""
    return getattr(part.file, "_file", part.file)


@asynccontextmanager
async def _from_form(request: Request, model: type[_Body]) -> AsyncIterator[tuple[_Body, list[File]]]:
    def measure() -> tuple[_Body, int]:
        body = _validated(model, {}, request.query_params.multi_items(), fields)
        return body, survey(files, body, settings)

    def fingerprint() -> None:
        """A form's boundary changes with each try, so only its parts count."""
        listed = repr((texts, [(file.table, file.name, file.open().seek(0, io.SEEK_END)) for file in files])).encode()
        _add_to_fingerprint(request, chain([listed], chain.from_iterable(blocks_of(file.open()) for file in files)))

    settings = request.app.state.context.settings
    async with AsyncExitStack() as stack:
        if "content-length" not in request.headers:  # The parser would keep small parts in memory, up to the limit.
            request = replaying(request, blocks_of(await stack.enter_async_context(spooled(request))))
        parsing = request.form(max_files=settings.max_assets, max_fields=settings.max_assets + 100)
        fields, parts = _parts_of(await stack.enter_async_context(parsing))
        texts = [*request.query_params.multi_items(), *fields]
        files = [File(table, part.filename or table, stream=_unwrapped(part)) for table, part in parts]
        async with request.app.state.lanes.small_uploads.turn():
            body, unpacked_bytes = await run_in_threadpool(measure)
        async with _lane_for(request, unpacked_bytes).turn():
            await run_in_threadpool(fingerprint)
            yield body, [replace(file, surveyed=True) for file in files]


def tables_request(request: Request, model: type[_Body]) -> AbstractAsyncContextManager[tuple[_Body, list[File]]]:
    """Yield the request's fields and files, and hold its turn among the uploads until the block ends.

    A large upload stays on disk, where its sizes are checked. Its files can be read only within the block.
    """
    return _from_form(request, model) if is_multipart(request) else _from_json(request, model)


def _events_in(context: Context, panel: str, file: File, date_format: str | None) -> panels.Events:
    if re.match(rb"\s*[{\[]", file.data):  # `curl -d` calls any body a form, so its first character decides.
        check_json(file.data, context.settings)
        fields = parse_json(file.data, "The body")
    else:
        fields = {"events": panels.events_in_file(context, panel, file, date_format)}
    return _validated(panels.Events, fields)


async def read_events_request(request: Request, context: Context, panel: str, date_format: str | None) -> panels.Events:
    file = await small_file(request, "events", " Post the events in parts.")
    return await run_in_threadpool(_events_in, context, panel, file, date_format)
