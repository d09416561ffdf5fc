"""The risk of some positions is simulated where that can serve, and otherwise comes from the formula."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from models_core.numerics.arrays import Vector
from models_core.portfolios.figures import Computed, Distribution, Histogram, RiskFigures
from models_core.portfolios.formula import BookFormula
from models_core.portfolios.groups import group_risk, members_by
from models_core.portfolios.holdings import Book, book_of
from models_core.portfolios.options import DEFAULT_PATHS, RiskOptions
from models_core.portfolios.risk import PositionRisk, histogram_of, simulated_risk, tail_of
from models_core.portfolios.simulation.paths import most_paths, refuse_annualized
from models_core.portfolios.simulation.shocks import SimulationError
from models_core.portfolios.view import RiskModelView, as_vector, check_fractions
from models_core.portfolios.weights import tracking_error
from models_core.portfolios.window import Window
from models_core.results.forecast import Forecast
from models_core.utils.errors import InputError, Notice

_AMPLE_TAIL, _LEAST_TAIL = 5, 2.5
"""Risk is simulated unasked with so many days beyond the value at risk, and on request with Basel's 2.5 in 250."""
_FEWEST_DAYS = 100
"""However many paths can be made of fewer days than this, they show no day of one in a hundred."""
_MOST_ERROR = 0.2
"""A mean over the paths is served while its standard error is under this share of it."""
_OR_FORMULA = "or leave 'method' and 'paths' out, and the formula serves"


@dataclass(frozen=True)
class _Measured:
    """All that depends on the method."""

    risk: PositionRisk
    tracking_error: float | None
    distribution: Distribution
    alone: Callable[[dict[str, float]], float]
    """Gives the value at risk of some of the exposures."""
    notices: tuple[Notice, ...] = ()
    dof: float | None = None
    paths: int | None = None
    seed: int | None = None
    histogram: Histogram | None = None


def _by_formula(book: Book, benchmark: dict[str, float], options: RiskOptions, window: Window | None) -> _Measured:
    view, residuals = book.view, window.residuals() if window else None
    forecast, convention, tracked = view.covering(book.exposures), view.scale.convention, None

    def of(held: dict[str, float], among: Forecast) -> tuple[PositionRisk, float | None]:
        formula = BookFormula.of(among, as_vector(held, among.assets), convention, residuals, view.spans_one_period)
        return formula.risk(
            options.confidence, view.mean_returns(among.assets) if options.include_mean else 0.0
        ), formula.dof

    def alone(held: dict[str, float]) -> float:
        return of(held, forecast.select(list(held)))[0].value_at_risk.total

    if options.benchmark:
        tracked = (
            tracking_error(view.covering([*book.exposures, *benchmark]), book.exposures, benchmark) / convention.unit
        )
    risk, dof = of(book.exposures, forecast)
    return _Measured(risk, tracked, "normal" if dof is None else "t", alone, dof=dof)


def _check_tail(paths: int, days: int, horizon: int, options: RiskOptions) -> None:
    """Over one period, more paths only repeat the window's days."""
    in_tail, confidence = _LEAST_TAIL if options.method or options.paths else _AMPLE_TAIL, options.confidence
    needed = math.ceil(round(in_tail / (1 - confidence), 6))
    if days < (fewest := max(math.ceil(needed / horizon), min(needed, _FEWEST_DAYS))):
        detail = f"The fit's window has {days} days, and a simulation needs {fewest} to show a tail at {confidence:g}."
        raise SimulationError("thin_tail", f"{detail} Refit on more rows, {_OR_FORMULA}.")
    if paths < needed:
        raise SimulationError(
            "thin_tail", f"{paths} paths show no tail at {confidence:g}. Give paths={needed} or more."
        )


def _is_unsteady(terms: Vector) -> bool:
    """Compounded returns have a tail so heavy that a few paths may decide a mean, which then varies with the seed."""
    return len(terms) >= 25 and terms.std() / math.sqrt(len(terms)) > _MOST_ERROR * terms.mean() > 0


