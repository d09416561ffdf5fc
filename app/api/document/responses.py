"""What routes declare about their responses, besides their JSON: the tables, the jobs, and the headers."""

from collections.abc import Iterable
from typing import Any, get_args

from app import jobs
from models_core.data import Units

_TEXT, _INTEGER = {"type": "string"}, {"type": "integer"}
_HEADERS: dict[str, tuple[dict[str, Any], str]] = {
    "X-Request-ID": (_TEXT, "The request's name in the log. It repeats the request's own header, if that is valid."),
    "ETag": (_TEXT, "A digest of the answer. Send it as `If-None-Match` to get a `304` while the answer is the same."),
    "Location": (_TEXT, "The path of the job, or of the new panel."),
    "Retry-After": (_INTEGER, "With a `429` or a `503`: how many seconds to wait before trying again."),
    "WWW-Authenticate": (_TEXT, "With a `401`: `Bearer`, the scheme by which to send an API key."),
    "Link": (_TEXT, 'With a table that is one page of a longer list: the next page, as `<path>; rel="next"`.'),
    "Covcast-warnings": (_TEXT, "With a table: the codes of the answer's warnings, joined by commas. It may be empty."),
    "Covcast-fit": (_INTEGER, "With a table from a stored model: the fit that was used, numbered from 1."),
    "Covcast-panel-version": (_INTEGER, "With a table from a stored panel or model: the version, numbered from 1."),
    "Covcast-as-of": (_TEXT, "With a table that rests on a forecast: the date, or the number, of the last row used."),
    "Covcast-excluded": (_INTEGER, "With a table that rests on a forecast: how many assets it does not cover."),
    "Covcast-currency": (_TEXT, "With a table that rests on a forecast: the answer's `currency`, if it has one."),
    "Covcast-units": (_TEXT | {"enum": list(get_args(Units))}, "With a table: the `units` of the answer in JSON."),
}
JSON, CSV = "application/json", "text/csv"
ARROW_STREAM, ARROW_FILE = "application/vnd.apache.arrow.stream", "application/vnd.apache.arrow.file"
Declared = dict[int | str, dict[str, Any]]


def headers(*names: str) -> dict[str, Any]:
    return {name: {"$ref": f"#/components/headers/{name}"} for name in names}


def tabular(*own_headers: str) -> Declared:
    """Declare an answer that `json_or_table` sends, with the headers that `tables.headers_of` gives it."""
    binary = {"schema": _TEXT | {"format": "binary"}}
    content = {CSV: {"schema": _TEXT}, ARROW_STREAM: binary, ARROW_FILE: binary}
    description = "The answer, as JSON or as the table that `Accept` asks for."
    return {200: {"description": description, "content": content, "headers": headers("Covcast-warnings", *own_headers)}}


_OF_FORECAST = ("Covcast-as-of", "Covcast-excluded", "Covcast-units", "Covcast-currency")
SERVED_TABLE = tabular("Covcast-fit", "Covcast-panel-version", *_OF_FORECAST)
ONE_CALL_TABLE = tabular(*_OF_FORECAST)
PAGE_TABLE = tabular("Link")
ACCEPTED: Declared = {
    202: {"model": jobs.Job, "description": "The job, still queued or running.", "headers": headers("Location")}
}
JOB: Declared = ACCEPTED | {
    200: {"description": "The job, which has ended. It may have failed.", "headers": headers("Location")}
}


FORMATS = {"json": JSON, "csv": CSV, "arrow": ARROW_FILE}


def declare_format(operation: dict[str, Any]) -> None:
    """Give a route that answers with tables the parameter `format`."""
    if CSV in operation["responses"].get("200", {}).get("content", {}):
        schema, text = (
            _TEXT | {"enum": list(FORMATS)},
            "What `Accept` would ask for, where a link or a spreadsheet cannot set that.",
        )
        operation.setdefault("parameters", []).append(
            {"name": "format", "in": "query", "description": text, "schema": schema}
        )


def declare_shared_headers(operations: Iterable[tuple[str, dict[str, Any]]], components: dict[str, Any]) -> None:
    """Define every header, and add those that the middleware sets. Each operation comes with its method."""
    components["headers"] = {name: {"description": text, "schema": schema} for name, (schema, text) in _HEADERS.items()}
    for method, operation in operations:
        for status, response in operation["responses"].items():
            shared = headers("X-Request-ID", *(["ETag"] if (method, status) == ("get", "200") else []))
            response["headers"] = response.get("headers", {}) | shared
