"""Requests that carry events. They come as JSON, as the text of a CSV file, or as a multipart form with one file."""

import re

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError
from starlette.datastructures import UploadFile

from app import panels
from app.api.bodies import replaying, small_body
from app.api.dependencies import is_multipart
from app.api.options import parse_json
from app.api.problems import refusal
from app.context import Context
from app.ingest import ANY_TABLE, File, check_json
from models_core import InputError


async def _only_file(request: Request) -> File:
    async with request.form(max_files=1, max_fields=10) as form:
        parts = form.multi_items()
        if len(parts) != 1 or not isinstance(upload := parts[0][1], UploadFile):
            raise InputError(
                "not_a_file", "Send one file of events, and nothing else. With curl, put @ before its path."
            )
        return File(ANY_TABLE, upload.filename or "events", await upload.read())


def _validated(context: Context, panel: str, file: File, date_format: str | None) -> panels.Events:
    if re.match(rb"\s*[{\[]", file.data):  # `curl -d` calls any body a form, so its first character decides.
        check_json(file.data, context.settings)
        fields = parse_json(file.data, "The body")
    else:
        fields = {"events": panels.events_in_file(context, panel, file, date_format)}
    try:
        return panels.Events.model_validate(fields)
    except ValidationError as error:
        raise refusal(error.errors(), panels.Events) from None


async def read_events_request(request: Request, context: Context, panel: str, date_format: str | None) -> panels.Events:
    file = File(ANY_TABLE, "The body", await small_body(request, " Post the events in parts."))
    if is_multipart(request):
        file = await _only_file(replaying(request, iter([file.data])))
    if fingerprint := getattr(request.state, "fingerprint", None):
        fingerprint.update(file.data)
    return await run_in_threadpool(_validated, context, panel, file, date_format)
