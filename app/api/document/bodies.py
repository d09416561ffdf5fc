"""Describe the bodies that routes read by themselves, and that FastAPI therefore does not know."""

import json
from copy import deepcopy
from typing import Any

from pydantic import BaseModel

from app import panels
from app.api.options import FILE_FIELDS
from app.ingest import ANY_TABLE, ATTRIBUTES_FILE
from models_core.data import KINDS

Schema = dict[str, Any]
_REFERENCE = "#/components/schemas/{model}"
_FILE = {"type": "string", "format": "binary"}
_FILES = {
    **{name: f"{kind.description} Give one file or several." for name, kind in KINDS.items()},
    "intraday": "Files of intraday bars or trades, from which daily bars and realized measures are made.",
    ANY_TABLE: "Files of any of the tables. covcast tells which from their contents.",
}
_OF_ATTRIBUTES = (
    "A table with a row for each asset. Any further column of text is a tag, and one of numbers an exposure."
)
_OBJECTS = ("rename", "columns")


def _named(name: str, schema: Schema) -> Schema:
    """Refer to a schema by a name, which a generated client gives to its class. `share_definitions` publishes it."""
    definitions = schema.pop("$defs", {}) | {name: schema}
    return {"schema": {"$ref": _REFERENCE.format(model=name), "$defs": definitions}}


def _body(name: str, schema: Schema, form: Schema) -> Schema:
    described = {"type": "object", "description": f"`{name}` as a form with files.", "properties": form}
    content = {
        "application/json": _named(name, schema),
        "multipart/form-data": _named(f"{name}Form", described),
    }
    return {"required": True, "content": content}


def _in_query(name: str, option: Schema) -> Schema:
    schema = {key: value for key, value in option.items() if key != "description"}
    description = option["description"]
    if name in _OBJECTS:
        schema["anyOf"] = [{"type": "string"}, *schema["anyOf"]]
        description += " In the query, give it as JSON text."
    return {"name": name, "in": "query", "description": description, "schema": schema}


def upload_body(model: type[BaseModel]) -> Schema:
    """Return the `openapi_extra` of a route that calls `tables_request`."""
    fields = deepcopy((whole := model.model_json_schema(ref_template=_REFERENCE))["properties"])
    options = {name: schema for name, schema in fields.items() if name not in (*KINDS, "dates", ATTRIBUTES_FILE)}
    files: Schema = {name: {"type": "array", "items": _FILE, "description": _FILES[name]} for name in FILE_FIELDS}
    files[ATTRIBUTES_FILE] = _FILE | {"description": f"{_OF_ATTRIBUTES} It may also be the list as JSON text."}
    return {
        "requestBody": _body(model.__name__, whole, options | files),
        "parameters": [_in_query(name, schema) for name, schema in options.items() if name != "spec"],
    }


def _list_body(model: type[BaseModel], what: str, description: str) -> Schema:
    file = _FILE | {"description": description}
    body = _body(model.__name__, model.model_json_schema(ref_template=_REFERENCE), {ANY_TABLE: file})
    body["content"]["application/octet-stream"] = {"schema": file}  # Generators of clients warn of `text/csv`.
    body["description"] = (
        f"The {what} as JSON, as a form with a file, or as the file itself, whatever its content type."
    )
    return {"requestBody": body}


def _positions_body() -> Schema:
    file = _FILE | {"description": "A table of holdings, or a JSON object of amounts by asset."}
    form = {"type": "object", "description": "A form with a file of positions.", "properties": {ANY_TABLE: file}}
    content = {"multipart/form-data": _named("PositionsForm", form), "application/octet-stream": {"schema": file}}
    return {"requestBody": {"required": True, "content": content}}


EVENTS_BODY = _list_body(panels.Events, "events", "A CSV file of events, whose headings are the fields of `Event`.")
ATTRIBUTES_BODY = _list_body(panels.AssetChanges, "attributes", _OF_ATTRIBUTES)
POSITIONS_BODY = _positions_body()


def share_definitions(operation: Schema, schemas: Schema) -> None:
    """Move the `$defs` of an operation's bodies to where their references point."""
    for content in operation.get("requestBody", {}).get("content", {}).values():
        for name, schema in content["schema"].pop("$defs", {}).items():
            schemas.setdefault(name, schema)


def _move(schema: dict[str, Any], described: dict[str, Any]) -> None:
    if (default := schema.pop("default", None)) is not None:
        schema["x-default"] = default
        if not isinstance(default, dict):
            described["description"] += f" By default it is `{json.dumps(default)}`."


def move_defaults(operation: dict[str, Any], schemas: dict[str, Any]) -> None:
    """Publish an upload's defaults as `x-default`, and in words, since its options stand in both query and body.

    A generated client sends a declared default as if its user had chosen it, which would contradict the other place.
    """
    if "multipart/form-data" not in (bodies := operation.get("requestBody", {}).get("content", {})):
        return
    for name in (body["schema"]["$ref"].rpartition("/")[2] for body in bodies.values() if "$ref" in body["schema"]):
        for field in schemas[name]["properties"].values():
            _move(field, field)
    for parameter in operation.get("parameters", ()):
        _move(parameter["schema"], parameter)
