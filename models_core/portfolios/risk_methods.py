"""The risk of some positions is measured by formula or by simulation, and comes with the doubts about its method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from models_core.data.panel import positions
from models_core.data.tables.table import UNIT_SIZE, Units
from models_core.numerics.arrays import Vector
from models_core.portfolios.figures import Computed, Distribution, Histogram, RiskFigures
from models_core.portfolios.options import DEFAULT_PATHS, RiskOptions
from models_core.portfolios.risk import PositionRisk, histogram_of, position_risk, revaluation_error, simulated_risk
from models_core.portfolios.simulation.paths import Simulation
from models_core.portfolios.view import RiskModelView, about_sum, as_vector
from models_core.portfolios.weights import tracking_error
from models_core.utils.errors import InputError, Notice

Simulate = Callable[[Sequence[str], int, int, bool], Simulation]
"""A function that takes the assets, the number of paths, the seed, and whether to add the mean."""
_NOTABLE_ERROR = 0.05
_FEWEST_IN_TAIL = 5
_WILD_SHARE = 0.2


@dataclass(frozen=True)
class _Measured:
    """All that depends on the method."""

    risk: PositionRisk
    tracking_error: float | None
    notices: list[Notice]
    units: Units
    distribution: Distribution
    dof: float | None = None
    paths: int | None = None
    seed: int | None = None
    histogram: Histogram | None = None


def _benchmark_amounts(options: RiskOptions) -> dict[str, float]:
    """Return the benchmark as the amounts that the positions' net worth would buy."""
    worth, gross = sum(options.positions.values()), sum(map(abs, options.positions.values()))
    if options.benchmark and worth <= 1e-9 * gross:
        raise InputError(
            "invalid_value",
            f"The positions are worth {worth:g} net, so they buy none of the benchmark. Leave 'benchmark' out, and "
            "take its amounts off the positions: their volatility is then the tracking error.",
        )
    return {asset: worth * weight for asset, weight in (options.benchmark or {}).items() if weight}


def _about_linearity(view: RiskModelView, options: RiskOptions) -> list[Notice]:
    if view.scale.return_type == "simple" and np.max(view.periods) <= 1:
        return []
    error = revaluation_error(view.forecast, options.positions, options.confidence, view.dof, view.scale.convention)
    detail = (
        f"These figures take profit to be linear in the summed returns. Revaluing the positions exactly would change "
        f"them by about {error:+.0%}. Give method=simulation, with the holding period as 'horizon', for that."
    )
    return [Notice("linear_approximation", detail)] if abs(error) > _NOTABLE_ERROR else []


def _by_formula(view: RiskModelView, options: RiskOptions, benchmark: dict[str, float]) -> _Measured:
    if stray := [name for name in ("paths", "seed", "bins") if getattr(options, name) is not None]:
        raise InputError("invalid_value", f"'{stray[0]}' goes with method=simulation. Give that, or leave it out.")
    mean, notices = view.mean_returns() * options.include_mean, []
    if view.whole.horizon > 1 or view.annualize:
        detail = "The tail has the shape of one period's, scaled to this covariance. The true one may be heavier."
        notices.append(Notice("tail_approximated", detail))
    dof, wider = view.dof, view.covering(benchmark)
    return _Measured(
        position_risk(view.forecast, options.positions, options.confidence, dof, mean),
        tracking_error(wider, options.positions, benchmark) if options.benchmark else None,
        notices + _about_linearity(view, options),
        units=view.scale.units,
        distribution="normal" if dof is None else "t",
        dof=dof,
    )


def _about_tail(found: Simulation, view: RiskModelView, options: RiskOptions) -> list[Notice]:
    """Over one period, more paths only repeat the window's days."""
    needed = math.ceil(round(_FEWEST_IN_TAIL / (1 - options.confidence), 6))
    counts = {"paths": len(found.returns), "days in the fit's window": found.days * view.whole.horizon}
    if not (few := [what for what, count in counts.items() if count < needed]):
        return []
    detail = (
        f"There are too few {' and '.join(few)} to show a tail at {options.confidence:g}, so these figures are rough "
        f"and may be too low. That takes {needed} paths, and {math.ceil(needed / view.whole.horizon)} days."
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
    view: RiskModelView, options: RiskOptions, benchmark: dict[str, float], simulate: Simulate
) -> _Measured:
    view.covering(benchmark)  # It refuses an asset that is unknown or excluded.
    assets, paths, seed = list(options.positions | benchmark), options.paths or DEFAULT_PATHS, options.seed or 0
    found = simulate(assets, paths, seed, options.include_mean)
    amounts = as_vector(options.positions, assets)
    return _Measured(
        simulated_risk(found.returns, assets, amounts, options.confidence).on(view.forecast.assets),
        float((found.returns @ (amounts - as_vector(benchmark, assets))).std()) if options.benchmark else None,
        [
            *found.notices,
            *_about_tail(found, view, options),
            *_about_wild_paths(found.returns @ amounts, view.whole.horizon),
        ],
        units="decimal",
        distribution="empirical",
        paths=paths,
        seed=seed,
        histogram=histogram_of(found.returns @ amounts, options.bins) if options.bins else None,
    )


def measure(view: RiskModelView, options: RiskOptions, simulate: Simulate) -> Computed[RiskFigures]:
    """Measure the risk of some positions. For a simulation, the basis must be a cumulative forecast.

    Raises:
        InputError: The options name an unknown or an excluded asset, or do not go with the method.
    """
    view.scale.check_money()
    benchmark = _benchmark_amounts(options)
    view.forecast.refuse_excluded(list(options.positions))
    positions(list(options.positions), view.forecast.assets)
    simulated = options.method == "simulation"
    found = _by_simulation(view, options, benchmark, simulate) if simulated else _by_formula(view, options, benchmark)
    risk, totals = found.risk, {name: one.total for name, one in vars(found.risk).items()}
    totals |= {} if found.tracking_error is None else {"tracking_error": found.tracking_error}
    figures = RiskFigures(
        **totals,
        confidence=options.confidence,
        distribution=found.distribution,
        dof=found.dof,
        money={name: total / UNIT_SIZE[found.units] for name, total in totals.items()},
        contributions=risk.volatility.contributions,
        value_at_risk_contributions=risk.value_at_risk.contributions,
        expected_shortfall_contributions=risk.expected_shortfall.contributions,
        method=options.method,
        paths=found.paths,
        seed=found.seed,
        profit_histogram=found.histogram,
    )
    held = [*(asset for asset, amount in options.positions.items() if amount), *benchmark]
    return Computed(figures, found.units, [*found.notices, *about_sum("benchmark", options.benchmark)], held)
