"""Portfolios and risk under a served forecast."""

from typing import Any

from app.context import Context, Json
from app.forecasts.serving import View, optimism, served
from app.forecasts.state import Moment, State
from app.panels.reading import as_documents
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

_OWN_FIELDS = {
    "min_variance": (),
    "target_return": ("target_return", "expected_returns", "risk_free_rate"),
    "hedge": ("positions", "instruments"),
    "risk_parity": ("budgets",),
}


def _limits(request: Json) -> WeightLimits:
    return WeightLimits(
        request["long_only"],
        Bounds(request["min_weight"], request["max_weight"]),
        {asset: Bounds(**span) for asset, span in request["bounds"].items()},
        [Group(group["assets"], Bounds(group["min"], group["max"]), group["name"]) for group in request["groups"]],
        request["max_gross"],
    )


def _periods(state: State, view: View) -> float:
    """How many periods' mean the forecast spans."""
    return state.panel.layout.periods_per_year if view.annualize else view.horizon if view.cumulative else 1


def _required(request: Json, name: str) -> Any:
    if request[name] is None:
        raise InputError("missing_field", f"The objective '{request['objective']}' needs '{name}'.")
    return request[name]


def _target_return(request: Json, forecast: Forecast, mean: Vector, notices: list[Notice]) -> tuple[Portfolio, Json]:
    _required(request, "target_return")
    if request["expected_returns"] is None and mean.any():
        notices.append(Notice("fitted_means", "Expected returns are the fit's means, which are very imprecise."))
    else:
        mean = as_complete_vector(_required(request, "expected_returns"), forecast.assets, "expected_returns")
    target, free = request["target_return"], request["risk_free_rate"]
    found, lent = target_return(forecast, mean, target, free, _limits(request))
    return found, {"expected_return": target, "risk_free_weight": lent}


def portfolio(context: Context, *, name: str, moment: Moment, view: View, request: Json) -> Json:
    objective, notices, extra = request["objective"], list[Notice](), dict[str, Any]()
    for owner, own in _OWN_FIELDS.items():
        if owner != objective and (stray := [field for field in own if request[field] is not None]):
            raise InputError("invalid_value", f"'{stray[0]}' goes with the objective '{owner}', not '{objective}'.")
    state, forecast, heading = served(context, name, moment, view)
    if objective == "min_variance":
        found = minimum_variance_within(forecast, _limits(request))
    elif objective == "risk_parity":
        found = risk_parity(forecast, request["budgets"], _limits(request))
    elif objective == "hedge":
        hedged = hedge(forecast, _required(request, "positions"), request["instruments"], _limits(request))
        found = hedged.portfolio
        extra = {
            "hedge_ratios": hedged.ratios,
            "betas": hedged.betas,
            "unhedged_volatility": hedged.unhedged_volatility,
        }
    else:
        mean = state.fitted.mean[positions(forecast.assets, state.fitted.assets)] * _periods(state, view)
        found, extra = _target_return(request, forecast, mean, notices)
    doubts = [] if objective == "risk_parity" else optimism(state.fitted, forecast)
    return heading | {
        "objective": objective,
        "weights": found.weights,
        "volatility": found.volatility,
        "gross_exposure": found.gross_exposure,
        "contributions": volatility_contributions(forecast, found.weights),
        **extra,
        "warnings": heading["warnings"] + as_documents(notices) + doubts,
    }


def risk(
    context: Context, *, name: str, moment: Moment, view: View, amounts: Json, confidence: float, include_mean: bool
) -> Json:
    state, forecast, heading = served(context, name, moment, view)
    assets, dof, notices = forecast.assets, state.fitted.dof, []
    mean = state.fitted.mean[positions(assets, state.fitted.assets)] * _periods(state, view) * include_mean
    parts = vars(position_risk(forecast, amounts, confidence, dof, mean))
    if view.horizon > 1 or view.annualize:
        detail = "The tail has the shape of one period's, scaled to this covariance. The true one may be heavier."
        notices.append(Notice("tail_approximated", detail))
    totals = {measure: values.total for measure, values in parts.items()}
    return heading | {
        "confidence": confidence,
        "distribution": "normal" if dof is None else "t",
        "dof": dof,
        **totals,
        "money": {measure: total / UNIT_SIZE[state.panel.layout.units] for measure, total in totals.items()},
        "contributions": parts["volatility"].contributions,
        "value_at_risk_contributions": parts["value_at_risk"].contributions,
        "expected_shortfall_contributions": parts["expected_shortfall"].contributions,
        "warnings": heading["warnings"] + as_documents(notices),
    }
