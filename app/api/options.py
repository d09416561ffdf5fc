"""An upload's options may stand in its query, and in its JSON body or its form. Here they become one set of fields."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from app.errors import MalformedError
from app.ingest import ANY_TABLE
from models_core import InputError
from models_core.data import KINDS

FILE_FIELDS = (*KINDS, "intraday", ANY_TABLE)
Texts = Sequence[tuple[str, str]]
_LISTS = ("assets", "na_values")
_FREE_TEXT = ("name", "sheet", *_LISTS)


def parse_json(text: bytes | str, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise MalformedError(
            "invalid_json", f"{what} is not valid JSON: {error}. Send files as a multipart form."
        ) from None


def _is_same(model: type[BaseModel], name: str, one: Any, other: Any) -> bool:
    """Compare two spellings of an option by what they mean, so that the text `5` equals the number."""
    if one == other or name not in model.model_fields:
        return one == other
    field = model.model_fields[name]
    kind: Any = Annotated[field.annotation, field]
    adapter = TypeAdapter[Any](kind)
    try:
        return adapter.validate_python(one) == adapter.validate_python(other)
    except ValidationError:
        return False


def _listed(name: str, texts: list[str]) -> list[str] | str:
    """A list is an option that is repeated, or one text whose items are joined by commas."""
    if len(texts) > 1:
        return texts
    return [asset.strip() for asset in texts[0].split(",")] if name == "assets" else texts[0]


def _from_texts(model: type[BaseModel], query: Texts, form: Texts) -> list[tuple[str, Any]]:
    found: list[tuple[str, Any]] = []
    for name, text in (*query, *form):
        if name in FILE_FIELDS:
            raise InputError("not_a_file", f"'{name}' must be a file. With curl, put @ before its path.")
        if text == "None" and name in model.model_fields and name not in _FREE_TEXT:
            found.append((name, None))  # This is how a generated Python client writes a null in a form.
        elif name == "spec":
            found.append((name, parse_json(text, "'spec'") if text.lstrip().startswith("{") else {"model": text}))
        elif name not in _LISTS:
            found.append((name, text))
    for name in _LISTS:
        first, second = ([text for key, text in texts if key == name] for texts in (query, form))
        repeats = first and second and _is_same(model, name, _listed(name, first), _listed(name, second))
        if items := first if repeats else first + second:
            found.append((name, _listed(name, items)))
    return found


def with_options(model: type[BaseModel], fields: dict[str, Any], query: Texts, form: Texts) -> dict[str, Any]:
    """Add the options that came as text to a body's fields. An option may come twice, but only with one value."""
    for name, value in _from_texts(model, query, form):
        nested = fields.get("panel")  # A one-call forecast may have the panel's fields together there.
        holder = nested if isinstance(nested, dict) and name in nested else fields
        if holder.get(name) is None:
            holder[name] = value
        elif value is not None and not _is_same(model, name, holder[name], value):
            detail = f"'{name}' is given twice, as {holder[name]!r:.60} and as {value!r:.60}. Give it once."
            raise InputError("repeated_parameter", detail)
    return fields
