"""A spec names a model and its options, wherever a request or a backtest asks for one."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from models_core.catalog import DEFAULT_MODEL

ModelSpec = dict[str, Any]
"""This is a model's name and options. The options differ from model to model, and the catalogue validates them."""


class Spec(BaseModel):
    """This is a model of the catalogue, with any of the options that the catalogue lists for it."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)

    model: str = DEFAULT_MODEL
    """The model's name in the catalogue."""
