"""A backtest's options, which the route and the library share, and the models and the design that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from models_core.catalog.planning import check_size, plan, split_spec, usable_assets
from models_core.catalog.registry import ModelSpec, Spec
from models_core.data.currencies import BaseCurrency
from models_core.data.findings import Finding
from models_core.data.panel import Panel
from models_core.data.tables.schema import ReturnScale
from models_core.evaluation.books import check_books
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.own_book import OwnBookOptions
from models_core.library.fitting import fit_converged
from models_core.results.fitted import FittedModel
from models_core.utils.errors import InputError, listing
from models_core.utils.options import Confidence, Count, Seed

Proxy = Literal["scaled_realized_covariance", "realized_covariance", "returns", "daily_returns", "implied"]
Rate = Annotated[float, Field(ge=-1, le=10)]


class LabelledSpec(Spec):
    """One model of a backtest, with its options."""

    label: str | None = Field(None, max_length=100)
    """What the results call this model. By default that is its name."""


class BacktestOptions(OwnBookOptions):
    """Which models are compared, when they are fitted, and what they are judged by."""

    specs: list[LabelledSpec] = Field(min_length=1, max_length=32)
    """The models. The others are compared to the first."""
    window: Count
    """How many rows each fit sees or, if `expanding`, how many the first one sees."""
    expanding: bool = False
    """Start every fit at the panel's first row."""
    in_sample: bool = False
    """Fit once to all the rows, and score those after the first `window`. It gives the losses alone."""
    refit_every: Count = 21
    """How many rows lie between fits. In between, the model is only updated."""
    origin_every: Count = 1
    """How many rows lie between forecasts, which is also how long a portfolio is held."""
    horizons: list[Count] = Field([1], min_length=1, max_length=12)
    """How many rows ahead the forecasts are scored."""
    cumulative: bool = False
    """Score the return over all the periods up to each horizon, and not that of the last period alone."""
    proxy: Proxy | None = None
    """What the forecasts are scored against. By default it is any realized covariance, scaled to any returns."""
    proxy_spec: Spec | None = None
    """The daily model of the proxy `implied`."""
    confidences: list[Confidence] = Field([0.95, 0.99], max_length=8)
    """The probabilities at which the value at risk and the expected shortfall are tested."""
    target_return: Rate = 0.10
    """The return that the target-return portfolios aim for, as a decimal rate for a year."""
    risk_free_rate: Rate = 0.03
    """The return of cash, as a decimal rate for a year."""
    cost: float = Field(0.0, ge=0, le=0.5)
    """The cost of trading, as a fraction of the amount traded: 0.001 is 10 basis points."""
    seed: Seed = 0
    """The seed of the bootstraps and of the simulated risk."""
    currency: BaseCurrency | None = None
    """The investor's currency, for holdings, portfolios and tests of risk. Assets in several have none without it."""


@dataclass(frozen=True)
class LabelledModel:
    """A spec with its defaults filled in, under the name that the results give it."""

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
    given |= {"horizons": sorted(set(request.horizons)), "has_book": request.has_book}
    if request.has_book and request.in_sample:
        raise InputError(
            "invalid_value", "Holdings are judged by forecasts that saw no later row. Leave 'in_sample' out."
        )
    design = BacktestDesign(
        **given, periods_per_year=scale.periods_per_year, unit=scale.convention.unit, return_type=scale.return_type
    )
    check_books(rows, design.currency)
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
