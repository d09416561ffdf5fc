"""`portfolio` chooses weights, `risk` measures holdings, and `stress` shocks them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeVar

from numpy.typing import ArrayLike

from models_core.data.frames import Frame, records_of, to_pandas
from models_core.data.freshness import about_age, refuse_strictly
from models_core.data.panel import Panel
from models_core.data.tables.continuing import inferred_scale
from models_core.data.tables.table import Units
from models_core.data.universe import Exclusion
from models_core.library.windows import fit_as_of, window_of
from models_core.portfolios.figures import ByAsset, Computed, PortfolioFigures, RiskFigures, StressFigures
from models_core.portfolios.measuring import Earlier, measure
from models_core.portfolios.objectives import refuse_stray_fields, solve
from models_core.portfolios.options import (
    CompareTo,
    HorizonOptions,
    Method,
    Objective,
    PortfolioOptions,
    RiskOptions,
    StressOptions,
    describes_holding,
)
from models_core.portfolios.stress import stress_test
from models_core.portfolios.tables import RiskTable, explanation_table, parts_by_asset
from models_core.portfolios.view import RiskModelView
from models_core.portfolios.window import Window
from models_core.results.announced import Announcement
from models_core.results.fitted import FittedModel
from models_core.results.forecast import Forecast, as_forecast
from models_core.utils.errors import InputError, Notice
from models_core.utils.options import given_among, validated

_Request = TypeVar("_Request")
Holdings = Frame | Sequence[Mapping[str, Any]]
Source = FittedModel | Forecast | Frame | ArrayLike


class ViewOptions(HorizonOptions):
    """Which forecast a function rests on."""

    assets: list[str] | None = None


def view_of(source: Source, options: ViewOptions, of_book: bool = False) -> RiskModelView:
    """Return the forecast that the options ask of a fit, or the one that was given.

    Raises:
        InputError: The options ask a forecast or a matrix for another horizon than its own.
    """
    if isinstance(source, FittedModel):
        horizon = source.periods_until(options.until) if options.until else options.horizon
        whole, holding = (
            source.forecast(horizon, cumulative=options.cumulative),
            describes_holding(horizon, options.annualize, of_book),
        )
        return RiskModelView(
            whole, source._scale_of_returns(), options.assets, options.annualize, holding, currency=options.currency
        )
    whole, assets = as_forecast(source), options.assets
    if options.until:
        raise InputError(
            "invalid_value", "This forecast has its horizon. For 'until', give the fit itself in its place."
        )
    for name in ("horizon", "cumulative"):
        if name in options.model_fields_set and getattr(options, name) != getattr(whole, name):
            detail = f"This forecast was made with {name}={getattr(whole, name)}."
            raise InputError("invalid_value", f"{detail} For another, give the fit itself in its place.")
    currency = options.currency or (whole.currency if whole._converted else None)
    if whole._converted:
        whole, assets = whole._converted.local, assets or (list(whole.assets) if whole._is_part else None)
    scale = whole._origin.fitted._return_scale if whole._origin else None
    scale = scale or inferred_scale(whole.assets, whole.volatility / (whole.horizon if whole.cumulative else 1) ** 0.5)
    holding = describes_holding(options.horizon, options.annualize, of_book=False)
    return RiskModelView(whole, scale, assets, options.annualize, holding, currency=currency)


def warnings_about(found: Computed[Any], strict: bool) -> tuple[Notice, ...]:
    """Return the warnings of some figures, with those about the forecast and the data that bear on them.

    Raises:
        InputError: The request is `strict`, and a finding is fresh or the data are stale.
    """
    view, forecast = found.view, found.view.forecast
    in_money = not isinstance(found.figures, PortfolioFigures) or found.figures.objective == "hedge"
    assumed = {"units_inferred": in_money, "periods_assumed": view.annualize}
    held = set(
        forecast.sources(view.held or (*forecast.assets, *(one.asset for one in forecast.excluded if not view.assets)))
    )
    inherited = [one for one in forecast.warnings_about(held) if one.assets is None or held & set(one.assets)]
    if strict:
        refuse_strictly([*inherited, *about_age(forecast.as_of, view.scale)])
    return tuple(dict.fromkeys((*found.notices, *inherited, *(one for one in view.scale.assumed if assumed[one.code]))))


class _PortfolioRequest(PortfolioOptions, ViewOptions):
    pass


class _RiskRequest(RiskOptions, ViewOptions):
    units: Units | None = None


class _StressRequest(StressOptions, ViewOptions):
    pass


def _with_lines(given: Mapping[str, Any]) -> dict[str, Any]:
    lines = given.get("holdings")
    return {**given} if lines is None else {**given, "holdings": records_of(lines, "holdings", "asset")}


def _request(kind: type[_Request], arguments: Mapping[str, Any], function: str) -> _Request:
    given = _with_lines(given_among(arguments, "source", "window"))
    if isinstance(then := given.get("compare_to"), Mapping):
        given["compare_to"] = _with_lines(then)
    return validated(kind, given, function)


def _by_asset(columns: Mapping[str, ByAsset | None]) -> Any:
    given = {name: values for name, values in columns.items() if values is not None}
    assets = list(dict.fromkeys(asset for values in given.values() for asset in values))
    return to_pandas({name: [values.get(asset, 0.0) for asset in assets] for name, values in given.items()}, assets)


@dataclass(frozen=True)
class _Remarks:
    units: Units = field(kw_only=True)
    warnings: tuple[Notice, ...] = field(kw_only=True)
    excluded: tuple[Exclusion, ...] = field(kw_only=True)
    announcements: tuple[Announcement, ...] = field(kw_only=True)


def _remarks(found: Computed[Any], warnings: tuple[Notice, ...], covering: Forecast) -> dict[str, Any]:
    forecast, held = found.view.forecast, found.view.held
    announcements = forecast.announcements_of(forecast.assets if held is None else held)
    return vars(_Remarks(units=found.units, warnings=warnings, excluded=covering.excluded, announcements=announcements))


@dataclass(frozen=True)
class PortfolioResult(_Remarks, PortfolioFigures):
    """The figures of the route's answer under the same names, and its `units`, `warnings` and other remarks."""

    def to_pandas(self) -> Any:
        """Return a frame with a row for each asset: its weight, its part of the volatility, and any trade."""
        return _by_asset({"weight": self.weights, "contribution": self.contributions, "trade": self.trades})


