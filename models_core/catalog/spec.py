"""A spec names a model and its options, wherever a request or a backtest asks for one."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from models_core.catalog import CATALOG, DEFAULT_MODEL

ModelSpec = dict[str, Any]
"""This is a model's name and options. The options differ from model to model, and the catalogue validates them."""


def _publish_options(schema: dict[str, Any]) -> None:
    """List every option that some model has. Their defaults differ by model, and the catalogue gives those."""
    declared: dict[str, Any] = {}
    owners: dict[str, list[str]] = {}
    for entry in CATALOG.values():
        for name, option in entry.options.model_json_schema()["properties"].items():
            declared.setdefault(name, {key: value for key, value in option.items() if key != "default"})
            owners.setdefault(name, []).append(f"`{entry.name}`")
    for name, option in declared.items():
        description = f"{option['description']} It is an option of {', '.join(owners[name])}."
        schema["properties"][name] = option | {"description": description}


class Spec(BaseModel):
    """This is a model of the catalogue, with any of the options that the catalogue lists for it."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True, json_schema_extra=_publish_options)

    model: str = DEFAULT_MODEL
    """The model's name in the catalogue."""
