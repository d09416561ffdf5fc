"""Publish the docstrings of the answers' classes, and those under their fields, as descriptions.

pydantic can read the docstring under a field, but not under one that a dataclass or a typed dictionary inherits.
"""

import ast
import inspect
import sys
from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from functools import cache
from itertools import pairwise
from typing import Any, get_args, get_type_hints

from typing_extensions import is_typeddict

from app.fields import Described


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and (is_dataclass(kind) or is_typeddict(kind))


def _collect(kind: Any, found: set[type]) -> None:
    """Add the dataclasses and typed dictionaries that an annotation holds, at any depth."""
    parts: Iterable[Any] = [kind.kind] if isinstance(kind, Described) else get_args(kind)
    if _is_record(kind) and kind not in found:
        found.add(kind)
        parts = get_type_hints(kind, include_extras=True).values()
    for part in parts:
        _collect(part, found)


@cache
def _classes_in(module: str) -> dict[str, ast.ClassDef]:
    tree = ast.parse(inspect.getsource(sys.modules[module]))
    return {node.name: node for node in tree.body if isinstance(node, ast.ClassDef)}


def _field_docstrings(kind: type) -> Iterator[tuple[str, str]]:
    """Yield those of the base classes first, so that a class's own replace them."""
    for base in filter(_is_record, vars(kind).get("__orig_bases__", kind.__bases__)):
        yield from _field_docstrings(base)
    for pair in pairwise(_classes_in(kind.__module__)[kind.__name__].body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                yield name, " ".join(text.split())


def describe_answers(schemas: dict[str, Any], answers: Iterable[Any]) -> None:
    found: set[type] = set()
    for answer in answers:
        _collect(answer, found)
    for kind in found:
        schema = schemas[kind.__name__]
        if text := ast.get_docstring(_classes_in(kind.__module__)[kind.__name__]):
            schema["description"] = text
        for name, text in _field_docstrings(kind):
            schema["properties"][name]["description"] = text
