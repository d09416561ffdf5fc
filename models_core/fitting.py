"""The entry points that look a model up in the catalogue: fitting one, and comparing two fits."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from models_core.catalog import CATALOG, DEFAULT_MODEL
from models_core.catalog.planning import plan, split_spec
from models_core.errors import InputError
from models_core.fitted import FittedModel
from models_core.inference.comparison import FitComparison, compare_nested
from models_core.inference.report import complete_fit
from models_core.panel import Panel


def fit(panel: Panel, model: str = DEFAULT_MODEL, *, inference: bool = True, **options: Any) -> FittedModel:
    """Estimate a model of the catalogue on all the rows of a panel.

    Without `inference` the estimates and forecasts are the same, but there are no standard errors, likelihood or
    residual diagnostics. Raises `InputError` where the data or options do not allow the model.
    """
    planned = plan(panel, model, options)
    return complete_fit(panel, planned.spec, planned.estimator.estimate(panel, inference), planned.notices, inference)


def compare(one: FittedModel, other: FittedModel) -> dict[str, Any]:
    """Differences are `one` less `other`. The joint tests are None unless one model is a case of the other."""
    return asdict(compare_fitted(one, other))


def compare_fitted(one: FittedModel, other: FittedModel) -> FitComparison:
    """`compare`, with a typed result."""
    return compare_nested(one, other, {name: entry.nests for name, entry in CATALOG.items()})


def fit_converged(panel: Panel, spec: Mapping[str, Any]) -> FittedModel:
    """Fit a spec without inference, and refuse a result whose optimiser stopped short of an optimum."""
    name, options = split_spec(spec)
    fitted = fit(panel, name, inference=False, **options)
    if not fitted.converged:
        raise InputError("not_converged", next(w.detail for w in fitted.warnings if w.code == "not_converged"))
    return fitted