def _by_simulation(book: Book, benchmark: dict[str, float], options: RiskOptions, window: Window | None) -> _Measured:
    refuse_annualized((view := book.view).annualize)
    if window is None:
        raise SimulationError("invalid_value", "A simulation needs a fit, and not a matrix: risk(fitted, positions).")
    if (horizon := view.whole.horizon) > 1 and not view.whole.cumulative:
        detail = "A simulation covers the whole holding period, and not its last period alone."
        raise SimulationError("invalid_value", f"{detail} Leave 'cumulative' out, {_OR_FORMULA}.")
    assets, paths, seed = (
        list(book.exposures | benchmark or view.forecast.assets[:1]),
        options.paths or DEFAULT_PATHS,
        options.seed or 0,
    )
    _check_tail(paths, window.fitted.rows, horizon, options)
    found = window.simulate(view, assets, paths, seed, options.include_mean)
    _check_tail(paths, found.days, horizon, options)
    amounts = as_vector(book.exposures, assets)
    risk = simulated_risk(found, assets, amounts, options.confidence).on(
        list(dict.fromkeys((*view.forecast.assets, *book.exposures)))
    )
    profits, tracked = found.profits(amounts), None
    if options.benchmark:
        tracked = float((profits - found.profits(as_vector(benchmark, assets))).std())
    if horizon > 1 and _is_unsteady(-profits[-profits >= max(risk.value_at_risk.total, 0)]):
        detail = f"Over {horizon} periods a few paths decide the expected shortfall, so the simulation cannot serve."
        raise SimulationError("thin_tail", f"{detail} Give a shorter horizon, {_OR_FORMULA}.")
    if horizon > 1 and _is_unsteady((profits - profits.mean()) ** 2):
        steady = _by_formula(book, benchmark, options, None)
        risk, tracked = replace(risk, volatility=steady.risk.volatility), steady.tracking_error
    histogram = histogram_of(profits, options.bins) if options.bins else None

    def alone(held: dict[str, float]) -> float:
        return tail_of(-found.profits(as_vector(held, assets)), options.confidence)[0]

    return _Measured(
        risk, tracked, "empirical", alone, tuple(found.notices), paths=paths, seed=seed, histogram=histogram
    )


def _by_method(book: Book, benchmark: dict[str, float], options: RiskOptions, window: Window | None) -> _Measured:
    if options.method == "parametric":
        if stray := [name for name in ("paths", "seed", "bins") if getattr(options, name) is not None]:
            raise InputError("invalid_value", f"'{stray[0]}' goes with method=simulation. Give that, or leave it out.")
    elif options.method == "simulation" or options.paths:
        return _by_simulation(book, benchmark, options, window)
    elif window:
        named = {*book.exposures, *(options.benchmark or ())}
        if most_paths(len(window.fitted.assets), len(named) or 1, book.view.whole.horizon) >= DEFAULT_PATHS:
            with suppress(SimulationError):
                return _by_simulation(book, benchmark, options, window)
    return _by_formula(book, benchmark, options, window)


def _refuse_trading_hours(view: RiskModelView) -> None:
    if view.whole.target == "realized" and view.fitted and view.fitted.spec.get("target") != "realized":
        raise InputError(
            "trading_hours_only",
            "The model has realized covariance alone, which leaves out the night, so its risk would be too low. Make "
            "the panel with returns too. If trading hours are all that you hold, or the market never closes, make the "
            "model with target=realized.",
        )


def measure(view: RiskModelView, options: RiskOptions, window: Window | None) -> Computed[RiskFigures]:
    """Measure the risk of some holdings in one currency. `window` is that of the view's fit, if it has one.

    Raises:
        InputError: The options name an unknown or an excluded asset, or ask for a simulation that cannot serve.
    """
    view.scale.check_money()
    _refuse_trading_hours(view)
    notices, weights = check_fractions("benchmark", options.benchmark), view.as_named(options.benchmark or {})
    book = book_of(view, options, beside=[asset for asset, weight in weights.items() if weight])
    benchmark, members = book.benchmark(weights), members_by(options.by or (), book)
    held = [*(asset for asset, exposure in book.exposures.items() if exposure), *benchmark]
    book = replace(book, view=replace(book.view, held=held))
    book.check_chosen()
    book.view.covering(benchmark)  # It refuses an asset that is unknown or excluded.
    found = _by_method(book, benchmark, options, window)
    risk, totals = found.risk, {name: one.total for name, one in vars(found.risk).items()}
    totals |= {} if found.tracking_error is None else {"tracking_error": found.tracking_error}
    figures = RiskFigures(
        **totals,
        confidence=options.confidence,
        distribution=found.distribution,
        dof=found.dof,
        money=totals,
        contributions=risk.volatility.contributions,
        value_at_risk_contributions=risk.value_at_risk.contributions,
        expected_shortfall_contributions=risk.expected_shortfall.contributions,
        method="simulation" if found.paths else "parametric",
        paths=found.paths,
        seed=found.seed,
        profit_histogram=found.histogram,
        groups={
            by: {name: group_risk(own, book, risk, found.alone) for name, own in parts.items()}
            for by, parts in members.items()
        }
        or None,
        **vars(book.figures),
    )
    return Computed(figures, book.view, "decimal", [*book.notices, *found.notices, *notices])
