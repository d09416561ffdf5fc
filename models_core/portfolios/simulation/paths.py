"""A scenario is each asset's return over a holding period, along one path of drawn days."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from models_core.data.panel import positions
from models_core.numerics.arrays import Index, Matrix, Vector, pack
from models_core.numerics.compounding import LARGEST_LOG, ReturnConvention
from models_core.numerics.covariance import Covariance, FactorForm
from models_core.numerics.kernels.paths import (
    LEAST_GROWTH,
    held_correlation_paths,
    moving_correlation_paths,
)
from models_core.numerics.kernels.simd import WIDTH, scratch
from models_core.portfolios.simulation.factor_shocks import FactorShocks
from models_core.portfolios.simulation.responses import VarianceResponse
from models_core.portfolios.simulation.shocks import NARROW, Shocks, SimulationError
from models_core.results.forecast import Forecast
from models_core.utils.errors import Notice, listing
from models_core.utils.threads import share_out, thread_count

_PATHS_FOR_A_THREAD = 1024
_WILDEST, _LEAST_ROOM, _MOST_ROOM = 0.2, 1.5, 10.0
"""A path's volatility has a ceiling of 20% a period, but of at least 1.5 and at most 10 times the forecast.

Without a ceiling, a path that drew two crashes could end a thousandfold higher, and that one would decide a volatility.
"""
_TRIAL_PATHS = 2000
_MOST_CELLS = 10_000_000
"""Neither the scenarios nor the drawn days may have more cells, which is 80 MB."""
_MOST_WORK = 2e10
"""A number of multiplications that takes a few seconds."""
_NOTABLE_SHARE = 0.1
"""An asset is named in a warning once this share of its shocks had to be drawn."""


def most_paths(model_assets: int, wanted_assets: int, horizon: int) -> int:
    """Return how many paths can be simulated at once, within a few seconds and a few hundred megabytes."""
    k = model_assets if model_assets <= NARROW else wanted_assets
    step = 10 * k + (k**3 / 6 + 3 * k**2 if model_assets <= NARROW else 0)
    return int(min(_MOST_CELLS / max(k, horizon), _MOST_WORK / (step * horizon)))


def draw_days(days: int, paths: int, horizon: int, seed: int) -> Index:
    """Return the (paths, horizon) days of each path. At every step, each day is used as often as any other."""
    generator, (rounds, rest) = np.random.default_rng(seed), divmod(paths, days)
    drawn, whole = np.empty((paths, horizon), dtype=np.int64), np.tile(np.arange(days), rounds)
    for step in range(horizon):
        drawn[:, step] = generator.permutation(np.append(whole, generator.choice(days, rest, replace=False)))
    return drawn


@dataclass(frozen=True)
class Outlook:
    """What a model expects of a holding period, in decimals and for the assets of some `Shocks`.

    Attributes:
        variances: The (horizon, k) variance of each step. With `announced`, they sum to the cumulative forecast's.
        correlation: The cumulative forecast's correlations.
        mean: The (k,) mean return of one step.
        compounds: Whether the returns are simple ones.
        announced: The (k,) variance that announcements add to the whole period.
    """

    variances: Matrix
    correlation: Covariance
    mean: Vector
    compounds: bool
    announced: Vector

    @classmethod
    def of(
        cls, forecast: Forecast, shocks: Shocks, convention: ReturnConvention, include_mean: bool = False
    ) -> "Outlook":
        """Return the outlook of a fit's cumulative forecast, with a mean of zero unless `include_mean`."""
        assert forecast._origin is not None
        fitted, horizon = forecast._origin.fitted, forecast.horizon
        index = np.array(positions(shocks.assets, fitted.assets))
        total = fitted._over_periods(forecast._origin.summed, horizon, []).select(index)
        shares = fitted._current.variances_at(range(1, horizon + 1))[:, index] if horizon > 1 else np.ones((1, 1))
        variances = shares / shares.sum(axis=0) * total.variances / convention.unit**2
        sessions = horizon if forecast._origin.sessions is None else forecast._origin.sessions[index]
        mean = fitted.mean[index] / convention.unit * include_mean * (sessions / horizon)
        news = forecast._origin.news
        announced = news.variances[index] / convention.unit**2 if news else np.zeros(len(index))
        return cls(variances, total.correlation(), mean, convention.kind == "simple", announced)


