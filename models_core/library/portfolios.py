"""`portfolio` chooses weights, and `risk` measures positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from models_core.data.frames import Frame, to_pandas
from models_core.data.panel import Panel, label
from models_core.data.tables.from_frames import checked_panel
from models_core.data.tables.table import Units
from models_core.data.universe import Exclusion
from models_core.library.sources import Source, ViewOptions, view_of, warnings_about
from models_core.portfolios.figures import ByAsset, PortfolioFigures, RiskFigures
from models_core.portfolios.objectives import refuse_stray_fields, solve
from models_core.portfolios.options import PortfolioOptions, RiskOptions
from models_core.portfolios.risk_methods import measure
from models_core.portfolios.simulation.paths import Outlook, Simulation, draw, refuse_annualized
from models_core.portfolios.simulation.shocks import assets_to_cover, window_shocks
from models_core.results.fitted import FittedModel
from models_core.utils.errors import InputError, Notice
from models_core.utils.options import validated


class _PortfolioRequest(PortfolioOptions, ViewOptions):
    pass


class _RiskRequest(RiskOptions, ViewOptions):
    pass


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
    """This has the figures of the route's answer under the same names, and its `units`, `warnings` and `excluded`."""

    def to_pandas(self) -> Any:
        """Return a frame with a row for each asset: its weight, its part of the volatility, and any trade."""
        return _by_asset({"weight": self.weights, "contribution": self.contributions, "trade": self.trades})


@dataclass(frozen=True)
class RiskResult(_Remarks, RiskFigures):
    """This has the figures of the route's answer under the same names, and its `units`, `warnings` and `excluded`."""

    def to_pandas(self) -> Any:
        """Return a frame with a row for each asset, and its part of each of the three measures."""
        tails = self.value_at_risk_contributions, self.expected_shortfall_contributions
        names = "volatility", "value_at_risk", "expected_shortfall"
        return _by_asset(dict(zip(names, (self.contributions, *tails), strict=True)))


def portfolio(source: Source, objective: str = "min_variance", **options: Any) -> PortfolioResult:
    """Choose weights under a forecast, as `POST /v1/models/{name}/portfolio` does.

    For example, `portfolio(fitted, long_only=True, bounds={"TLT": [0.1, 0.5]}, horizon=21, cumulative=True)`.

    Args:
        source: A fit, a forecast, or a covariance matrix as an array or a labelled frame.
        objective: `min_variance`, `target_return`, `hedge`, `risk_parity` or `min_tracking_error`.
        **options: The route's other fields, which docs/risk.md describes. The forecast is chosen by `horizon`,
            `cumulative`, `annualize`, `assets` and `strict`. The limits are `long_only`, `min_weight`, `max_weight`,
            `bounds`, `groups`, `max_gross` and `max_turnover`. The objectives take `target_return`, `expected_returns`,
            `risk_free_rate`, `positions`, `instruments`, `budgets`, `current` and `benchmark`. Whatever is given by
            asset may be a dictionary or a pandas series.

    Returns:
        The weights by asset, their volatility in the units of the returns, and the objective's own figures.

    Raises:
        InputError: An option is unknown or invalid, names an asset that the forecast lacks, or conflicts with another.
    """
    request = validated(_PortfolioRequest, {"objective": objective, **options}, "portfolio")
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
    source: Source, window: Panel | None, horizon: int, assets: Sequence[str], paths: int, seed: int, include_mean: bool
) -> Simulation:
    assert isinstance(source, FittedModel)
    shocks = window_shocks(source, _window_of(source, window), assets_to_cover(source, assets))
    outlook = Outlook.of(source, shocks, horizon, source._scale_of_returns().convention, include_mean)
    return draw(shocks, outlook, assets, paths, seed)


def risk(
    source: Source, positions: Mapping[str, float], *, window: Panel | Frame | None = None, **options: Any
) -> RiskResult:
    """Measure the volatility, value at risk and expected shortfall of positions, as `POST .../risk` does.

    For example, `risk(fitted, {"SPY": 1e6, "TLT": -4e5}, method="simulation", horizon=10).money`.

    Args:
        source: A fit or, for the parametric method, also a forecast or a covariance matrix.
        positions: The amount held of each asset, in one currency, as a dictionary or a pandas series.
        window: The rows that the model was fitted on. Only a simulation from `FittedModel.from_bytes` needs them.
        **options: The route's other fields, which docs/risk.md describes: `confidence`, `method`, `paths`, `seed`,
            `include_mean`, `benchmark`, `horizon`, `cumulative`, `annualize`, `assets` and `strict`.

    Returns:
        The measures, and each asset's part of them. `money` has the measures in the currency of the positions, whatever
        the units of the returns.

    Raises:
        InputError: An option is unknown or invalid, or names an asset that the forecast lacks.
    """
    request = validated(_RiskRequest, {"positions": positions, **options}, "risk")
    if request.method == "simulation":
        refuse_annualized(request.annualize)
        if not isinstance(source, FittedModel):
            raise InputError(
                "invalid_value", "A simulation needs the fit itself: risk(fitted, positions, horizon=...)."
            )
        request = request.model_copy(update={"cumulative": True})
    view = view_of(source, request)
    found = measure(view, request, partial(_simulate, source, window, request.horizon))
    warnings = warnings_about(view, found, request.strict, in_money=True)
    return RiskResult(**vars(found.figures), units=found.units, warnings=warnings, excluded=view.whole.excluded)
