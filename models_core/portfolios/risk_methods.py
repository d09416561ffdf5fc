"""The risk of some positions is simulated where that can serve, and otherwise comes from a formula or a past period."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from models_core.data.panel import Label
from models_core.numerics.arrays import Vector
from models_core.numerics.covariance import Covariance, FactorForm
from models_core.portfolios.figures import Distribution, Histogram
from models_core.portfolios.formula import BookFormula
from models_core.portfolios.holdings import Book
from models_core.portfolios.options import DEFAULT_PATHS, Method, RiskOptions
from models_core.portfolios.risk import (
    PositionRisk,
    RiskMeasure,
    histogram_of,
    simulated_risk,
    tail_of,
    volatility_contributions,
)
from models_core.portfolios.simulation.paths import Simulation, most_paths, refuse_annualized
from models_core.portfolios.simulation.shocks import SimulationError
from models_core.portfolios.view import RiskModelView, as_vector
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
_GO_WITH: dict[str, tuple[Method, ...]] = {
    "paths": ("simulation",),
    "seed": ("simulation",),
    "bins": ("simulation", "historical"),
    "period": ("historical",),
}


@dataclass(frozen=True)
class Measured:
    """All that depends on the method."""

    method: Method
    risk: PositionRisk
    tracking: RiskMeasure | None
    alone: Callable[[dict[str, float]], float]
    """Gives the value at risk of some of the exposures."""
    covariance: Callable[[Sequence[str]], Covariance]
    """Gives the covariance of some assets' decimal returns, by which the volatility is explained."""
    distribution: Distribution = "empirical"
    notices: Sequence[Notice] = ()
    dof: float | None = None
    paths: int | None = None
    seed: int | None = None
    period: list[Label] | None = None
    histogram: Histogram | None = None


Benchmark = dict[str, float]


def _by_formula(book: Book, benchmark: Benchmark, options: RiskOptions, window: Window | None) -> Measured:
    view, residuals = book.view, window.residuals() if window else None
    forecast, convention, tracking = view.covering(book.exposures), view.scale.convention, None

    def of(held: dict[str, float], among: Forecast) -> tuple[PositionRisk, float | None]:
        formula = BookFormula.of(among, as_vector(held, among.assets), convention, residuals, view.spans_one_period)
        means = view.mean_returns(among.assets) if options.include_mean else 0.0
        return formula.risk(options.confidence, means), formula.dof

    def alone(held: dict[str, float]) -> float:
        return of(held, forecast.select(list(held)))[0].value_at_risk.total

    if options.benchmark:
        active = {asset: amount / convention.unit for asset, amount in book.less(benchmark).items()}
        parts = volatility_contributions(view.covering(active), active)
        tracking = RiskMeasure(sum(parts.values()), parts)
    risk, dof = of(book.exposures, forecast)
    return Measured("parametric", risk, tracking, alone, view.covariance_of, "normal" if dof is None else "t", dof=dof)


def _drawn_assets(book: Book, benchmark: Benchmark) -> list[str]:
    return list(book.exposures | benchmark or book.view.forecast.assets[:1])


def _by_scenarios(found: Simulation, book: Book, benchmark: Benchmark, options: RiskOptions) -> Measured:
    """Read the measures off equally likely scenarios of the `_drawn_assets`."""
    assets, view, tracking = _drawn_assets(book, benchmark), book.view, None
    amounts, listed = as_vector(book.exposures, assets), list(dict.fromkeys((*view.forecast.assets, *book.exposures)))
    if options.benchmark:
        active = simulated_risk(found, assets, as_vector(book.less(benchmark), assets), options.confidence)
        tracking = active.on(list(dict.fromkeys((*listed, *benchmark)))).volatility

    def alone(held: dict[str, float]) -> float:
        return tail_of(-found.profits(as_vector(held, assets)), options.confidence)[0]

    risk = simulated_risk(found, assets, amounts, options.confidence).on(listed)
    histogram = histogram_of(found.profits(amounts), options.bins) if options.bins else None
    return Measured("simulation", risk, tracking, alone, view.covariance_of, notices=found.notices, histogram=histogram)


def _holding_period(view: RiskModelView) -> int:
    refuse_annualized(view.annualize)
    if view.whole.horizon > 1 and not view.whole.cumulative:
        detail = "A simulation covers the whole holding period, and not its last period alone."
        raise SimulationError("invalid_value", f"{detail} Leave 'cumulative' out, {_OR_FORMULA}.")
    return view.whole.horizon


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


