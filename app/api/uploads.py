"""Requests that carry tables or events. They come as JSON or as forms, and their options may be in the query too."""

import io
import re
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from anyio import from_thread
from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ValidationError
from starlette.datastructures import FormData, UploadFile

from app import panels
from app.api.bodies import SMALL_BODY, blocks_of, replaying, small_file, spooled
from app.api.dependencies import is_multipart
from app.api.lanes import Lanes
from app.api.options import FILE_FIELDS, Texts, parse_json, with_options
from app.api.problems import refusal
from app.context import Context
from app.ingest import ANY_TABLE, File, Readers, ReceivedTables, Task, check_json, isolated, reading_process
from app.settings import Settings
from models_core import InputError
from models_core.utils import suggestion

_Body = TypeVar("_Body", bound=panels.Tables)
_Model = TypeVar("_Model", bound=BaseModel)
_PARSED_HERE = 2**20
"""JSON cannot swell as a packed file can, so a body of up to this many bytes needs no other process."""


def _validated(model: type[_Model], fields: object, query: Texts = (), form: Texts = ()) -> _Model:
    try:
        return model.model_validate(with_options(model, fields, query, form) if isinstance(fields, dict) else fields)
    except ValidationError as error:
        raise refusal(error.errors(), model) from None


def body_of(model: type[_Body], query: Texts, settings: Settings, files: Sequence[File]) -> _Body:
    (file := files[0].open()).seek(0)
    check_json(text := file.read(), settings)
    (body := _validated(model, parse_json(text, "The body"), query)).pack()
    return body


@asynccontextmanager
async def reading_turn(request: Request, sent_bytes: int = 0) -> AsyncIterator[None]:
    """Hold a turn among the uploads, in which files are read by another process.

    A small upload whose tables turn out to be large takes a turn among the large ones too, before they are worked on.
    """
    lanes: Lanes = request.app.state.lanes
    readers: Readers = request.app.state.readers

    def run(task: Task[Any], files: Sequence[File]) -> Any:
        result = readers.run(task, files)
        tables = result.tables.values() if isinstance(result, ReceivedTables) else ()
        if sent_bytes <= SMALL_BODY < 4 * sum(table.values.size for table in tables):
            from_thread.run(turns.enter_async_context, lanes.large_uploads.turn())
        return result

    async with AsyncExitStack() as turns:
        await turns.enter_async_context(
            (lanes.large_uploads if sent_bytes > SMALL_BODY else lanes.small_uploads).turn()
        )
        turns.callback(reading_process.reset, reading_process.set(run))
        yield


def _add_to_fingerprint(request: Request, parts: Iterable[bytes]) -> None:
    if fingerprint := getattr(request.state, "fingerprint", None):
        for part in parts:
            fingerprint.update(part)


@asynccontextmanager
async def _from_json(request: Request, model: type[_Body]) -> AsyncIterator[tuple[_Body, list[File]]]:
    def read() -> _Body:
        _add_to_fingerprint(request, blocks_of(file))
        task = partial(body_of, model, request.query_params.multi_items(), request.app.state.context.settings)
        files = [File(ANY_TABLE, "The body", stream=file)]
        return task(files) if size <= _PARSED_HERE else isolated(task, files)

    async with spooled(request) as file, reading_turn(request, size := file.seek(0, io.SEEK_END)):
        yield await run_in_threadpool(read), []


def _parts_of(form: FormData) -> tuple[list[tuple[str, str]], list[tuple[str, UploadFile]]]:
    parts = form.multi_items()
    files = [(name, value) for name, value in parts if isinstance(value, UploadFile)]
    if unknown := [name for name, _ in files if name not in FILE_FIELDS]:
        detail = f"A file's field names its table, not '{unknown[0]}'. {suggestion(unknown[0], FILE_FIELDS)}"
        raise InputError("unknown_table", detail)
    return [(name, value) for name, value in parts if isinstance(value, str) and value], files


@asynccontextmanager
async def _from_form(request: Request, model: type[_Body]) -> AsyncIterator[tuple[_Body, list[File]]]:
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
        files = [File(table, part.filename or table, stream=part.file) for table, part in parts]
        async with reading_turn(request, sum(part.size or 0 for _, part in parts)):
            body = _validated(model, {}, request.query_params.multi_items(), fields)
            if getattr(request.state, "fingerprint", None):
                await run_in_threadpool(fingerprint)
            yield body, files


def tables_request(request: Request, model: type[_Body]) -> AbstractAsyncContextManager[tuple[_Body, list[File]]]:
    """Yield the request's fields and files, and hold its turn among the uploads until the block ends.

    A large upload stays on disk. Its files can be read only within the block.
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
    async with reading_turn(request):
        return await run_in_threadpool(_events_in, context, panel, file, date_format)
