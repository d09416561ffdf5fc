"""Models: a panel, a spec, a schedule, and the fits that are made of them."""

from app.models.fit_job import record_outcome, run_fit
from app.models.fits import (
    compare_fits,
    find_fit,
    fits_by_end,
    fitted_model,
    is_fitting,
    latest_rows,
    list_fits,
    list_servings,
    prune_fit,
    read_fit,
    served_at,
    served_number,
    surplus_fits,
    whole_fit,
)
from app.models.managing import (
    change_model,
    create_model,
    delete_model,
    list_models,
    read_catalog,
    read_model,
    refit_model,
    tidy,
)
from app.models.requests import ComparisonQuery, Estimation, ModelChange, NewModel
from app.models.responses import CatalogEntry, Comparison, Fit, Model, Serving
from app.models.schedule import follow_changes, refits_started_by, start_timed_refits
from app.models.upgrading import follow_todays_rules

__all__ = [
    "CatalogEntry",
    "Comparison",
    "ComparisonQuery",
    "Estimation",
    "Fit",
    "Model",
    "ModelChange",
    "NewModel",
    "Serving",
    "change_model",
    "compare_fits",
    "create_model",
    "delete_model",
    "find_fit",
    "fits_by_end",
    "fitted_model",
    "follow_changes",
    "follow_todays_rules",
    "is_fitting",
    "latest_rows",
    "list_fits",
    "list_models",
    "list_servings",
    "prune_fit",
    "read_catalog",
    "read_fit",
    "read_model",
    "record_outcome",
    "refit_model",
    "refits_started_by",
    "run_fit",
    "served_at",
    "served_number",
    "start_timed_refits",
    "surplus_fits",
    "tidy",
    "whole_fit",
]
