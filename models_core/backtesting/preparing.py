"""A backtest's options become its models and its design."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from models_core.backtesting.options import BacktestOptions
from models_core.catalog.planning import check_size, plan, split_spec, usable_assets
from models_core.catalog.spec import ModelSpec
from models_core.errors import InputError, listing
from models_core.evaluation.design import BacktestDesign
from models_core.faults import Finding
from models_core.fitted import FittedModel
from models_core.fitting import fit_converged
from models_core.panel import Panel
from models_core.tables.conventions import ReturnScale


@dataclass(frozen=True)
class LabelledModel:
    """This is a spec with its defaults filled in, under the name that the results give it."""

    label: str
    spec: ModelSpec


def labelled_models(request: BacktestOptions, rows: Panel) -> list[LabelledModel]:
    """Return the models to compare. Whatever no window could fit is refused now."""
    found: dict[str, ModelSpec] = {}
    for given in request.specs:
        name, options = split_spec(given.model_dump(exclude={"label"}))
        planned, label = plan(rows, name, options), given.label or name
        check_size(
            usable_assets(rows if request.in_sample else rows[: request.window], planned.tables)[0],
            name,
            planned.full_rank,
        )
        if label in found:
            raise InputError("duplicate_label", f"Two specs are called '{label}'. Give each a 'label'.")
        found[label] = planned.spec
    return [LabelledModel(label, spec) for label, spec in found.items()]


def design_of(request: BacktestOptions, scale: ReturnScale, rows: Panel) -> BacktestDesign:
    """Return the design, unless it leaves no row to test on."""
    given = request.model_dump(include={field.name for field in fields(BacktestDesign)})
    given["horizons"] = sorted(set(request.horizons))
    design = BacktestDesign(
        **given, periods_per_year=scale.periods_per_year, unit=scale.convention.unit, return_type=scale.return_type
    )
    if design.window + max(design.horizons) > len(rows):
        raise InputError(
            "window_too_long",
            f"A window of {design.window} and a horizon of {max(design.horizons)} leave none of the panel's "
            f"{len(rows)} rows to test on.",
        )
    return design


def fit_unless_frozen(window: Panel, spec: ModelSpec, frozen: Sequence[Finding], remedy: str) -> FittedModel:
    """An asset that is frozen throughout a window would drop out of it unremarked, so the window is reported."""
    first, last = window.dates[[0, -1]].astype(np.int64)
    if names := [window.assets[one.column] for one in frozen if one.first <= first and last <= one.last]:
        raise InputError(
            "constant_series",
            f"The values of {listing(names)} are frozen from {window.dates[0]} to {window.dates[-1]}. {remedy}, "
            "and the backtest goes on without them there.",
        )
    return fit_converged(window, spec)
