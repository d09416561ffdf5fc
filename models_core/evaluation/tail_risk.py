"""A backtest judges the value at risk and the expected shortfall of two plain books, by the money that they lost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from models_core.data.panel import positions
from models_core.evaluation.books import forecast_among
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.report import CoverageTest, TailRiskTest
from models_core.evaluation.scoring import Outcomes
from models_core.evaluation.significance import coverage, tail_verdict
from models_core.numerics.arrays import Array, Matrix
from models_core.portfolios.formula import BookFormula
from models_core.portfolios.risk import tail_of_sorted
from models_core.portfolios.simulation.paths import Outlook, draw_days, scenarios, with_announced
from models_core.portfolios.simulation.shocks import Shocks, SimulationError
from models_core.portfolios.window import Window
from models_core.results.fitted import FittedModel
from models_core.results.forecast import Forecast
from models_core.utils.errors import Notice, listing

METHODS, BOOKS, HORIZONS = ("parametric", "simulation"), ("equally_weighted", "long_short"), (1, 10)
_PATHS = 4000


@dataclass(frozen=True)
class Tails:
    """What a fit's window gives each method. One that is too short or too wide to simulate has no `shocks`."""

    residuals: Matrix | None
    shocks: Shocks | None

    @classmethod
    def of(cls, window: Window) -> "Tails":
        """Return those of a fit's window."""
        try:
            shocks = window.shocks(window.fitted.assets)
        except SimulationError:
            shocks = None
        return cls(window.residuals(), shocks)


@lru_cache(maxsize=8)
def _books(n_assets: int) -> Matrix:
    """Return (books, k) amounts. The second book is long and short by turns, with equal sides. One asset has none."""
    long = np.arange(n_assets) % 2 == 0
    sides = np.where(long, 1 / long.sum(), -1 / (~long).sum()) if n_assets > 1 else np.full(1, np.nan)
    return np.array([np.full(n_assets, 1 / n_assets), sides])


def _starts_a_period(design: BacktestDesign, origin: int, horizon: int) -> bool:
    """Periods that overlapped would share their breaches, and no test would hold its size."""
    return (origin - design.window) // design.origin_every % -(-horizon // design.origin_every) == 0


def tail_risk_at(
    fitted: FittedModel,
    first: Forecast,
    tails: Tails,
    assets: Sequence[str],
    outcomes: Outcomes,
    design: BacktestDesign,
    origin: int,
) -> Array:
    """Return the value at risk, the expected shortfall and the loss that followed, in decimals.

    The books hold those of `assets` that have a value on every row of the period. A simulation of one row takes each of
    the window's days once. `first` is the fit's forecast of that row.

    Returns:
        A (methods, books, horizons, confidences, 3) array, with NaN for what is not judged at this origin.
    """
    found = np.full((len(METHODS), len(BOOKS), len(HORIZONS), len(design.confidences), 3), np.nan)
    panel, convention, index = outcomes.panel, design.convention, np.array(positions(assets, outcomes.panel.assets))
    for h, horizon in enumerate(HORIZONS):
        rows = slice(origin, origin + horizon)
        if rows.stop > len(panel) or not _starts_a_period(design, origin, horizon):
            continue
        if not len(held := index[outcomes.scorable[rows, index].all(axis=0)]):
            continue
        names, books = [panel.assets[column] for column in held], _books(len(held))
        found[:, :, h, :, 2] = -(books @ convention.to_simple(convention.over_rows(panel.returns[rows])[held]))[:, None]
        whole = first if horizon == 1 else fitted.forecast(horizon, cumulative=True)
        forecast = forecast_among(whole, names, design.currency)
        for book, amounts in enumerate(books[: len(held)]):
            formula = BookFormula.of(forecast, amounts, convention, tails.residuals, horizon == 1)
            found[0, book, h, :, :2] = formula.tail_losses_at(design.confidences).sum(axis=2)
        if (shocks := tails.shocks) is not None:
            count = len(shocks.white)
            days = (
                np.arange(count)[:, None] if horizon == 1 else draw_days(count, _PATHS, horizon, design.seed + origin)
            )
            sources = forecast.sources(names)
            outlook = Outlook.of(forecast, shocks, convention)
            drawn = with_announced(scenarios(shocks, outlook, days, sources), shocks, outlook, sources, origin)
            if forecast._converted:
                drawn = forecast._converted.conversion.of_simple(drawn, sources, names)
            losses = np.sort(-books @ drawn.T)
            found[1, :, h, :, :2] = [[tail_of_sorted(one, level) for level in design.confidences] for one in losses]
    return found


def tail_risk_tests(recorded: Array, models: Sequence[str], design: BacktestDesign) -> list[TailRiskTest]:
    """Judge the results of `tail_risk_at`, stacked with the origins first and the models last."""
    tests: list[TailRiskTest] = []
    for m, method, book, h, c in np.ndindex(len(models), *recorded.shape[1:5]):
        series, confidence = recorded[:, method, book, h, c, :, m], design.confidences[c]
        if len(periods := series[~np.isnan(series).any(axis=1)]):
            tests.append(
                {
                    "model": models[m],
                    "method": METHODS[method],
                    "book": BOOKS[book],
                    "horizon": HORIZONS[h],
                    "confidence": confidence,
                    **tail_verdict(periods, confidence),
                }
            )
    return tests


def value_at_risk_tests(recorded: Array, models: Sequence[str], design: BacktestDesign) -> list[CoverageTest]:
    """Judge the formula's one-step value at risk of the equally weighted book alone."""
    value_at_risk, _, losses = recorded[~np.isnan(recorded[:, 0, 0, 0, 0, 0, 0]), 0, 0, 0].transpose(2, 0, 1, 3)
    return [
        {"model": model, "confidence": confidence, **coverage((losses > value_at_risk)[:, c, m], confidence)}
        for m, model in enumerate(models)
        for c, confidence in enumerate(design.confidences)
    ]


def unsimulated_notices(recorded: Array, models: Sequence[str]) -> list[Notice]:
    """Warn of the models for which some periods were judged by the parametric method alone."""
    parametric, simulated = np.isnan(recorded[:, :, 0, 0, 0, 0]).swapaxes(0, 1)
    lacking = np.array(models)[(simulated & ~parametric).any(axis=0)].tolist()
    detail = (
        f"Some windows of {listing(lacking)} were too short or too wide to simulate, and count as parametric alone."
    )
    return [Notice("not_simulated", detail)] if lacking else []
