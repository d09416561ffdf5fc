"""Portfolios and risk under a served forecast. The mathematics is in `models_core.portfolio`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import PortfolioRequest, RiskRequest
from app.forecasts.serving import ServedModel
from app.forecasts.warnings import about_optimism
from app.table import UNIT_SIZE
from models_core import Forecast, InputError, Notice, Portfolio
from models_core.arrays import Vector
from models_core.panel import positions
from models_core.portfolio.hedging import hedge
from models_core.portfolio.labels import as_complete_vector
from models_core.portfolio.limits import Bounds, Group, WeightLimits
from models_core.portfolio.risk import position_risk, volatility_contributions
from models_core.portfolio.risk_parity import risk_parity
from models_core.portfolio.weights import minimum_variance_within, target_return
from models_core.universe import refuse_excluded

_Value = TypeVar("_Value")
_OWN_FIELDS = {
    "min_variance": (),
    "target_return": ("target_return", "expected_returns", "risk_free_rate"),
    "hedge": ("positions", "instruments"),
    "risk_parity": ("budgets",),
}


def _refuse_stray_fields(request: PortfolioRequest) -> None:
    objective = request.objective
    for owner, own in _OWN_FIELDS.items():
        if owner != objective and (stray := [field for field in own if getattr(request, field) is not None]):
            raise InputError("invalid_value", f"'{stray[0]}' goes with the objective '{owner}', not '{objective}'.")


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
    )


def _fitted_means(served: ServedModel, forecast: Forecast) -> Vector:
    """Return the fit's mean returns over the forecast's horizon."""
    fitted = served.state.fitted
    return fitted.mean[positions(forecast.assets, fitted.assets)] * served.view.periods(served.state.panel.layout)


def _expected_returns(
    served: ServedModel, forecast: Forecast, request: PortfolioRequest, notices: list[Notice]
) -> Vector:
    if request.expected_returns is None and (means := _fitted_means(served, forecast)).any():
        notices.append(Notice("fitted_means", "Expected returns are the fit's means, which are very imprecise."))
        return means
    given = _required(request, "expected_returns", request.expected_returns)
    return as_complete_vector(_covered(forecast, given), forecast.assets, "expected_returns")


def solve_portfolio(context: Context, name: str, request: PortfolioRequest) -> responses.Portfolio:
    _refuse_stray_fields(request)
    served = ServedModel.find(context, name, request)
    forecast = served.forecast()
    with served.state.doubts.explaining_exclusions():
        limits = _limits(request, forecast)
    held = [*(request.positions or ()), *request.instruments] if request.instruments else None
    notices = [] if request.objective == "risk_parity" else about_optimism(served.state.fitted, forecast)

    def answer(found: Portfolio) -> responses.Portfolio:
        return responses.Portfolio(
            **vars(served.heading(forecast, notices, held)),
            objective=request.objective,
            weights=found.weights,
            volatility=found.volatility,
            expected_volatility=found.expected_volatility,
            gross_exposure=found.gross_exposure,
            contributions=volatility_contributions(forecast, found.weights),
        )

    match request.objective:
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


def measure_risk(context: Context, name: str, request: RiskRequest) -> responses.Risk:
    served = ServedModel.find(context, name, request)
    forecast, dof, notices = served.forecast(), served.state.fitted.dof, []
    with served.state.doubts.explaining_exclusions():
        refuse_excluded(list(request.positions), forecast.excluded)
    mean = _fitted_means(served, forecast) * request.include_mean
    risk = position_risk(forecast, request.positions, request.confidence, dof, mean)
    if request.horizon > 1 or request.annualize:
        detail = "The tail has the shape of one period's, scaled to this covariance. The true one may be heavier."
        notices.append(Notice("tail_approximated", detail))
    unit = UNIT_SIZE[served.state.panel.layout.units]
    return responses.Risk(
        **vars(served.heading(forecast, notices, [asset for asset, amount in request.positions.items() if amount])),
        confidence=request.confidence,
        distribution="normal" if dof is None else "t",
        dof=dof,
        volatility=risk.volatility.total,
        value_at_risk=risk.value_at_risk.total,
        expected_shortfall=risk.expected_shortfall.total,
        money={name: measure.total / unit for name, measure in vars(risk).items()},
        contributions=risk.volatility.contributions,
        value_at_risk_contributions=risk.value_at_risk.contributions,
        expected_shortfall_contributions=risk.expected_shortfall.contributions,
    )
