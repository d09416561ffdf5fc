"""The registry holds the catalogue's entry for each model, and looks up a name and its options."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from models_core.catalog.options import Options
from models_core.data.panel import Panel
from models_core.data.screening import MIN_ROWS
from models_core.models.contract import Estimator
from models_core.results.inference.nesting import Kinship
from models_core.utils.errors import InputError, suggestion

ModelSpec = dict[str, Any]
"""A model's name and options. The options differ from model to model, and the catalogue validates them."""


@dataclass(frozen=True)
class Entry:
    """An entry holds what the catalogue knows about one model."""

    name: str
    summary: str
    needs: tuple[str, ...]
    """The panel must have these tables."""
    options: type[Options]
    recipe: Callable[[Any, Panel], Estimator]
    """The recipe builds the estimator, and refuses options that do not suit the panel. It does no estimation."""
    min_rows: int = MIN_ROWS
    kinship: Kinship = field(default_factory=Kinship)
    bounds_jumps: bool = False
    """Whether its response to one asset's jump is bounded. The papers' models stay as they were published."""


DEFAULT_MODEL = "auto"
CATALOG: dict[str, Entry] = {}
_Recipe = Callable[[Any, Panel], Estimator]


def model(name: str, needs: str, options: type[Options], **traits: Any) -> Callable[[_Recipe], _Recipe]:
    """Return a decorator that enters a recipe in the catalogue, with its docstring as the model's summary.

    Args:
        name: The name by which users ask for the model.
        needs: The names of the tables that it needs, separated by spaces.
        options: The class that validates its options.
        **traits: The other fields of `Entry`, such as `min_rows` and `kinship`.
    """

    def register(recipe: _Recipe) -> _Recipe:
        summary = " ".join((recipe.__doc__ or "").split())
        CATALOG[name] = Entry(name, summary, tuple(needs.split()), options, recipe, **traits)
        return recipe

    return register


def resolve(model: str, given: Mapping[str, Any]) -> tuple[Entry, Options]:
    """Return the entry for a model's name, and the given options with the defaults filled in.

    Raises:
        InputError: The model is unknown, or an option is unknown or has an invalid value.
    """
    if model not in CATALOG:
        raise InputError("unknown_model", f"There is no model '{model}'. {suggestion(model, CATALOG)}")
    entry = CATALOG[model]
    try:
        return entry, entry.options.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        if fault["type"] == "extra_forbidden":
            hint = suggestion(name, entry.options.model_fields)
            raise InputError("unknown_option", f"'{model}' has no option '{name}'. {hint}") from None
        raise InputError("invalid_option", f"Option '{name}' of '{model}': {fault['msg']}.") from None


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
