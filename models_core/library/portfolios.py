"""`portfolio` chooses weights, and `risk` measures positions."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from models_core.data.frames import Frame, to_pandas
from models_core.data.freshness import about_age, refuse_strictly
from models_core.data.panel import Panel, label
from models_core.data.tables.continuing import inferred_scale
from models_core.data.tables.from_frames import checked_panel
from models_core.data.tables.table import Units
from models_core.data.universe import Exclusion
from models_core.portfolios.figures import ByAsset, Computed, PortfolioFigures, RiskFigures
from models_core.portfolios.objectives import refuse_stray_fields, solve
from models_core.portfolios.options import HorizonOptions, Method, Objective, PortfolioOptions, RiskOptions
from models_core.portfolios.risk_methods import measure
from models_core.portfolios.simulation.paths import Outlook, Simulation, draw, refuse_annualized
from models_core.portfolios.simulation.shocks import assets_to_cover, window_shocks
from models_core.portfolios.view import RiskModelView
from models_core.results.fitted import FittedModel
from models_core.results.forecast import Forecast, as_forecast
from models_core.utils.errors import InputError, Notice
from models_core.utils.options import given_among, validated

Source = FittedModel | Forecast | Frame | ArrayLike
LASTING_WARNINGS = ("not_converged",)
"""The warnings about a fit that bear on every number that is made from it."""


class ViewOptions(HorizonOptions):
    """Which forecast a function rests on."""

    assets: list[str] | None = None


def view_of(source: Source, options: ViewOptions) -> RiskModelView:
    """Return the forecast that the options ask of a fit, or the one that was given.

    Raises:
        InputError: The options ask a forecast or a matrix for another horizon than its own.
    """
    if isinstance(source, FittedModel):
        whole = source.forecast(options.horizon, cumulative=options.cumulative)
        return RiskModelView(whole, source._scale_of_returns(), options.assets, options.annualize)
    whole = as_forecast(source)
    for name in ("horizon", "cumulative"):
        if name in options.model_fields_set and getattr(options, name) != getattr(whole, name):
            detail = f"This forecast was made with {name}={getattr(whole, name)}."
            raise InputError("invalid_value", f"{detail} For another, give the fit itself in its place.")
    scale = whole._origin.scale if whole._origin else None
    scale = scale or inferred_scale(whole.assets, whole.volatility / (whole.horizon if whole.cumulative else 1) ** 0.5)
    return RiskModelView(whole, scale, options.assets, options.annualize)


def warnings_about(
    view: RiskModelView, found: Computed[Any], strict: bool, in_money: bool = False
) -> tuple[Notice, ...]:
    """Return the warnings of some figures, with those about the forecast, the fit and the data that bear on them.

    Raises:
        InputError: The request is `strict`, and a finding is fresh or the data are stale.
    """
    forecast, origin = view.forecast, view.whole._origin
    assumed = {"units_inferred": in_money, "periods_assumed": view.annualize}
    lasting: Iterable[Notice] = (one for one in origin.warnings if one.code in LASTING_WARNINGS) if origin else ()
    held = set(found.held or (*forecast.assets, *(one.asset for one in forecast.excluded if not view.assets)))
    inherited = [
        one for one in (*lasting, *forecast.warnings_about(held)) if one.assets is None or held & set(one.assets)
    ]
    if strict:
        refuse_strictly([*inherited, *about_age(forecast.as_of, view.scale.periods_per_year)])
    return tuple(dict.fromkeys((*found.notices, *inherited, *(one for one in view.scale.assumed if assumed[one.code]))))


class _PortfolioRequest(PortfolioOptions, ViewOptions):
    pass


class _RiskRequest(RiskOptions, ViewOptions):
    units: Units | None = None


def _by_asset(columns: Mapping[str, ByAsset | None]) -> Any:
    given = {name: values for name, values in columns.items() if values is not None}
    assets = list(dict.fromkeys(asset for values in given.values() for asset in values))
    return to_pandas({name: [values.get(asset, 0.0) for asset in assets] for name, values in given.items()}, assets)


@dataclass(frozen=True)
class _Remarks:
    units: Units = field(kw_only=True)
    warnings: tuple[Notice, ...] = field(kw_only=True)
    excluded: tuple[Exclusion, ...] = field(kw_only=True)


@dataclass(frozen=True)
class PortfolioResult(_Remarks, PortfolioFigures):
    """The figures of the route's answer under the same names, and its `units`, `warnings` and `excluded`."""

    def to_pandas(self) -> Any:
        """Return a frame with a row for each asset: its weight, its part of the volatility, and any trade."""
        return _by_asset({"weight": self.weights, "contribution": self.contributions, "trade": self.trades})


@dataclass(frozen=True)
class RiskResult(_Remarks, RiskFigures):
    """The figures of the route's answer under the same names, and its `units`, `warnings` and `excluded`."""

    def to_pandas(self) -> Any:
        """Return a frame with a row for each asset, and its part of each of the three measures."""
        tails = self.value_at_risk_contributions, self.expected_shortfall_contributions
        names = "volatility", "value_at_risk", "expected_shortfall"
        return _by_asset(dict(zip(names, (self.contributions, *tails), strict=True)))


