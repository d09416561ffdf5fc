"""An upload's options stand in both its query and its body, so neither may declare them with the keyword `default`.

A generated client sends a declared default as if its user had chosen it, which would contradict what they set in the
other place. The defaults are published as `x-default`, and in words.
"""

import json
from typing import Any


def _move(schema: dict[str, Any], described: dict[str, Any]) -> None:
    if (default := schema.pop("default", None)) is not None:
        schema["x-default"] = default
        if not isinstance(default, dict):
            described["description"] += f" By default it is `{json.dumps(default)}`."


def move_defaults(operation: dict[str, Any], schemas: dict[str, Any]) -> None:
    """Do so in an operation that takes files."""
    if "multipart/form-data" not in (bodies := operation.get("requestBody", {}).get("content", {})):
        return
    for name in (body["schema"]["$ref"].rpartition("/")[2] for body in bodies.values() if "$ref" in body["schema"]):
        for field in schemas[name]["properties"].values():
            _move(field, field)
    for parameter in operation.get("parameters", ()):
        _move(parameter["schema"], parameter)
