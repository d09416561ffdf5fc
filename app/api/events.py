"""Requests that carry events. They come as JSON, as the text of a CSV file, or as a multipart form with one file."""

import re

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import ValidationError

from app import panels
from app.api.bodies import small_file
from app.api.options import parse_json
from app.api.problems import refusal
from app.context import Context
from app.ingest import File, check_json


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
    file = await small_file(request, "events", " Post the events in parts.")
    return await run_in_threadpool(_validated, context, panel, file, date_format)
