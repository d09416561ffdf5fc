"""Portfolios and risk under a served forecast."""

from collections.abc import Mapping, Sequence

import numpy as np

from app.services.context import Context, Json
from app.services.forecasts import View, optimism, served
from app.services.panels import as_documents
from app.services.states import Moment, State
from app.table import UNIT_SIZE
from models_core import Forecast, InputError, Notice, Portfolio
from models_core.arrays import Vector, diagonal
from models_core.errors import listing
from models_core.panel import positions
from models_core.portfolio.program import FAR, Limit, fully_invested, least_variance
from models_core.portfolio.risk import contributions, volatility_parts
from models_core.portfolio.weights import return_limits, risk_parity, weight_bounds

_OWN_FIELDS = {
    "min_variance": (),
    "target_return": ("target_return", "expected_returns", "risk_free_rate"),
    "hedge": ("positions", "instruments"),
    "risk_parity": ("budgets",),
}


def _vector(given: Mapping[str, float], assets: Sequence[str], whole: str | None = None) -> Vector:
    """Assets that are left out are zero, unless the field is named as one that must be `whole`."""
    vector = np.zeros(len(assets))
    vector[positions(list(given), assets)] = list(given.values())
    if whole and (absent := [asset for asset in assets if asset not in given]):
        raise InputError(
            "missing_field", f"'{whole}' lacks {listing(absent)}. Give all the assets, or choose 'assets'."
        )
    return vector


def _by_asset(assets: Sequence[str], values: Vector) -> dict[str, float]:
    return dict(zip(assets, values.tolist(), strict=True))


def _limits(request: Json, assets: Sequence[str]) -> list[Limit]:
    def within(name: str, members: Sequence[str], span: Json, each: bool) -> Limit:
        lower, upper = (far if span[side] is None else span[side] for side, far in (("min", -FAR), ("max", FAR)))
        words = " and ".join(f"{side} {span[side]:g}" for side in ("min", "max") if span[side] is not None)
        row = _vector(dict.fromkeys(members, 1.0), assets)
        if each:
            return Limit(f"{words} for {name}", None, np.where(row, lower, -FAR), np.where(row, upper, FAR))
        return Limit(f"{words} for {name}", row, lower, upper)

    limits = [Limit("long_only", None, 0.0)] if request["long_only"] else []
    limits.append(within("every weight", assets, {"min": request["min_weight"], "max": request["max_weight"]}, True))
    limits += [within(asset, [asset], span, True) for asset, span in request["bounds"].items()]
    limits += [
        within(g["name"] or f"the sum of {'+'.join(g['assets'])}", g["assets"], g, False) for g in request["groups"]
    ]
    if request["max_gross"] is not None:
        limits.append(Limit(f"max_gross {request['max_gross']:g}", None, upper=request["max_gross"], gross=True))
    return limits


def _periods(state: State, view: View) -> float:
    """How many periods' mean the forecast spans."""
    return state.panel.layout.periods_per_year if view.annualize else view.horizon if view.cumulative else 1


def _required(request: Json, name: str) -> Json:
    if request[name] is None:
        raise InputError("missing_field", f"The objective '{request['objective']}' needs '{name}'.")
    return request[name]


def _target_return(request: Json, forecast: Forecast, mean: Vector, notices: list[Notice]) -> tuple[Vector, Json]:
    _required(request, "target_return")
    if request["expected_returns"] is None and mean.any():
        notices.append(Notice("fitted_means", "Expected returns are the fit's means, which are very imprecise."))
    else:
        mean = _vector(_required(request, "expected_returns"), forecast.assets, "expected_returns")
    target, free = request["target_return"], request["risk_free_rate"]
    weights = least_variance(forecast.covariance, return_limits(mean, target, free) + _limits(request, forecast.assets))
    return weights, {"expected_return": target, "risk_free_weight": 0.0 if free is None else float(1 - weights.sum())}


