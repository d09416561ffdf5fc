"""State the defaults of a request's body in words, and not as the keyword `default`.

A generated Python client sends a declared default as if its user had chosen it, which would contradict an option that
they set in the query. Generated TypeScript types make a property with a default a required one.
"""

import json
from collections.abc import Iterator
from typing import Any


def _referred_to(node: Any, schemas: dict[str, Any]) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict) and "$ref" in node:
        yield (node := schemas[node["$ref"].rpartition("/")[2]])
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _referred_to(child, schemas)


def _move(schema: dict[str, Any], described: dict[str, Any]) -> None:
    if (default := schema.pop("default", None)) is not None:
        described["description"] += f" By default `{default if isinstance(default, str) else json.dumps(default)}`."


def move_defaults(operation: dict[str, Any], schemas: dict[str, Any]) -> None:
    """Do so in an operation's body, and in the parameters that stand for fields of the body."""
    if "requestBody" not in operation:
        return
    for body in _referred_to(operation["requestBody"], schemas):
        for field in body["properties"].values():
            _move(field, field)
    for parameter in operation.get("parameters", ()):
        _move(parameter["schema"], parameter)
