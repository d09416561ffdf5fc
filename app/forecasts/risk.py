"""The risk of positions under a served model, by formula or by simulation."""

import math
from dataclasses import dataclass, replace

from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import DEFAULT_PATHS, RiskRequest
from app.forecasts.scenarios import Simulation, over_holding_period, simulate
from app.forecasts.serving import ServedModel
from app.forecasts.warnings import about_sum
from models_core import Forecast, InputError, Notice
from models_core.arrays import Vector
from models_core.panel import positions
from models_core.portfolios.labels import as_vector
from models_core.portfolios.risk import PositionRisk, position_risk, revaluation_error
from models_core.portfolios.simulated_risk import simulated_risk
from models_core.portfolios.weights import tracking_error
from models_core.tables.table import UNIT_SIZE, Units
from models_core.universe import refuse_excluded

_NOTABLE_ERROR = 0.05
_FEWEST_IN_TAIL = 5
_WILD_SHARE = 0.2


@dataclass(frozen=True)
class _Measured:
    """This is all that depends on the method."""

    risk: PositionRisk
    tracking_error: float | None
    notices: list[Notice]
    units: Units
    distribution: responses.Distribution
    dof: float | None = None
    paths: int | None = None
    seed: int | None = None


def _benchmark_amounts(request: RiskRequest) -> dict[str, float]:
    """Return the benchmark as the amounts that the positions' net worth would buy."""
    worth, gross = sum(request.positions.values()), sum(map(abs, request.positions.values()))
    if request.benchmark and worth <= 1e-9 * gross:
        raise InputError(
            "invalid_value",
            f"The positions are worth {worth:g} net, so they buy none of the benchmark. Leave 'benchmark' out, and "
            "take its amounts off the positions: their volatility is then the tracking error.",
        )
    return {asset: worth * weight for asset, weight in (request.benchmark or {}).items() if weight}


def _about_linearity(served: ServedModel, forecast: Forecast, request: RiskRequest) -> list[Notice]:
    layout = served.state.panel.layout
    if layout.return_type == "simple" and served.view.periods(layout) <= 1:
        return []
    error = revaluation_error(
        forecast, request.positions, request.confidence, served.state.fitted.dof, layout.convention
    )
    detail = (
        f"These figures take profit to be linear in the summed returns. Revaluing the positions exactly would change "
        f"them by about {error:+.0%}. Give method=simulation, with the holding period as 'horizon', for that."
    )
    return [Notice("linear_approximation", detail)] if abs(error) > _NOTABLE_ERROR else []


def _by_formula(
    served: ServedModel, forecast: Forecast, request: RiskRequest, benchmark: dict[str, float]
) -> _Measured:
    if stray := [name for name in ("paths", "seed") if getattr(request, name) is not None]:
        raise InputError("invalid_value", f"'{stray[0]}' goes with method=simulation. Give that, or leave it out.")
    mean, notices = served.mean_returns(forecast) * request.include_mean, []
    if request.horizon > 1 or request.annualize:
        detail = "The tail has the shape of one period's, scaled to this covariance. The true one may be heavier."
        notices.append(Notice("tail_approximated", detail))
    dof, wider = served.state.fitted.dof, served.covering(forecast, benchmark)
    return _Measured(
        position_risk(forecast, request.positions, request.confidence, dof, mean),
        tracking_error(wider, request.positions, benchmark) if request.benchmark else None,
        notices + _about_linearity(served, forecast, request),
        units=served.state.panel.layout.units,
        distribution="normal" if dof is None else "t",
        dof=dof,
    )


def _about_tail(found: Simulation, request: RiskRequest) -> list[Notice]:
    """Over one period, more paths only repeat the window's days."""
    needed = math.ceil(round(_FEWEST_IN_TAIL / (1 - request.confidence), 6))
    counts = {"paths": len(found.returns), "days in the fit's window": found.days * request.horizon}
    if not (few := [what for what, count in counts.items() if count < needed]):
        return []
    detail = (
        f"There are too few {' and '.join(few)} to show a tail at {request.confidence:g}, so these figures are rough "
        f"and may be too low. That takes {needed} paths, and {math.ceil(needed / request.horizon)} days."
    )
    return [Notice("thin_tail", detail)]


def _about_wild_paths(profits: Vector, horizon: int) -> list[Notice]:
    """Compounded returns have a tail so heavy that a mean over the paths may rest on one of them."""
    squares = (profits - profits.mean()) ** 2
    if horizon == 1 or len(squares) * _WILD_SHARE < 100 or squares.max() <= _WILD_SHARE * squares.sum():
        return []
    detail = (
        f"One path holds {squares.max() / squares.sum():.0%} of the profit's variance. So the volatility, and the "
        "expected shortfall if that path is a loss, will vary much with the seed. The value at risk will not."
    )
    return [Notice("wild_path", detail)]


def _by_simulation(
    context: Context, served: ServedModel, forecast: Forecast, request: RiskRequest, benchmark: dict[str, float]
) -> _Measured:
    served.covering(forecast, benchmark)  # It refuses an asset that is unknown or excluded.
    assets, paths, seed = list(request.positions | benchmark), request.paths or DEFAULT_PATHS, request.seed or 0
    found = simulate(context, served, assets, paths, seed, request.include_mean)
    amounts = as_vector(request.positions, assets)
    return _Measured(
        simulated_risk(found.returns, assets, amounts, request.confidence).on(forecast.assets),
        float((found.returns @ (amounts - as_vector(benchmark, assets))).std()) if request.benchmark else None,
        [*found.notices, *_about_tail(found, request), *_about_wild_paths(found.returns @ amounts, request.horizon)],
        units="decimal",
        distribution="empirical",
        paths=paths,
        seed=seed,
    )


def measure_risk(context: Context, name: str, request: RiskRequest) -> responses.Risk:
    simulated, benchmark = request.method == "simulation", _benchmark_amounts(request)
    served = (over_holding_period if simulated else ServedModel.find)(context, name, request)
    forecast = served.forecast()
    with served.state.doubts.explaining_exclusions():
        refuse_excluded(list(request.positions), forecast.excluded)
    positions(list(request.positions), forecast.assets)
    found = (
        _by_simulation(context, served, forecast, request, benchmark)
        if simulated
        else _by_formula(served, forecast, request, benchmark)
    )
    held = [*(asset for asset, amount in request.positions.items() if amount), *benchmark]
    heading = served.heading(forecast, [*found.notices, *about_sum("benchmark", request.benchmark)], held)
    risk, totals = found.risk, {name: measure.total for name, measure in vars(found.risk).items()}
    totals |= {} if found.tracking_error is None else {"tracking_error": found.tracking_error}
    return responses.Risk(
        **vars(replace(heading, units=found.units)),
        **totals,
        confidence=request.confidence,
        distribution=found.distribution,
        dof=found.dof,
        money={name: total / UNIT_SIZE[found.units] for name, total in totals.items()},
        contributions=risk.volatility.contributions,
        value_at_risk_contributions=risk.value_at_risk.contributions,
        expected_shortfall_contributions=risk.expected_shortfall.contributions,
        method=request.method,
        paths=found.paths,
        seed=found.seed,
    )
