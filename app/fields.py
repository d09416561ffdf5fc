"""Field types that the requests and answers of several domains share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import ConfigDict, Field, GetCoreSchemaHandler, GetPydanticSchema
from pydantic_core import core_schema

from models_core.catalog import Spec
from models_core.numerics import Array

NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"

Name = Annotated[
    str,
    Field(
        pattern=NAME, description="The name to store it under: up to 64 letters, digits, dots, hyphens and underscores."
    ),
]


def examples(*bodies: Mapping[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [dict(body) for body in bodies]})


def published_as(kind: Any) -> GetPydanticSchema:
    """Describe a NumPy array by the lists that it becomes in JSON. The array itself is never converted or validated."""
    return GetPydanticSchema(lambda _, handler: handler(kind))


Numbers = Annotated[Array, published_as(list[float])]
Rows = Annotated[Array, published_as(list[list[float]])]


@dataclass(frozen=True)
class Described:
    """Publish a field as this type, while its values stay plain dictionaries."""

    kind: type

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        published = handler.generate_schema(self.kind)
        written = core_schema.plain_serializer_function_ser_schema(dict, return_schema=published)
        return core_schema.no_info_plain_validator_function(
            dict, json_schema_input_schema=published, serialization=written
        )


ModelSpec = Annotated[dict[str, Any], Described(Spec)]
"""A model's name and options. The options differ from model to model, and the catalogue validates them."""
