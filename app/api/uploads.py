"""Requests that carry tables. They come as JSON or as multipart forms, and their options may be in the query too."""

import json
from collections.abc import Iterable
from typing import Any, TypeVar

from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field, ValidationError, model_validator
from starlette.datastructures import UploadFile

from app.api.middleware.body_limit import check_json
from app.api.problems import refusal
from app.api.requests import Estimation, Horizon, Limits, Name, examples
from app.api.routing import is_multipart
from app.context import Json
from app.errors import MalformedError
from app.ingest.files.source import ANY_TABLE, File
from app.ingest.inline import InlineTables
from app.ingest.options import ReadOptions
from app.panels.dataset import Upload
from app.table import TABLES
from models_core import InputError
from models_core.errors import suggestion

_EXAMPLE = {"assets": ["BAC", "JPM"], "dates": ["2009-12-30", "2009-12-31"], "returns": [[-0.33, 0.12], [-0.07, 0.33]]}
_FILE_FIELDS = (*TABLES, "intraday", ANY_TABLE)


class Tables(InlineTables, ReadOptions):
    pass


class Storing(Tables):
    dry_run: bool = Field(False, description="Show how the upload is read, and store nothing.")


class NewPanel(Storing):
    model_config = examples({"name": "banks", "units": "percent", **_EXAMPLE})

    name: Name


class NewRows(Storing):
    model_config = examples({**_EXAMPLE, "dates": ["2010-01-04"], "returns": [[0.41, 0.28]]})

    overwrite: bool = Field(False, description="Replace stored rows that differ.")


class OneCall(Tables, Estimation, Horizon, Limits):
    """The panel's fields may also stand together under `panel`."""

    model_config = examples(
        {
            "assets": ["A", "B"],
            "returns": [[0.5, 0.1], [-1.1, -0.7], [0.3, 0.9], [0.2, -0.4]],
            "spec": {"model": "ewma"},
        }
    )

    @model_validator(mode="before")
    @classmethod
    def _unnest(cls, body: Any) -> Any:
        if not isinstance(body, dict) or not isinstance(panel := body.get("panel"), dict):
            return body
        if both := set(panel) & set(body):
            raise ValueError(f"'{both.pop()}' is given both inside 'panel' and beside it")
        return {key: value for key, value in (body | panel).items() if key not in ("panel", "name")}


_Body = TypeVar("_Body", bound=Tables)


def _options(model: type[BaseModel]) -> Json:
    """The schemas of the fields that can be form fields or query parameters."""
    fields = model.model_json_schema(ref_template="#/components/schemas/{model}")["properties"]
    return {name: schema for name, schema in fields.items() if name not in (*TABLES, "dates")}


def documented(model: type[BaseModel]) -> Json:
    """The `openapi_extra` of a route that calls `read_upload`."""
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


def _parse(text: bytes | str, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise MalformedError(
            "invalid_json", f"{what} is not valid JSON: {error}. Send files as a multipart form."
        ) from None


def _gather(pairs: Iterable[tuple[str, str]], fields: Json) -> Json:
    """Add options that came as text."""
    pairs = list(pairs)
    if names := [value for name, value in pairs if name == "assets"]:
        pairs = [pair for pair in pairs if pair[0] != "assets"] + [("assets", "")]
    for name, value in pairs:
        if name in fields:
            raise InputError("repeated_parameter", f"Give '{name}' once.")
        if name in _FILE_FIELDS:
            raise InputError("not_a_file", f"'{name}' must be a file. With curl, put @ before its path.")
        if name == "assets":
            fields[name] = names if len(names) > 1 else [asset.strip() for asset in names[0].split(",")]
        elif name == "spec":
            fields[name] = _parse(value, "'spec'") if value.lstrip().startswith("{") else {"model": value}
        else:
            fields[name] = value
    return fields


def _validate(model: type[_Body], body: bytes | None, texts: list[tuple[str, str]]) -> _Body:
    fields = {} if body is None else _parse(body, "The body")
    try:
        return model.model_validate(_gather(texts, fields) if isinstance(fields, dict) else fields)
    except ValidationError as error:
        raise refusal(error.errors(), model) from None


async def read_upload(request: Request, model: type[_Body]) -> tuple[_Body, Upload]:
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
    parsed = await run_in_threadpool(_validate, model, body, texts)
    return parsed, Upload(parsed, parsed, files)
