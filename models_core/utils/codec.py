"""Arrays and fitted models are stored as a NumPy `.npz` archive with a JSON header, and no pickle.

The tag and the field names of a `@stored` class are part of the format. To change them, raise `FORMAT` and
extend `_upgraded`, which is the only code that knows of earlier formats.
"""

import dataclasses
import io
import json
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from models_core.utils.errors import InputError, Notice

FORMAT = 2
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}
_Class = TypeVar("_Class", bound=type)


def stored(tag: str) -> Callable[[_Class], _Class]:
    """Return a decorator that lets a dataclass be stored under `tag`, which outlives its name and place in the code."""

    def register(cls: _Class) -> _Class:
        _CLASSES[tag], _TAGS[cls] = cls, tag
        return cls

    return register


stored("notice")(Notice)


def encode(root: Any) -> bytes:
    """Return the stored form of a value as bytes.

    `root` may hold plain values, arrays, tuples, lists, dictionaries and `@stored` classes, nested at will. An array
    that appears more than once is stored once.
    """
    arrays: dict[int, tuple[str, Any]] = {}

    def walk(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return {"array": arrays.setdefault(id(value), (str(len(arrays)), value))[0]}
        if type(value) in _TAGS:
            names = (field.name for field in dataclasses.fields(value) if field.metadata.get("stored", True))
            fields = {name: walk(getattr(value, name)) for name in names}
            return {"class": _TAGS[type(value)], "fields": fields}
        if isinstance(value, dict):
            return {"fields": {key: walk(item) for key, item in value.items()}}
        if isinstance(value, tuple):
            return {"tuple": [walk(item) for item in value]}
        if isinstance(value, list):
            return [walk(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    header = json.dumps({"format": FORMAT, "root": walk(root)}).encode()
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, header=np.frombuffer(header, dtype=np.uint8), **dict(arrays.values()))
    arrays.clear()  # `walk` refers to itself, so it would hold them until the next collection.
    return buffer.getvalue()


def _upgraded(tag: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a class in format 1 as today's class has them. Its forecasts stay what they were."""
    if tag == "fit":
        main = "returns" if fields["_current"].describes == "returns" else "realized_covariance"
        idle = fields.get("_idle") or {main: np.zeros(len(fields["assets"]), dtype=np.int64)}
        return {"excluded": (), "_shrinks": True} | fields | {"_idle": idle}
    if tag == "combination" and fields.get("prior") is None:
        return fields | {"prior": np.full(len(fields["members"]), 1 / len(fields["members"]))}
    if tag == "variance" and fields["source"] == "ranges" and fields.get("range_noise") is None:
        return fields | {"range_noise": np.zeros(len(fields["omega"]))}
    return fields


def decode(data: bytes) -> Any:
    """Return the value that `encode` turned into these bytes.

    Raises:
        InputError: The bytes were written by a later release, with a newer format or an unknown class.
    """
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["header"].tobytes())
    newer = InputError("newer_format", "This was stored by a later covcast. Upgrade to read it.")
    if header["format"] > FORMAT:
        raise newer

    def walk(node: Any) -> Any:
        if isinstance(node, list):
            return [walk(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "array" in node:
            return arrays[node["array"]]
        if "tuple" in node:
            return tuple(walk(node["tuple"]))
        fields = {key: walk(item) for key, item in node["fields"].items()}
        if "class" not in node:
            return fields
        if node["class"] not in _CLASSES:
            raise newer
        return _CLASSES[node["class"]](**(_upgraded(node["class"], fields) if header["format"] < FORMAT else fields))

    root = walk(header["root"])
    arrays.clear()
    return root