def _by_simulation(book: Book, benchmark: Benchmark, options: RiskOptions, window: Window) -> Measured:
    horizon, assets = _holding_period(book.view), _drawn_assets(book, benchmark)
    paths, seed = options.paths or DEFAULT_PATHS, options.seed or 0
    _check_tail(paths, window.fitted.rows, horizon, options)
    drawn = window.simulate(book.view, assets, paths, seed, options.include_mean)
    _check_tail(paths, drawn.days, horizon, options)
    found = replace(_by_scenarios(drawn, book, benchmark, options), paths=paths, seed=seed)
    if horizon == 1:
        return found
    profits = drawn.profits(as_vector(book.exposures, assets))
    if _is_unsteady(-profits[-profits >= max(found.risk.value_at_risk.total, 0)]):
        detail = f"Over {horizon} periods a few paths decide the expected shortfall, so the simulation cannot serve."
        raise SimulationError("thin_tail", f"{detail} Give a shorter horizon, {_OR_FORMULA}.")
    if _is_unsteady((profits - profits.mean()) ** 2):
        steady = _by_formula(book, benchmark, options, None)
        return replace(found, risk=replace(found.risk, volatility=steady.risk.volatility), tracking=steady.tracking)
    return found


def _check_period(count: int, horizon: int, confidence: float) -> None:
    """A quantile that lies beyond the worst return of all would be too low."""
    if count < (needed := math.ceil(round(1 / (1 - confidence), 6))):
        lower = math.floor(100 - 100 / count) / 100 if count > 1 else None
        detail = (
            f"The period holds {max(count, 0)} returns of horizon {horizon}, and a tail at {confidence:g} needs "
            f"{needed}. Give a longer period{f' or confidence={lower:g}' if lower else ''}, or replay this one as a "
            "stress test."
        )
        raise InputError("thin_tail", detail, {"confidence": lower} if lower else None)


def _by_history(book: Book, benchmark: Benchmark, options: RiskOptions, window: Window) -> Measured:
    if options.period is None:
        raise InputError("missing_field", "method=historical needs 'period', the two dates between which to look.")
    horizon, assets, past = (
        _holding_period(book.view),
        _drawn_assets(book, benchmark),
        window.period(book.view, options.period),
    )
    _check_period(count := past.rows.stop - past.rows.start - horizon + 1, horizon, options.confidence)
    past.refuse_doubts(held := book.view.held or ())
    scenarios = Simulation(past.returns(assets, horizon), np.arange(count), count, past.notices(held))

    def covariance(named: Sequence[str]) -> Covariance:
        book.view.covering(named)  # It refuses an asset that is unknown or excluded.
        returns = past.returns(named, horizon)
        return FactorForm((returns - returns.mean(axis=0)).T / math.sqrt(count), np.zeros(len(named)))

    found = _by_scenarios(scenarios, book, benchmark, options)
    return replace(found, method="historical", covariance=covariance, period=past.dates)


def _method_of(options: RiskOptions) -> Method | None:
    """Return the method that the options name or imply, and refuse one of them that goes with another."""
    method: Method | None = options.method or (
        "historical" if options.period else "simulation" if options.paths else None
    )
    for name, methods in _GO_WITH.items():
        if method and method not in methods and getattr(options, name) is not None:
            raise InputError("invalid_value", f"'{name}' goes with method={methods[0]}. Give that, or leave it out.")
    return method


def _refuse_trading_hours(view: RiskModelView) -> None:
    if view.whole.target == "realized" and view.fitted and view.fitted.spec.get("target") != "realized":
        raise InputError(
            "trading_hours_only",
            "The model has realized covariance alone, which leaves out the night, so its risk would be too low. Make "
            "the panel with returns too. If trading hours are all that you hold, or the market never closes, make the "
            "model with target=realized.",
        )


def measure_book(
    book: Book, options: RiskOptions, window: Window | None, benchmark: Benchmark | None = None
) -> Measured:
    """Measure a book, and its tracking error against some amounts. `window` is that of its fit, if it has one.

    Raises:
        InputError: The options ask for a method that cannot serve.
    """
    _refuse_trading_hours(book.view)
    method, benchmark = _method_of(options), benchmark or {}
    if method in ("simulation", "historical"):
        if window is None:
            raise InputError(
                "invalid_value", f"method={method} needs a fit, and not a matrix: risk(fitted, positions)."
            )
        return (_by_simulation if method == "simulation" else _by_history)(book, benchmark, options, window)
    if window and not method:
        named = {*book.exposures, *(options.benchmark or ())}
        if most_paths(len(window.fitted.assets), len(named) or 1, book.view.whole.horizon) >= DEFAULT_PATHS:
            with suppress(SimulationError):
                return _by_simulation(book, benchmark, options, window)
    return _by_formula(book, benchmark, options, window)
