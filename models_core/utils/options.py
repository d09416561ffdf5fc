"""The library's keyword options are checked as the service checks the fields of a request."""

import inspect
from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from models_core.utils.errors import InputError, suggestion

MAX_INT = 2**31 - 1
Count = Annotated[int, Field(ge=1, le=MAX_INT)]
Seed = Annotated[int, Field(ge=0, le=2**63 - 1)]
LEAST_CONFIDENCE, MOST_CONFIDENCE = 0.5, 0.999999
Confidence = Annotated[float, Field(ge=LEAST_CONFIDENCE, le=MOST_CONFIDENCE)]
_Options = TypeVar("_Options")
_adapter = cache(TypeAdapter)


class Strict(BaseModel):
    """A request refuses unknown fields, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    def __init_subclass__(cls, **options: Any) -> None:
        """pydantic has `inspect` find the class's module by its file, which would look through every loaded module."""
        super().__init_subclass__(**options)
        inspect.modulesbyfile[inspect.getfile(cls)] = cls.__module__


def _plain(value: Any) -> Any:
    """Turn a pandas series into a dictionary, and an array or an index into a list."""
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def given_among(arguments: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """Return those of a function's `locals()` that are its options, and are not None."""
    return {name: value for name, value in arguments.items() if value is not None and name not in others}


def validated(kind: type[_Options], given: Mapping[str, Any], function: str, what: str = "Option") -> _Options:
    """Return a function's options as the type that declares them.

    Raises:
        InputError: An option is unknown, missing or invalid.
    """
    key: type = kind
    try:
        return _adapter(key).validate_python(_plain(given))
    except ValidationError as error:
        fault = next((fault for fault in error.errors() if fault["type"] == "extra_forbidden"), error.errors()[0])
        name = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            hint = suggestion(name, getattr(kind, "model_fields", ())) if len(fault["loc"]) == 1 else ""
            raise InputError("unknown_field", f"{function} has no option '{name}'. {hint}".strip()) from None
        code = "missing_field" if fault["type"] == "missing" else "invalid_value"
        raise InputError(
            code, f"{what} '{name}' of {function}: {fault['msg'].removeprefix('Value error, ')}."
        ) from None
