"""What the catalogue holds about a model, and how a name and its options are looked up."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from models_core.catalog.options import Options
from models_core.errors import InputError, suggestion
from models_core.models.contract import Estimator
from models_core.panel import Panel
from models_core.screening import MIN_ROWS


@dataclass(frozen=True)
class Entry:
    name: str
    summary: str
    needs: tuple[str, ...]
    options: type[Options]
    recipe: Callable[[Any, Panel], Estimator]
    """Also refuses options that do not suit the panel. It does no estimation."""
    min_rows: int = MIN_ROWS
    nests: tuple[str, ...] = ()
    """Models that are this one with some parameters at zero, or equal."""


CATALOG: dict[str, Entry] = {}
_Recipe = Callable[[Any, Panel], Estimator]


def model(name: str, needs: str, options: type[Options], **traits: Any) -> Callable[[_Recipe], _Recipe]:
    def register(recipe: _Recipe) -> _Recipe:
        summary = " ".join((recipe.__doc__ or "").split())
        CATALOG[name] = Entry(name, summary, tuple(needs.split()), options, recipe, **traits)
        return recipe

    return register


def resolve(model: str, given: Mapping[str, Any]) -> tuple[Entry, Options]:
    """The entry for a name, and its options with the defaults filled in."""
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