@lru_cache(maxsize=1)
def _trial_days(days: int, paths: int, horizon: int) -> Index:
    return draw_days(days, paths, horizon, 0)


def _mean_levels(growth: Matrix, carried: Matrix, ceilings: Matrix) -> Matrix:
    """Return the (horizon, k) mean of the paths' variance over its forecast: one, less what the ceilings cut off.

    Trial paths, which are the same for every request, measure the cut.
    """
    horizon, means = len(carried), np.ones(carried.shape)
    paths = min(len(growth) * -(-_TRIAL_PATHS // len(growth)), _MOST_CELLS // (5 * horizon))
    levels, ones = np.ones((paths, growth.shape[1])), np.ones(paths)
    for step, days in enumerate(_trial_days(len(growth), paths, horizon - 1).T):
        levels *= growth.take(days, axis=0)
        levels *= carried[step]
        levels += 1 - carried[step]
        free = ones @ levels
        np.minimum(levels, ceilings[step], out=levels)
        means[step + 1] = (1 - carried[step] + carried[step] * means[step]) * (ones @ levels) / free
    return means


def _variance_tables(response: VarianceResponse, coloured: Matrix, variances: Matrix) -> tuple[Matrix, ...]:
    """Return the kernels' tables, scaled so that at every step the paths' mean variance is the forecast."""
    weights, background = response.weights, response.background
    growth = np.maximum(background + weights[0] * coloured**2 + weights[1] * np.minimum(coloured, 0) ** 2, LEAST_GROWTH)
    persistence, following = growth.mean(axis=0), np.vstack([variances[1:], variances[-1:]])
    carried = np.minimum(persistence * variances / following, 1.0)
    ceilings = np.clip(_WILDEST**2 / following, _LEAST_ROOM**2, _MOST_ROOM**2)
    volatility = np.sqrt(variances / _mean_levels(growth / persistence, carried, ceilings))
    return background / persistence, weights / persistence, carried, ceilings, volatility


def _coloured(shocks: Shocks, outlook: Outlook, wanted: Index) -> Matrix:
    if isinstance(shocks.white, FactorShocks):
        assert isinstance(outlook.correlation, FactorForm)
        return shocks.white.coloured(outlook.correlation, wanted)
    return shocks.white @ np.linalg.cholesky(outlook.correlation.matrix())[wanted].T


def _run(shocks: Shocks, outlook: Outlook, days: Index, wanted: Index) -> Matrix:
    """Return the (paths, wanted) sums of log returns, or compounded simple ones."""
    response, k = shocks.correlation, len(shocks.assets)
    moving = response.reaction > 0 and days.shape[1] > 1
    run = np.arange(k) if moving else wanted
    coloured = _coloured(shocks, outlook, run)
    if days.shape[1] == 1:
        moves = outlook.mean[run] + np.sqrt(outlook.variances[0, run]) * coloured.take(days[:, 0], axis=0)
        return np.maximum(moves, -1.0, out=moves) if outlook.compounds else moves
    tables = _variance_tables(shocks.variance.of_assets(run, len(coloured)), coloured, outlook.variances[:, run])
    common = *map(np.ascontiguousarray, tables), outlook.mean[run], float(outlook.compounds)
    totals = np.zeros((len(days), len(run)))

    def work(part: slice) -> None:
        if not moving:
            return held_correlation_paths(totals[part], days[part], coloured, *common, np.empty(len(run)))
        room = scratch(2, k * (k + 1) // 2, WIDTH), scratch(5, k, WIDTH)
        recursion = pack(outlook.correlation.matrix()), response.reaction, response.memory
        return moving_correlation_paths(totals[part], days[part], shocks.white, *common, *recursion, *room)

    size = _PATHS_FOR_A_THREAD * -(-len(days) // (_PATHS_FOR_A_THREAD * thread_count()))
    share_out(work, [slice(first, first + size) for first in range(0, len(days), size)])
    return totals.take(wanted, axis=1) if moving else totals


def scenarios(shocks: Shocks, outlook: Outlook, days: Index, assets: Sequence[str]) -> Matrix:
    """Run a path through each row of `days`, and return the assets' simple decimal returns over it, (paths, assets).

    Each day's shocks are coloured by the path's own variances and correlations, and then move them as they would move
    the model's. Above 30 assets the correlations are held. An asset's returns do not depend on which others are wanted.

    Args:
        shocks: The days to draw from.
        outlook: The model's forecasts for the holding period.
        days: The (paths, horizon) rows of the shocks, from `draw_days`.
        assets: Any of the shocks' assets.
    """
    wanted = np.array(positions(assets, shocks.assets))
    blocks = shocks.white.blocks(wanted) if isinstance(shocks.white, FactorShocks) else [wanted]
    parts = [_run(shocks, outlook, days, block) for block in blocks]
    totals = parts[0] if len(parts) == 1 else np.hstack(parts)
    return totals if outlook.compounds else np.expm1(np.minimum(totals, LARGEST_LOG, out=totals), out=totals)


def with_announced(outcomes: Matrix, shocks: Shocks, outlook: Outlook, assets: Sequence[str], seed: int) -> Matrix:
    """Add the period's announcements to the (paths, assets) scenarios, in place.

    An asset's paths get evenly spaced quantiles of the window's announcements, in an order of its own.
    """
    wanted, paths = np.array(positions(assets, shocks.assets)), len(outcomes)
    if not (own := np.flatnonzero(outlook.announced[wanted])).size:
        return outcomes
    moves = shocks.announced[((np.arange(paths) + 0.5) * len(shocks.announced) / paths).astype(np.int64)]
    moves = moves / (moves.std() or 1.0)
    for column, place in zip(own.tolist(), wanted[own].tolist(), strict=True):
        move = np.sqrt(outlook.announced[place]) * np.random.default_rng([seed, place]).permutation(moves)
        growth = np.maximum(1 + move, 0.0) if outlook.compounds else np.exp(np.minimum(move, LARGEST_LOG))
        outcomes[:, column] = (1 + outcomes[:, column]) * growth - 1
    return outcomes


@dataclass(frozen=True)
class Simulation:
    """Simulated returns over a holding period, with what must be said about them."""

    outcomes: Matrix
    """Simple decimal returns, with a column for each asset. Paths of one period share the rows of their days."""
    rows: Index
    """Each path's row of the `outcomes`."""
    days: int
    """How many days of the window they were drawn from."""
    notices: list[Notice]

    @property
    def returns(self) -> Matrix:
        """Return the (paths, assets) returns."""
        return self.outcomes[self.rows]

    def profits(self, amounts: Vector) -> Vector:
        """Return each path's profit on these amounts."""
        return (self.outcomes @ amounts)[self.rows]


def _about_drawn(shocks: Shocks, assets: Sequence[str]) -> list[Notice]:
    if not (lacking := tuple(asset for asset in assets if shocks.drawn.get(asset, 0.0) >= _NOTABLE_SHARE)):
        return []
    shares = listing(f"{asset} ({shocks.drawn[asset]:.0%})" for asset in lacking)
    detail = (
        f"These lack a return on many of the window's days: {shares}. There, each got what the other assets explain, "
        "plus a rest drawn from the shocks of all the assets."
    )
    return [Notice("shocks_drawn", detail, lacking)]


def refuse_annualized(annualize: bool) -> None:
    """Raise `InputError` if a simulation is asked to be annualised."""
    if annualize:
        detail = "A simulation is not annualised. Leave 'annualize' out, and give the holding period as 'horizon'."
        raise SimulationError("invalid_value", detail)


def draw(shocks: Shocks, outlook: Outlook, assets: Sequence[str], paths: int, seed: int) -> Simulation:
    """Return so many paths of these assets over the outlook's holding period, in their own currencies."""
    days = draw_days(len(shocks.white), paths, len(outlook.variances), seed)
    rows = np.arange(paths)
    if days.shape[1] == 1:
        distinct, rows = np.unique(days[:, 0], return_inverse=True)
        days = distinct[:, None]
    outcomes = scenarios(shocks, outlook, days, assets)
    if outlook.announced[positions(assets, shocks.assets)].any():
        outcomes, rows = with_announced(outcomes[rows], shocks, outlook, assets, seed), np.arange(paths)
    return Simulation(outcomes, rows, shocks.days, _about_drawn(shocks, assets))
