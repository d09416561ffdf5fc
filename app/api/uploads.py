"""Requests that carry tables. They come as JSON or as multipart forms, and their options may be in the query too."""

import json
from collections.abc import Iterable
from typing import Any, TypeVar

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ValidationError
from starlette.datastructures import UploadFile

from app.api.dependencies import is_multipart
from app.api.problems import refusal
from app.errors import MalformedError
from app.ingest import ANY_TABLE, File, check_json
from app.panels import Tables
from app.table import TABLES
from models_core import InputError
from models_core.errors import suggestion

_FILE_FIELDS = (*TABLES, "intraday", ANY_TABLE)
_Body = TypeVar("_Body", bound=Tables)


def _options(model: type[BaseModel]) -> dict[str, Any]:
    """The schemas of the fields that can be form fields or query parameters."""
    fields = model.model_json_schema(ref_template="#/components/schemas/{model}")["properties"]
    return {name: schema for name, schema in fields.items() if name not in (*TABLES, "dates")}


def documented(model: type[BaseModel]) -> dict[str, Any]:
    """The `openapi_extra` of a route that calls `read_tables_request`."""
    options = _options(model)
    files = {table: {"type": "array", "items": {"type": "string", "format": "binary"}} for table in _FILE_FIELDS}
    form = {"type": "object", "properties": options | files}
    whole = model.model_json_schema(ref_template="#/components/schemas/{model}")
    return {
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": whole}, "multipart/form-data": {"schema": form}},
        },
        "parameters": [{"name": name, "in": "query", "schema": options[name]} for name in options if name != "spec"],
    }


def parse_json(text: bytes | str, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise MalformedError(
            "invalid_json", f"{what} is not valid JSON: {error}. Send files as a multipart form."
        ) from None


def _with_text_fields(pairs: Iterable[tuple[str, str]], fields: dict[str, Any]) -> dict[str, Any]:
    """Add options that came as text."""
    pairs = list(pairs)
    lists = {key: [value for name, value in pairs if name == key] for key in ("assets", "na_values")}
    pairs = [pair for pair in pairs if pair[0] not in lists] + [(key, "") for key, values in lists.items() if values]
    names, marks = lists.values()
    for name, value in pairs:
        if name in fields:
            raise InputError("repeated_parameter", f"Give '{name}' once.")
        if name in _FILE_FIELDS:
            raise InputError("not_a_file", f"'{name}' must be a file. With curl, put @ before its path.")
        if name == "assets":
            fields[name] = names if len(names) > 1 else [asset.strip() for asset in names[0].split(",")]
        elif name == "na_values":
            fields[name] = marks if len(marks) > 1 else marks[0]
        elif name == "spec":
            fields[name] = parse_json(value, "'spec'") if value.lstrip().startswith("{") else {"model": value}
        else:
            fields[name] = value
    return fields


def _validate(model: type[_Body], body: bytes | None, texts: list[tuple[str, str]]) -> _Body:
    fields = {} if body is None else parse_json(body, "The body")
    try:
        return model.model_validate(_with_text_fields(texts, fields) if isinstance(fields, dict) else fields)
    except ValidationError as error:
        raise refusal(error.errors(), model) from None


async def read_tables_request(request: Request, model: type[_Body]) -> tuple[_Body, list[File]]:
    settings = request.app.state.context.settings
    texts, files, body = request.query_params.multi_items(), [], None
    if is_multipart(request):
        async with request.form(max_files=settings.max_assets, max_fields=settings.max_assets + 100) as form:
            for name, value in form.multi_items():
                if not isinstance(value, UploadFile):
                    texts += [(name, value)] if value else []
                elif name in _FILE_FIELDS:
                    files.append(File(name, value.filename or name, await value.read()))
                else:
                    raise InputError(
                        "unknown_table",
                        f"A file's field names its table, not '{name}'. {suggestion(name, _FILE_FIELDS)}",
                    )
        if fingerprint := getattr(request.state, "fingerprint", None):
            fingerprint.update(repr((texts, [(file.table, file.name, len(file.data)) for file in files])).encode())
            for file in files:
                await run_in_threadpool(fingerprint.update, file.data)
    else:
        body = await request.body()
        await run_in_threadpool(check_json, body, settings)
    return await run_in_threadpool(_validate, model, body, texts), files