def _hedge(request: Json, forecast: Forecast) -> tuple[Vector, Json]:
    """The limits bind what is traded in the instruments."""
    matrix, held = forecast.covariance, _vector(_required(request, "positions"), forecast.assets)
    names = request["instruments"] or [asset for asset in forecast.assets if asset not in request["positions"]]
    if not names:
        raise InputError("missing_field", "Every asset is in 'positions', so name the 'instruments' to hedge with.")
    index, size = positions(names, forecast.assets), np.abs(held).max() or 1.0
    exposure = (matrix @ held)[index]
    limits = [limit.divided(size) for limit in _limits(request, names)]
    trades = size * least_variance(matrix[np.ix_(index, index)], limits, exposure / size)
    return held + _vector(_by_asset(names, trades), forecast.assets), {
        "hedge_ratios": _by_asset(names, 0.0 - trades),
        "betas": _by_asset(names, exposure / diagonal(matrix)[index]),
        "unhedged_volatility": Portfolio.of(forecast, held).volatility,
    }


def portfolio(context: Context, *, name: str, moment: Moment, view: View, request: Json) -> Json:
    objective, notices, extra = request["objective"], list[Notice](), dict[str, float]()
    for owner, own in _OWN_FIELDS.items():
        if owner != objective and (stray := [field for field in own if request[field] is not None]):
            raise InputError("invalid_value", f"'{stray[0]}' goes with the objective '{owner}', not '{objective}'.")
    state, forecast, heading = served(context, name, moment, view)
    assets, matrix = forecast.assets, forecast.covariance
    if objective == "min_variance":
        weight_bounds(len(assets), request["long_only"], request["min_weight"], request["max_weight"])
        weights = least_variance(matrix, [fully_invested(len(assets)), *_limits(request, assets)])
    elif objective == "risk_parity":
        budgets = _vector(request["budgets"] or dict.fromkeys(assets, 1.0), assets, "budgets")
        weights = risk_parity(matrix, budgets, _limits(request, assets))
    elif objective == "hedge":
        weights, extra = _hedge(request, forecast)
    else:
        mean = state.fitted.mean[positions(assets, state.fitted.assets)] * _periods(state, view)
        weights, extra = _target_return(request, forecast, mean, notices)
    found = Portfolio.of(forecast, weights)
    doubts = [] if objective == "risk_parity" else optimism(state.fitted, forecast)
    return heading | {
        "objective": objective,
        "weights": found.weights,
        "volatility": found.volatility,
        "gross_exposure": float(np.abs(weights).sum()),
        "contributions": _by_asset(assets, volatility_parts(matrix, weights)),
        **extra,
        "warnings": heading["warnings"] + as_documents(notices) + doubts,
    }


def risk(
    context: Context, *, name: str, moment: Moment, view: View, amounts: Json, confidence: float, include_mean: bool
) -> Json:
    state, forecast, heading = served(context, name, moment, view)
    assets, dof, notices = forecast.assets, state.fitted.dof, []
    mean = state.fitted.mean[positions(assets, state.fitted.assets)] * _periods(state, view) * include_mean
    parts = contributions(forecast.covariance, _vector(amounts, assets), confidence, dof, mean)
    if view.horizon > 1 or view.annualize:
        detail = "The tail has the shape of one period's, scaled to this covariance. The true one may be heavier."
        notices.append(Notice("tail_approximated", detail))
    totals = {measure: float(values.sum()) for measure, values in parts.items()}
    return heading | {
        "confidence": confidence,
        "distribution": "normal" if dof is None else "t",
        "dof": dof,
        **totals,
        "money": {measure: total / UNIT_SIZE[state.panel.layout.units] for measure, total in totals.items()},
        "contributions": _by_asset(assets, parts["volatility"]),
        "value_at_risk_contributions": _by_asset(assets, parts["value_at_risk"]),
        "expected_shortfall_contributions": _by_asset(assets, parts["expected_shortfall"]),
        "warnings": heading["warnings"] + as_documents(notices),
    }
