"""Models: a panel, a spec, a schedule, and the fits that are made of them."""

from app.models.catalog import read_catalog
from app.models.fit_job import record_outcome, run_fit
from app.models.fits import compare_fits, find_fit, fit_at, latest_rows, list_fits, read_fit, served_number
from app.models.following import follow_changes
from app.models.managing import change_model, create_model, delete_model, list_models, read_model, refit_model
from app.models.requests import ComparisonQuery, Estimation, ModelChange, NewModel, Spec
from app.models.responses import CatalogEntry, Comparison, Fit, Model
from app.models.schedule import refit_if_due, start_timed_refits

__all__ = [
    "CatalogEntry",
    "Comparison",
    "ComparisonQuery",
    "Estimation",
    "Fit",
    "Model",
    "ModelChange",
    "NewModel",
    "Spec",
    "change_model",
    "compare_fits",
    "create_model",
    "delete_model",
    "find_fit",
    "fit_at",
    "follow_changes",
    "latest_rows",
    "list_fits",
    "list_models",
    "read_catalog",
    "read_fit",
    "read_model",
    "record_outcome",
    "refit_if_due",
    "refit_model",
    "run_fit",
    "served_number",
    "start_timed_refits",
]
