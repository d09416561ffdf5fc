"""A spec names a model and its options, wherever a request or a backtest asks for one."""

from copy import deepcopy
from functools import cache
from typing import Any

from pydantic import BaseModel, ConfigDict

from models_core.catalog.registry import CATALOG, DEFAULT_MODEL

ModelSpec = dict[str, Any]
"""A model's name and options. The options differ from model to model, and the catalogue validates them."""


@cache
def _all_options() -> dict[str, Any]:
    """Return the schema of every model's options, without their defaults, which differ by model.

    Of two models that share an option, the later one in the catalogue allows at least as much.
    """
    declared: dict[str, Any] = {}
    owners: dict[str, list[str]] = {}
    for entry in CATALOG.values():
        for name, option in entry.options.model_json_schema()["properties"].items():
            declared[name] = {key: value for key, value in option.items() if key != "default"}
            owners.setdefault(name, []).append(f"`{entry.name}`")
    for name, option in declared.items():
        option["description"] += f" It is an option of {', '.join(owners[name])}."
    return declared


def _publish_options(schema: dict[str, Any]) -> None:
    schema["properties"] |= deepcopy(_all_options())


class Spec(BaseModel):
    """A model of the catalogue, with any of the options that the catalogue lists for it."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True, json_schema_extra=_publish_options)

    model: str = DEFAULT_MODEL
    """The model's name in the catalogue."""
