"""The catalogue is the one place that knows every model: its name, options and recipe, and the tables it needs."""

from models_core.catalog import auto, recipes
from models_core.catalog.planning import Workload, plan, split_spec, usable_models, workload
from models_core.catalog.registry import CATALOG, DEFAULT_MODEL, Spec

__all__ = [
    "CATALOG",
    "DEFAULT_MODEL",
    "Spec",
    "Workload",
    "auto",
    "plan",
    "recipes",
    "split_spec",
    "usable_models",
    "workload",
]
