"""Volatilities and chosen correlations, along the steps ahead or any other run of forecasts."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from app import costs
from app.context import Context
from app.forecasts.requests import PathQuery
from app.forecasts.responses import PairPath, Path, TermStructure
from app.forecasts.serving import ServedModel
from models_core import Forecast, InputError, Notice
from models_core.numerics import Matrix, Stretch, stretches

FEWER_FIGURES = "Ask for fewer steps or dates, or for fewer 'assets' or 'pairs'"
_ALL_PAIRS = 10
"""Up to this many assets, every pair is given unless some are chosen."""


def _pairs(texts: Sequence[str] | None, assets: Sequence[str]) -> list[tuple[str, str]]:
    if texts is None:
        return list(combinations(assets, 2)) if len(assets) <= _ALL_PAIRS else []
    known, found = set(assets), []
    for text in texts:
        cuts = [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign in ":,"]
        if not (pair := next((cut for cut in cuts if known.issuperset(cut)), None)):
            raise InputError("unknown_asset", f"'{text}' is not two of the chosen assets, written FIRST:SECOND.")
        found.append(pair)
    return list(dict.fromkeys(found))


class PathFigures:
    """Makes a row of each forecast: the assets' volatilities, the mean correlation, and the pairs' correlations."""

    def __init__(self, assets: Sequence[str], pairs: Sequence[str] | None) -> None:
        self.assets, self.pairs = assets, _pairs(pairs, assets)
        self.notices: dict[str, Notice] = {}
        self.last: Forecast | None = None

    def price(self, length: int) -> costs.Cost:
        return costs.of_path(length, len(self.assets), len(self.pairs))

    def rows(self, forecasts: Iterable[Forecast], covered: Sequence[str]) -> Matrix:
        """The forecasts are all of the `covered` assets. What concerns another is NaN."""
        places, k, found = {asset: place for place, asset in enumerate(covered)}, len(covered), []
        own = [pair for pair in self.pairs if pair[0] in places and pair[1] in places]
        first, second = ([places[pair[side]] for pair in own] for side in (0, 1))
        for forecast in forecasts:
            scale, covariance, self.last = forecast.volatility, forecast.form, forecast
            average = float(covariance.times(1 / scale) @ (1 / scale) - k) / (k * (k - 1)) if k > 1 else 1.0
            found.append(np.hstack([scale, average, covariance.elements(first, second) / scale[first] / scale[second]]))
            self.notices |= {notice.code: notice for notice in forecast.notices}
        known = [
            *(asset in places for asset in self.assets),
            True,
            *(set(pair) <= places.keys() for pair in self.pairs),
        ]
        rows = np.full((len(found), len(known)), np.nan)
        rows[:, known] = found
        return rows

    def path(self, served: ServedModel, last: Forecast, rows: Matrix) -> Path:
        k = len(self.assets)
        return Path(
            **vars(served.heading(last, self.notices.values())),
            volatility=rows[:, :k],
            average_correlation=rows[:, k].tolist(),
            correlations=[PairPath(pair, rows[:, column]) for column, pair in enumerate(self.pairs, start=k + 1)],
        )


def _between_nodes(plan: Sequence[Stretch], at_nodes: Matrix, figures: PathFigures) -> Matrix | None:
    """Return the rows of every step, or None if they are not smooth enough to be interpolated."""
    parts = list(zip(plan, np.split(at_nodes, np.cumsum([len(one.nodes) for one in plan])[:-1]), strict=True))
    scale = np.append(at_nodes[:, : len(figures.assets)].max(axis=0), np.ones(1 + len(figures.pairs)))
    if figures.notices.keys() & {"shrunk", "insanity_filter"} or not all(
        one.is_smooth(own, scale) for one, own in parts
    ):
        return None
    return np.vstack([stretch.weights @ own for stretch, own in parts])


def read_term_structure(context: Context, name: str, query: PathQuery) -> TermStructure:
    served = ServedModel.find(context, name, query)
    fitted, schema, horizon = served.state.fitted, served.state.panel.schema, served.view.steps
    figures = PathFigures(served.next_period().assets, query.pairs)
    costs.admit(costs.of_term_structure(fitted, horizon, query.cumulative) + figures.price(horizon), FEWER_FIGURES)

    def rows_at(steps: Collection[int]) -> Matrix:
        forecasts = (
            served.view.risk_view(one, schema).forecast for one in fitted.forecasts_at(steps, query.cumulative)
        )
        return figures.rows(forecasts, figures.assets)

    announcements = fitted.announcements_within(horizon)
    plan = stretches(horizon) if announcements is None else ()  # Announcements are spikes between any nodes.
    nodes = [int(step) for stretch in plan for step in stretch.nodes]
    if not plan or (rows := _between_nodes(plan, rows_at(nodes), figures)) is None:
        costs.admit(costs.of_steps(fitted, horizon), FEWER_FIGURES)
        rows = rows_at(range(1, horizon + 1))
    assert figures.last is not None
    path, own = figures.path(served, figures.last, rows), set(figures.last.sources(figures.assets))
    path = replace(path, announcements=tuple(one for one in announcements or () if one.asset in own))
    return TermStructure(**vars(path), steps=list(range(1, horizon + 1)))
