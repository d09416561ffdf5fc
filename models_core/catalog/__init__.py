"""The one place that knows every model: its name, its options, the tables that it needs, and its recipe."""

from models_core.catalog import recipes
from models_core.catalog.registry import CATALOG, resolve

DEFAULT_MODEL = "dcc"
__all__ = ["CATALOG", "DEFAULT_MODEL", "recipes", "resolve"]
