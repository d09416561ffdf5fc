"""Requests that carry tables or events. They come as JSON or as forms, and their options may be in the query too."""

import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import AsyncExitStack
from functools import partial
from itertools import chain
from typing import TypeVar

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ValidationError
from starlette.datastructures import FormData, UploadFile

from app import costs, panels
from app.api.bodies import BODY, blocks_of, replaying, spooled
from app.api.dependencies import is_multipart
from app.api.lanes import in_its_lane, setting
from app.api.options import FILE_FIELDS, Texts, parse_json, with_options
from app.api.problems import refusal
from app.context import Context
from app.ingest import (
    ANY_TABLE,
    ATTRIBUTES_FILE,
    File,
    ReadOptions,
    check_json,
    isolated,
    read_attributes,
    reading_process,
)
from app.settings import Settings
from models_core import InputError
from models_core.utils import suggestion

_Body = TypeVar("_Body", bound=panels.Tables)
_Model = TypeVar("_Model", bound=BaseModel)
_Result = TypeVar("_Result")
_Use = Callable[[_Body, list[File]], _Result]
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


async def as_upload(request: Request, work: Callable[[], _Result], sent_bytes: int = 0) -> _Result:
    """Run `work` on a thread and in its lane among the uploads, where files are read by another process."""
    state, cost = request.app.state, costs.of_upload(sent_bytes)
    with setting(reading_process, state.readers.run):
        return await in_its_lane(request, state.lanes.of_uploads, lambda: run_in_threadpool(work), cost)


async def _add_to_fingerprint(request: Request, parts: Iterable[bytes]) -> None:
    if fingerprint := getattr(request.state, "fingerprint", None):
        await run_in_threadpool(deque, map(fingerprint.update, parts), 0)


async def _from_json(request: Request, model: type[_Body], use: _Use[_Body, _Result]) -> _Result:
    task = partial(body_of, model, request.query_params.multi_items(), request.app.state.context.settings)
    async with spooled(request) as file:
        size, files = file.seek(0, io.SEEK_END), [File(ANY_TABLE, "The body", stream=file)]
        await _add_to_fingerprint(request, blocks_of(file))
        return await as_upload(
            request, lambda: use(task(files) if size <= _PARSED_HERE else isolated(task, files), []), size
        )


def _parts_of(form: FormData) -> tuple[list[tuple[str, str]], list[tuple[str, UploadFile]]]:
    parts, known = form.multi_items(), (*FILE_FIELDS, ATTRIBUTES_FILE)
    files = [(name, value) for name, value in parts if isinstance(value, UploadFile)]
    if unknown := [name for name, _ in files if name not in known]:
        detail = f"A file's field names its table, not '{unknown[0]}'. {suggestion(unknown[0], known)}"
        raise InputError("unknown_table", detail)
    return [(name, value) for name, value in parts if isinstance(value, str) and value], files


async def _from_form(request: Request, model: type[_Body], use: _Use[_Body, _Result]) -> _Result:
    settings = request.app.state.context.settings
    async with AsyncExitStack() as stack:
        if "content-length" not in request.headers:  # The parser would keep small parts in memory, up to the limit.
            request = replaying(request, blocks_of(await stack.enter_async_context(spooled(request))))
        parsing = request.form(max_files=settings.max_assets, max_fields=settings.max_assets + 100)
        fields, parts = _parts_of(await stack.enter_async_context(parsing))
        query = request.query_params.multi_items()
        files = [File(table, part.filename or table, stream=part.file) for table, part in parts]
        # A form's boundary changes with each try, so only its parts count.
        sizes = [(file.table, file.name, part.size or 0) for file, (_, part) in zip(files, parts, strict=True)]
        contents = chain.from_iterable(blocks_of(file.open()) for file in files)
        await _add_to_fingerprint(request, chain([repr(([*query, *fields], sizes)).encode()], contents))
        return await as_upload(
            request, lambda: use(_validated(model, {}, query, fields), files), sum(size for *_, size in sizes)
        )


async def with_tables(request: Request, model: type[_Body], use: _Use[_Body, _Result]) -> _Result:
    """Hand the request's fields and files to `use`, which runs `as_upload`. A large upload stays on disk meanwhile."""
    return await (_from_form if is_multipart(request) else _from_json)(request, model, use)


def _json_in(file: File, settings: Settings) -> object:
    """`curl -d` calls any body a form, so its first character decides. Return None if it is no JSON."""
    if not re.match(rb"\s*[{\[]", file.data):
        return None
    check_json(file.data, settings)
    return parse_json(file.data, "The body")


def events_in(context: Context, panel: str, file: File, date_format: str | None) -> panels.Events:
    if (fields := _json_in(file, context.settings)) is None:
        fields = {"events": panels.events_in_file(context, panel, file, date_format)}
    return _validated(panels.Events, fields)


def attributes_in(file: File, options: ReadOptions, settings: Settings) -> panels.AssetChanges:
    if not isinstance(fields := _json_in(file, settings) if file.name == BODY else None, dict):
        fields = {"assets": read_attributes(file, options, settings)}
    return _validated(panels.AssetChanges, fields)
