"""The one place that knows every model: its name, its options, the tables that it needs, and its recipe."""

from models_core.catalog import auto, recipes
from models_core.catalog.registry import CATALOG

DEFAULT_MODEL = "auto"
__all__ = ["CATALOG", "DEFAULT_MODEL", "auto", "recipes"]
