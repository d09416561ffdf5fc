"""One origin's forecasts are scored against the rows that followed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models_core.data.panel import Panel, positions
from models_core.evaluation.books import forecast_among, holdable
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.losses import FLOORS, LOSSES, on_common_scale, score, score_on_returns
from models_core.models.optimisation_bias import free_weights
from models_core.numerics.arrays import Array, Cube, Index, Mask, Matrix, Vector, diagonal
from models_core.numerics.compounding import ReturnConvention
from models_core.numerics.covariance import Covariance, among
from models_core.portfolios.limits import Limit, fully_invested, return_limit
from models_core.portfolios.program import least_variance
from models_core.results.fitted import FittedModel
from models_core.results.forecast import Forecast

PORTFOLIOS = ("min_variance", "min_variance_long_only", "target_return", "target_return_long_only")
_LONG_ONLY = Limit("no short sales", None, 0.0)


def _portfolios(covariance: Covariance, expected: Vector, design: BacktestDesign) -> Iterator[Vector]:
    budget = [fully_invested(len(expected))]
    excess = expected - design.per_period(design.risk_free_rate)
    target = return_limit(expected, design.per_period(design.target_return), design.per_period(design.risk_free_rate))
    wanted = design.per_period(design.target_return - design.risk_free_rate)
    solved = covariance.solve(np.column_stack([np.ones(len(expected)), excess]))
    yield solved[:, 0] / solved[:, 0].sum()
    yield least_variance(covariance, [*budget, _LONG_ONLY])
    yield wanted * solved[:, 1] / (excess @ solved[:, 1]) if excess.any() else 0 * excess
    # Where no asset is expected to beat the risk-free rate, only that can be held.
    yield least_variance(covariance, [target, _LONG_ONLY]) if (excess * wanted > 0).any() else 0 * excess


@dataclass(frozen=True)
class Outcomes:
    """What happened: the panel's rows, and the proxy. Without one, it is the returns' outer products."""

    panel: Panel
    proxy: Cube | None
    convention: ReturnConvention

    @cached_property
    def scorable(self) -> Mask:
        """Return the (T, k) cells that can be scored: those with a proxy, and with a return of exactly one period."""
        cells = (
            self.panel.seen("returns") & (self.panel.spans == 1)
            if "returns" in self.panel.tables
            else self.panel.seen()
        )
        return cells if self.proxy is None else cells & ~np.isnan(diagonal(self.proxy))

    @cached_property
    def standardised(self) -> Matrix:
        """Return the (T, k) returns on the one scale by which every model's correlations are judged."""
        return on_common_scale(np.where(self.scorable, self.panel.returns, np.nan))

    def losses(self, forecast: Covariance, assets: Index, rows: slice) -> Vector | float:
        """Score a forecast of the sum of some rows, on those of its assets that can be scored on all of them."""
        if not (kept := self.scorable[rows][:, assets].all(axis=0)).any():
            return np.nan
        assets, forecast = assets[kept], among(forecast, np.flatnonzero(kept))
        total = self.convention.over_rows(self.panel.returns[rows])[assets] if "returns" in self.panel.tables else None
        if self.proxy is not None:
            proxy = self.proxy[rows].sum(axis=0)
            proxy = proxy if len(assets) == len(proxy) else proxy[np.ix_(assets, assets)]
            return score(forecast.matrix(), proxy, total)
        returns, standardised = (table[rows].take(assets, axis=1) for table in (self.panel.returns, self.standardised))
        return score_on_returns(forecast, returns, standardised / np.sqrt(len(returns)), total)

    def hedges(self, forecast: Covariance, assets: Index, row: int) -> Matrix:
        """Return each asset's return and forecast variance when hedged with the others, (2, k).

        An asset that cannot be scored on the row has NaN.
        """
        hedged, kept = np.full((2, len(self.panel.assets)), np.nan), self.scorable[row, assets]
        if kept.any():
            assets, forecast = assets[kept], among(forecast, np.flatnonzero(kept))
            solved = forecast.solve(self.panel.returns[row, assets])
            hedged[:, assets] = np.array([solved, np.ones(len(assets))]) / forecast.precisions()
        return hedged


def volatilities(covariance: Covariance, portfolios: Matrix) -> Vector:
    """Return the volatility of each row of (n, k) weights."""
    return np.sqrt((covariance.times(portfolios.T).T * portfolios).sum(axis=1))


def score_origin(
    fitted: FittedModel,
    assets: Sequence[str],
    outcomes: Outcomes,
    design: BacktestDesign,
    origin: int,
    expected: Vector | None,
) -> tuple[dict[str, Array], set[str], Forecast]:
    """Forecast from one origin, and record the losses, the hedges and the portfolios.

    Args:
        fitted: The model as of the origin.
        assets: The assets to forecast and to hold, in the panel's order. Only rows before the origin may decide them.
        outcomes: What the forecasts are scored against.
        design: The backtest's design.
        origin: How many rows the model has seen.
        expected: Each of the panel's assets' expected simple return in the panel's units, if it has returns.

    Returns:
        The arrays that a `WalkRecord` keeps for this origin, the codes of the forecasts' warnings, and the forecast of
        one step.
    """
    panel = outcomes.panel
    losses, index = (
        np.full((len(design.horizons), len(LOSSES) + FLOORS), np.nan),
        np.array(positions(assets, panel.assets)),
    )
    found, codes = {"losses": losses}, set()
    steps = {step for step in (1, *design.horizons) if step <= len(panel) - origin}
    holding, held_under = min(design.origin_every, len(panel)), None
    for whole in fitted.forecasts_at(steps, design.cumulative):
        step, covariance = whole.horizon, forecast_among(whole, assets)._risk
        if step in design.horizons:
            rows = slice(origin if design.cumulative else origin + step - 1, origin + step)
            losses[list(design.horizons).index(step)] = outcomes.losses(covariance, index, rows)
            codes |= {notice.code for notice in whole.notices}
        if step == 1:
            first, next_period = whole, covariance
        if step == holding and (design.cumulative or step == 1):
            held_under = whole
    if expected is None:
        return found, codes, first
    found["hedged"] = outcomes.hedges(next_period, index, origin)
    held_under = held_under or fitted.forecast(holding, cumulative=True)
    bought = holdable(panel, assets, design.currency)
    if design.currency or len(bought) < len(assets):
        index = np.array(positions(bought, panel.assets))
        next_period = forecast_among(first, bought, design.currency)._risk
    held = np.array(
        list(_portfolios(forecast_among(held_under, bought, design.currency)._risk, expected[index], design))
    )
    found["weights"] = np.zeros((len(PORTFOLIOS), len(panel.assets)))
    found["weights"][:, index] = held
    optimisation_bias = [held_under._optimisation_bias.factor(free_weights(weights)) for weights in held]
    found["volatility"] = volatilities(next_period, held) * [np.ones(len(held)), optimisation_bias]
    return found, codes, first