def portfolio(
    source: Source,
    objective: Objective = "min_variance",
    *,
    horizon: int | None = None,
    cumulative: bool | None = None,
    annualize: bool = False,
    assets: Sequence[str] | None = None,
    strict: bool = False,
    long_only: bool = False,
    min_weight: float | None = None,
    max_weight: float | None = None,
    bounds: Mapping[str, Sequence[float | None] | Mapping[str, float]] | None = None,
    groups: Sequence[Mapping[str, Any]] | None = None,
    max_gross: float | None = None,
    current: Mapping[str, float] | None = None,
    max_turnover: float | None = None,
    target_return: float | None = None,
    expected_returns: Mapping[str, float] | None = None,
    risk_free_rate: float | None = None,
    positions: Mapping[str, float] | None = None,
    instruments: Sequence[str] | None = None,
    budgets: Mapping[str, float] | None = None,
    benchmark: Mapping[str, float] | None = None,
) -> PortfolioResult:
    """Choose weights under a fit, a forecast or a covariance matrix, as `POST /v1/models/{name}/portfolio` does.

    By default the weights w minimise w' H w, sum to 1, and meet the limits. The keywords are the route's fields, which
    docs/risk.md describes. Whatever is given by asset may be a dictionary or a pandas series.

    >>> weights = portfolio([[4.0, 0.0], [0.0, 1.0]], max_weight=0.75).weights
    >>> [round(weight, 2) for weight in weights.values()]
    [0.25, 0.75]

    Raises:
        InputError: An option is invalid, names an asset that the forecast lacks, or conflicts with another.
    """
    request = validated(_PortfolioRequest, given_among(locals(), "source"), "portfolio")
    refuse_stray_fields(request)
    view = view_of(source, request)
    whole = view.whole
    known = (*(whole._origin.assets if whole._origin else whole.assets), *(one.asset for one in whole.excluded))
    found = solve(view, request, known)
    warnings = warnings_about(view, found, request.strict)
    return PortfolioResult(**vars(found.figures), units=found.units, warnings=warnings, excluded=whole.excluded)


def _window_of(fitted: FittedModel, given: Panel | Frame | None) -> Panel:
    if given is None:
        if fitted._window is None:
            detail = "A simulation draws from the rows that the model was fitted on, and a stored fit lacks them."
            raise InputError("missing_field", f"{detail} Give them as window=panel.")
        return fitted._window
    rows = checked_panel(given)[0]
    labels = [label(date) for date in rows.dates]
    first = labels.index(fitted.start) if fitted.start in labels else len(labels)
    if labels[first + fitted.rows - 1 : first + fitted.rows] != [fitted.end]:
        detail = f"'window' must hold the {fitted.rows} rows of the fit, from {fitted.start} to {fitted.end}."
        raise InputError("date_mismatch", detail)
    return rows[first : first + fitted.rows]


def _simulate(
    source: Source,
    window: Panel | None,
    view: RiskModelView,
    assets: Sequence[str],
    paths: int,
    seed: int,
    include_mean: bool,
) -> Simulation:
    assert isinstance(source, FittedModel)
    shocks = window_shocks(source, _window_of(source, window), assets_to_cover(source, assets))
    outlook = Outlook.of(source, shocks, view.whole.horizon, view.scale.convention, include_mean)
    return draw(shocks, outlook, assets, paths, seed)


def risk(
    source: Source,
    positions: Mapping[str, float],
    *,
    confidence: float = 0.99,
    horizon: int | None = None,
    cumulative: bool | None = None,
    annualize: bool = False,
    assets: Sequence[str] | None = None,
    strict: bool = False,
    method: Method = "parametric",
    paths: int | None = None,
    seed: int | None = None,
    bins: int | None = None,
    include_mean: bool = False,
    benchmark: Mapping[str, float] | None = None,
    window: Panel | Frame | None = None,
    units: Units | None = None,
) -> RiskResult:
    """Measure the volatility, value at risk (VaR) and expected shortfall of positions, as `POST .../risk` does.

    For amounts p, the volatility is sqrt(p' H p), and the parametric VaR is that times the `confidence` quantile of the
    returns' distribution. The keywords are the route's fields, which docs/risk.md describes. A simulation needs a fit
    as its `source` and, if that came from `from_bytes`, the rows that it was fitted on as `window`. `units` says what
    the returns were in, where that was only inferred.

    >>> round(risk([[0.0001]], {"asset_1": 1e6}).money["value_at_risk"])
    23263

    Raises:
        InputError: An option is invalid, or names an asset that the forecast lacks.
    """
    request = validated(_RiskRequest, given_among(locals(), "source", "window"), "risk")
    if request.method == "simulation":
        refuse_annualized(request.annualize)
        if not isinstance(source, FittedModel):
            raise InputError(
                "invalid_value", "A simulation needs the fit itself: risk(fitted, positions, horizon=...)."
            )
        request = request.model_copy(update={"cumulative": True})
    view = view_of(source, request)
    if request.units and view.scale.units_are_known and request.units != view.scale.units:
        raise InputError(
            "inconsistent_units", f"The panel's units were given as {view.scale.units}. Leave 'units' out."
        )
    view = replace(view, scale=view.scale.in_units(request.units)) if request.units else view
    found = measure(view, request, partial(_simulate, source, window, view))
    warnings = warnings_about(view, found, request.strict, in_money=True)
    return RiskResult(**vars(found.figures), units=found.units, warnings=warnings, excluded=view.whole.excluded)