@dataclass(frozen=True)
class RiskResult(_Remarks, RiskFigures):
    """The figures of the route's answer under the same names, and its `units`, `warnings` and other remarks."""

    def to_pandas(self, table: RiskTable = "assets") -> Any:
        """Return each asset's part of each measure as a frame, or `groups`, an `attribution` or the `change`."""
        return _by_asset(parts_by_asset(self)) if table == "assets" else to_pandas(explanation_table(self, table), None)


@dataclass(frozen=True)
class StressResult(_Remarks, StressFigures):
    """The figures of the route's answer under the same names, and its `units`, `warnings` and other remarks."""

    def to_pandas(self) -> Any:
        """Return a frame with a row for each asset: its return, and its part of any profit."""
        frame = _by_asset({"return": self.returns, "contribution": self.contributions})
        return frame.assign(**{"return": frame.index.map(self.returns)})  # Cash, which only contributes, has none.


def portfolio(
    source: Source,
    objective: Objective = "min_variance",
    *,
    horizon: int | None = None,
    cumulative: bool | None = None,
    annualize: bool = False,
    assets: Sequence[str] | None = None,
    strict: bool = False,
    until: object = None,
    currency: str | None = None,
    long_only: bool = False,
    min_weight: float | None = None,
    max_weight: float | None = None,
    bounds: Mapping[str, Sequence[float | None] | Mapping[str, float]] | None = None,
    groups: Sequence[Mapping[str, Any]] | None = None,
    net: Sequence[float | None] | Mapping[str, float] | None = None,
    exposure_limits: Mapping[str, Sequence[float | None] | Mapping[str, float]] | None = None,
    max_gross: float | None = None,
    current: Mapping[str, float] | None = None,
    max_turnover: float | None = None,
    target_return: float | None = None,
    expected_returns: Mapping[str, float] | None = None,
    risk_free_rate: float | None = None,
    positions: Mapping[str, float] | None = None,
    holdings: Holdings | None = None,
    uncovered: Literal["refuse", "skip"] = "refuse",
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
    request = _request(_PortfolioRequest, locals(), "portfolio")
    refuse_stray_fields(request)
    view = view_of(source, request, of_book=True)
    whole = view.whole
    found = solve(view, request, (*(view.fitted or whole).assets, *(one.asset for one in whole.excluded)))
    warnings = warnings_about(found, request.strict)
    return PortfolioResult(**vars(found.figures), **_remarks(found, warnings, found.view.forecast))


def _earlier(view: RiskModelView, window: Window | None, then: CompareTo | None) -> Earlier | None:
    if then is None:
        return None
    if window is None:
        raise InputError("invalid_value", "'compare_to' needs a fit, and not a matrix: risk(fitted, positions).")
    fitted, notices = fit_as_of(window, then.as_of)
    whole = fitted.forecast(view.whole.horizon, cumulative=view.whole.cumulative)
    return Earlier(replace(view, whole=whole), replace(window, fitted=fitted), notices)


def risk(
    source: Source,
    positions: Mapping[str, float] | None = None,
    *,
    holdings: Holdings | None = None,
    currency: str | None = None,
    uncovered: Literal["refuse", "skip"] = "refuse",
    by: Sequence[str] | None = None,
    factors: Mapping[str, Sequence[str]] | None = None,
    compare_to: Mapping[str, Any] | None = None,
    until: object = None,
    confidence: float = 0.99,
    horizon: int | None = None,
    cumulative: bool | None = None,
    annualize: bool = False,
    assets: Sequence[str] | None = None,
    strict: bool = False,
    method: Method | None = None,
    period: Sequence[object] | None = None,
    paths: int | None = None,
    seed: int | None = None,
    bins: int | None = None,
    include_mean: bool = False,
    benchmark: Mapping[str, float] | None = None,
    window: Panel | Frame | None = None,
    units: Units | None = None,
) -> RiskResult:
    """Measure the volatility, value at risk (VaR) and expected shortfall of positions, as `POST .../risk` does.

    Every amount is money, and `horizon` is the holding period. The keywords are the route's fields, which docs/risk.md
    describes. Risk is simulated where that can serve. That needs a fit or its forecast as the `source` and, if the fit
    came from `from_bytes`, the rows that it was fitted on as `window`. That panel may have other rows too, for a
    `period` or a `compare_to` outside the fit's. `units` says what the returns were in, where that was only inferred.

    >>> round(risk([[0.0001]], {"asset_1": 1e6}).value_at_risk)
    22995

    Raises:
        InputError: An option is invalid, or names an asset that the forecast lacks.
    """
    request = _request(_RiskRequest, locals(), "risk")
    view = view_of(source, request)
    if request.units and view.scale.units_are_known and request.units != view.scale.units:
        raise InputError(
            "inconsistent_units", f"The panel's units were given as {view.scale.units}. Leave 'units' out."
        )
    view = replace(view, scale=view.scale.in_units(request.units)) if request.units else view
    rows = window_of(view.fitted, window)
    found = measure(view, request, rows, _earlier(view, rows, request.compare_to))
    warnings = warnings_about(found, request.strict)
    return RiskResult(**vars(found.figures), **_remarks(found, warnings, found.view.whole))


def stress(
    source: Source,
    shocks: Mapping[str, float] | None = None,
    positions: Mapping[str, float] | None = None,
    *,
    period: Sequence[object] | None = None,
    holdings: Holdings | None = None,
    currency: str | None = None,
    uncovered: Literal["refuse", "skip"] = "refuse",
    horizon: int | None = None,
    until: object = None,
    cumulative: bool | None = None,
    assets: Sequence[str] | None = None,
    strict: bool = False,
    window: Panel | Frame | None = None,
) -> StressResult:
    """Give each asset's expected return, and the profit of any holdings, under some shocks, as `POST .../stress` does.

    The others get the conditional normal mean H21 H11^-1 x of the shocks x. A `period` is replayed in their place, from
    the fit's rows or from a `window` that holds those and more. The keywords are the route's fields.

    >>> round(stress([[0.0001, 0.00005], [0.00005, 0.0001]], {"asset_1": -0.19}).returns["asset_2"], 9)
    -0.1

    Raises:
        InputError: An option is invalid, or names an asset that the forecast lacks.
    """
    request = _request(_StressRequest, locals(), "stress")
    view = view_of(source, request, of_book=True)
    found = stress_test(view, request, window_of(view.fitted, window))
    warnings = warnings_about(found, request.strict)
    return StressResult(**vars(found.figures), **_remarks(found, warnings, found.view.whole))
