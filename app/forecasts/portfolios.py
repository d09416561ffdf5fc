"""Portfolios under a served forecast. The mathematics is in `models_core.portfolios`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from app import costs
from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import PortfolioRequest
from app.forecasts.serving import ServedModel
from app.forecasts.warnings import about_optimism, about_sum
from models_core import Forecast, InputError, Notice, Portfolio
from models_core.arrays import Vector
from models_core.errors import listing
from models_core.panel import positions
from models_core.portfolios.hedging import hedge
from models_core.portfolios.labels import as_complete_vector
from models_core.portfolios.limits import Bounds, Group, WeightLimits
from models_core.portfolios.risk import volatility_contributions
from models_core.portfolios.risk_parity import risk_parity
from models_core.portfolios.weights import (
    minimum_tracking_error,
    minimum_variance_within,
    target_return,
    tracking_error,
)
from models_core.universe import refuse_excluded

_Value = TypeVar("_Value")
_OWN_FIELDS = {
    "target_return": ("target_return", "expected_returns", "risk_free_rate"),
    "hedge": ("positions", "instruments"),
    "risk_parity": ("budgets",),
}


def _refuse_stray_fields(request: PortfolioRequest) -> None:
    objective = request.objective
    for owner, own in _OWN_FIELDS.items():
        if owner != objective and (stray := [field for field in own if getattr(request, field) is not None]):
            raise InputError("invalid_value", f"'{stray[0]}' goes with the objective '{owner}', not '{objective}'.")
    if request.max_turnover is not None and request.current is None:
        raise InputError("missing_field", "'max_turnover' needs 'current', the weights that are now held.")


def _required(request: PortfolioRequest, name: str, value: _Value | None) -> _Value:
    if value is None:
        raise InputError("missing_field", f"The objective '{request.objective}' needs '{name}'.")
    return value


def _covered(forecast: Forecast, given: Mapping[str, _Value]) -> dict[str, _Value]:
    """Leave out the excluded assets, so that standing inputs keep working when an asset leaves the book."""
    excluded = {one.asset for one in forecast.excluded}
    return {asset: value for asset, value in given.items() if asset not in excluded}


def _limits(request: PortfolioRequest, forecast: Forecast) -> WeightLimits:
    """An excluded asset has a weight of zero, so only a bound that forbids zero is refused."""
    held = [asset for asset, span in request.bounds.items() if (span.min or 0) > 0 or (span.max or 0) < 0]
    refuse_excluded([*held, *(request.positions or ()), *(request.instruments or ())], forecast.excluded)
    groups = [
        Group(
            list(_covered(forecast, dict.fromkeys(group.assets))),
            Bounds(group.min, group.max),
            group.name or f"the sum of {'+'.join(group.assets)}",
        )
        for group in request.groups
    ]
    return WeightLimits(
        long_only=request.long_only,
        every_weight=Bounds(request.min_weight, request.max_weight),
        by_asset={asset: Bounds(span.min, span.max) for asset, span in _covered(forecast, request.bounds).items()},
        groups=groups,
        max_gross=request.max_gross,
        current=request.current or {},
        max_turnover=request.max_turnover,
    )


def _forced_sales(forecast: Forecast, current: Mapping[str, float]) -> list[Notice]:
    """Name what is held, but can have no weight under this forecast."""
    reasons: dict[str, str] = {one.asset: one.reason for one in forecast.excluded}
    chosen = set(forecast.assets)
    if not (sold := tuple(asset for asset, weight in current.items() if weight and asset not in chosen)):
        return []
    names = listing(f"{asset} ({reasons.get(asset, 'not in assets')})" for asset in sold)
    detail = (
        f"These are held, but the forecast does not cover them: {names}. The trades close them, which counts as "
        "turnover. Check that they can be traded."
    )
    return [Notice("held_not_covered", detail, sold)]


def _trades(weights: Mapping[str, float], current: Mapping[str, float]) -> dict[str, float]:
    assets = (*weights, *(asset for asset, weight in current.items() if weight))
    return {asset: weights.get(asset, 0.0) - current.get(asset, 0.0) for asset in assets}


def _expected_returns(
    served: ServedModel, forecast: Forecast, request: PortfolioRequest, notices: list[Notice]
) -> Vector:
    if request.expected_returns is None and (means := served.mean_returns(forecast)).any():
        notices.append(Notice("fitted_means", "Expected returns are the fit's means, which are very imprecise."))
        return means
    given = _required(request, "expected_returns", request.expected_returns)
    return as_complete_vector(_covered(forecast, given), forecast.assets, "expected_returns")


def solve_portfolio(context: Context, name: str, request: PortfolioRequest) -> responses.Portfolio:
    _refuse_stray_fields(request)
    served = ServedModel.find(context, name, request)
    doubled = request.max_gross is not None or request.max_turnover is not None
    costs.admit(costs.of_program(served.state.fitted, served.asset_count, doubled))
    forecast = served.forecast()
    with served.state.doubts.explaining_exclusions():
        limits = _limits(request, forecast)
    held = [*(request.positions or ()), *request.instruments] if request.instruments else None
    notices = [] if request.objective == "risk_parity" else about_optimism(served.state.fitted, forecast)
    if request.current:
        positions(list(request.current), (*served.state.fitted.assets, *served.state.panel.layout.assets))
        notices += _forced_sales(forecast, request.current)
        notices += [] if request.objective == "hedge" else about_sum("current", request.current)
    benchmark = {asset: weight for asset, weight in (request.benchmark or {}).items() if weight}
    notices += about_sum("benchmark", request.benchmark)
    wider = served.covering(forecast, benchmark)
    if benchmark:
        held = [*(held or forecast.assets), *benchmark]

    def answer(found: Portfolio) -> responses.Portfolio:
        trades = None if request.current is None else _trades(found.weights, request.current)
        return responses.Portfolio(
            **vars(served.heading(forecast, notices, held)),
            objective=request.objective,
            weights=found.weights,
            volatility=found.volatility,
            expected_volatility=found.expected_volatility,
            gross_exposure=found.gross_exposure,
            contributions=volatility_contributions(forecast, found.weights),
            trades=trades,
            turnover=None if trades is None else sum(map(abs, trades.values())),
            tracking_error=tracking_error(wider, found.weights, benchmark) if request.benchmark else None,
        )

    match request.objective:
        case "min_tracking_error":
            _required(request, "benchmark", request.benchmark)
            return answer(minimum_tracking_error(wider, forecast.assets, benchmark, limits))
        case "min_variance":
            return answer(minimum_variance_within(forecast, limits))
        case "risk_parity":
            return answer(risk_parity(forecast, request.budgets and _covered(forecast, request.budgets), limits))
        case "hedge":
            hedged = hedge(forecast, _required(request, "positions", request.positions), request.instruments, limits)
            return replace(
                answer(hedged.portfolio),
                hedge_ratios=hedged.ratios,
                betas=hedged.betas,
                unhedged_volatility=hedged.unhedged_volatility,
            )
        case "target_return":
            target = _required(request, "target_return", request.target_return)
            expected = _expected_returns(served, forecast, request, notices)
            found, lent = target_return(forecast, expected, target, request.risk_free_rate, limits)
            return replace(answer(found), expected_return=target, risk_free_weight=lent)
