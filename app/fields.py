"""Field types that the requests and answers of several domains share."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import ConfigDict, Field, GetJsonSchemaHandler, GetPydanticSchema

from models_core.arrays import Array

NAME = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"

Name = Annotated[str, Field(pattern=NAME, description="Up to 64 letters, digits, dots, hyphens and underscores.")]
ModelSpec = dict[str, Any]
"""A model's name and options. The options differ from model to model, and the catalogue validates them."""


def examples(*bodies: Mapping[str, Any]) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [dict(body) for body in bodies]})


def published_as(kind: Any) -> GetPydanticSchema:
    """Describe a NumPy array by the lists that it becomes in JSON. The array itself is never converted or validated."""
    return GetPydanticSchema(lambda _, handler: handler(kind))


Numbers = Annotated[Array, published_as(list[float])]
Rows = Annotated[Array, published_as(list[list[float]])]


class InPlace:
    """Publish a type where it is used, and not by reference. A field that was released as any object stays one."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        return handler.resolve_ref_schema(handler(schema)) | {"additionalProperties": True}
