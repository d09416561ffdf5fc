"""The options of a portfolio become its limits and its objective, and the solution becomes its figures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from models_core.data.panel import as_spelled, positions
from models_core.numerics.arrays import Vector
from models_core.portfolios.figures import Computed, PortfolioFigures
from models_core.portfolios.hedging import hedge
from models_core.portfolios.limits import Bounds, Group, WeightLimits
from models_core.portfolios.options import PortfolioOptions
from models_core.portfolios.risk import volatility_contributions
from models_core.portfolios.risk_parity import risk_parity
from models_core.portfolios.view import (
    RiskModelView,
    about_optimisation_bias,
    as_complete_vector,
    benchmark_amounts,
    check_fractions,
)
from models_core.portfolios.weights import (
    Portfolio,
    minimum_tracking_error,
    minimum_variance_within,
    target_return,
    tracking_error,
)
from models_core.results.forecast import Forecast
from models_core.utils.errors import InputError, Notice, listing

_Value = TypeVar("_Value")
_OWN_FIELDS = {
    "target_return": ("target_return", "expected_returns", "risk_free_rate"),
    "hedge": ("positions", "instruments"),
    "risk_parity": ("budgets",),
}


def refuse_stray_fields(options: PortfolioOptions) -> None:
    """Raise `InputError` for an option that goes with another objective, or that lacks one which it needs."""
    objective = options.objective
    for owner, own in _OWN_FIELDS.items():
        if owner != objective and (stray := [field for field in own if getattr(options, field) is not None]):
            raise InputError("invalid_value", f"'{stray[0]}' goes with the objective '{owner}', not '{objective}'.")
    if options.max_turnover is not None and options.current is None:
        raise InputError("missing_field", "'max_turnover' needs 'current', the weights that are now held.")


def _required(options: PortfolioOptions, name: str, value: _Value | None) -> _Value:
    if value is None:
        raise InputError("missing_field", f"The objective '{options.objective}' needs '{name}'.")
    return value


def _covered(forecast: Forecast, given: Mapping[str, _Value]) -> dict[str, _Value]:
    """Leave out the excluded assets, so that standing inputs keep working when an asset leaves the book."""
    excluded = {one.asset for one in forecast.excluded}
    return {asset: value for asset, value in given.items() if asset not in excluded}


def _limits(options: PortfolioOptions, forecast: Forecast) -> WeightLimits:
    """An excluded asset has a weight of zero, so only a bound that forbids zero is refused."""
    held = [asset for asset, span in options.bounds.items() if (span.min or 0) > 0 or (span.max or 0) < 0]
    # One that is only withheld may be sound, so no trade may close it.
    held += [one.asset for one in forecast.suspects if one.withheld and (options.current or {}).get(one.asset)]
    forecast.refuse_excluded([*held, *(options.positions or ()), *(options.instruments or ())])
    groups = [
        Group(
            list(_covered(forecast, dict.fromkeys(group.assets))),
            Bounds(group.min, group.max),
            group.name or f"the sum of {'+'.join(group.assets)}",
        )
        for group in options.groups
    ]
    return WeightLimits(
        long_only=options.long_only,
        every_weight=Bounds(options.min_weight, options.max_weight),
        by_asset={asset: Bounds(span.min, span.max) for asset, span in _covered(forecast, options.bounds).items()},
        groups=groups,
        max_gross=options.max_gross,
        current=options.current or {},
        max_turnover=options.max_turnover,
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


def _expected_returns(view: RiskModelView, options: PortfolioOptions, notices: list[Notice]) -> Vector:
    if options.expected_returns is None and (means := view.mean_returns()).any():
        notices.append(Notice("fitted_means", "Expected returns are the fit's means, which are very imprecise."))
        return means
    given = _required(options, "expected_returns", options.expected_returns)
    return as_complete_vector(_covered(view.forecast, given), view.forecast.assets, "expected_returns")


def _figures(
    view: RiskModelView, options: PortfolioOptions, limits: WeightLimits, notices: list[Notice]
) -> PortfolioFigures:
    forecast, benchmark = view.forecast, {asset: one for asset, one in (options.benchmark or {}).items() if one}
    if options.positions:
        benchmark = benchmark_amounts(options.positions, benchmark)
    wider = view.covering(benchmark)

    def of(found: Portfolio) -> PortfolioFigures:
        trades = None if options.current is None else _trades(found.weights, options.current)
        return PortfolioFigures(
            objective=options.objective,
            weights=found.weights,
            volatility=found.volatility,
            expected_volatility=found.expected_volatility,
            gross_exposure=found.gross_exposure,
            contributions=volatility_contributions(forecast, found.weights),
            trades=trades,
            turnover=None if trades is None else sum(map(abs, trades.values())),
            tracking_error=tracking_error(wider, found.weights, benchmark) if options.benchmark else None,
        )

    match options.objective:
        case "min_tracking_error":
            _required(options, "benchmark", options.benchmark)
            return of(minimum_tracking_error(wider, forecast.assets, benchmark, limits))
        case "min_variance":
            return of(minimum_variance_within(forecast, limits))
        case "risk_parity":
            return of(risk_parity(forecast, options.budgets and _covered(forecast, options.budgets), limits))
        case "hedge":
            hedged = hedge(forecast, _required(options, "positions", options.positions), options.instruments, limits)
            return replace(
                of(hedged.portfolio),
                hedge_ratios=hedged.ratios,
                betas=hedged.betas,
                unhedged_volatility=hedged.unhedged_volatility,
            )
        case "target_return":
            target = _required(options, "target_return", options.target_return)
            expected = _expected_returns(view, options, notices)
            found, lent = target_return(forecast, expected, target, options.risk_free_rate, limits)
            return replace(of(found), expected_return=target, risk_free_weight=lent)


def _in_money(hedged: PortfolioFigures, unit: float) -> PortfolioFigures:
    """A hedge's weights are amounts, so its volatilities are money once the returns are decimal."""
    names = "volatility", "expected_volatility", "unhedged_volatility", "tracking_error"
    totals = {name: total / unit for name in names if (total := getattr(hedged, name)) is not None}
    return replace(hedged, contributions={asset: part / unit for asset, part in hedged.contributions.items()}, **totals)


def solve(view: RiskModelView, options: PortfolioOptions, known: Sequence[str]) -> Computed[PortfolioFigures]:
    """Find the portfolio that the options ask for. `known` are all the assets that `current` may name.

    Raises:
        InputError: The options name an unknown or an excluded asset, or their limits conflict.
    """
    if options.positions:
        options = options.model_copy(update={"positions": as_spelled(options.positions, view.whole.assets)})
    held = [*(options.positions or ()), *options.instruments] if options.instruments else None
    if benchmark := [asset for asset, weight in (options.benchmark or {}).items() if weight]:
        held = [*(held or view.assets or view.whole.assets), *benchmark]
    forecast, is_hedge = (view := replace(view, held=held)).forecast, options.objective == "hedge"
    limits = _limits(options, forecast)
    notices = [] if options.objective == "risk_parity" else about_optimisation_bias(forecast)
    if options.current:
        positions(list(options.current), known)
        notices += _forced_sales(forecast, options.current)
        if not is_hedge:
            notices += check_fractions("current", options.current, borrows=options.risk_free_rate is not None)
    notices += check_fractions("benchmark", options.benchmark)
    figures = _figures(view, options, limits, notices)
    if is_hedge and not view.scale.ambiguous_units:
        return Computed(_in_money(figures, view.scale.convention.unit), view, "decimal", notices)
    return Computed(figures, view, view.scale.units, notices)
