"""Volatilities and chosen correlations, over the steps ahead or over past dates."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from app import costs
from app.context import Context
from app.forecasts.requests import HistoryQuery, PathQuery
from app.forecasts.responses import History, PairPath, Path, TermStructure
from app.forecasts.serving import ServedModel
from models_core import Forecast, InputError, Notice
from models_core.data import label, positions
from models_core.numerics import Stretch, stretches
from models_core.utils import listing

_ALL_PAIRS = 10
"""Up to this many assets, every pair is given unless some are chosen."""
_OWN = ("as_of", "horizon", "cumulative", "notices")
"""A past forecast has these of its own, and covers the assets that the latest does."""
_MOST_STEPS = 100_000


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


def _collect(
    served: ServedModel, assets: Sequence[str], forecasts: Iterable[Forecast], pairs: Sequence[str] | None
) -> Path:
    schema, view = served.state.panel.schema, served.view
    chosen, k = _pairs(pairs, assets), len(assets)
    first, second = ([positions([pair[side]], assets)[0] for pair in chosen] for side in (0, 1))
    volatility, correlations, average = [], [], []
    notices: dict[str, Notice] = {}
    for whole in forecasts:
        forecast = view.risk_view(whole, schema).forecast
        scale, covariance = forecast.volatility, forecast.form
        volatility.append(scale)
        correlations.append(covariance.elements(first, second) / (scale[first] * scale[second]))
        average.append(float(covariance.times(1 / scale) @ (1 / scale) - k) / (k * (k - 1)) if k > 1 else 1.0)
        notices |= {notice.code: notice for notice in forecast.notices}
    return Path(
        **vars(served.heading(forecast, notices.values())),
        volatility=np.array(volatility),
        average_correlation=average,
        correlations=[PairPath(pair, path) for pair, path in zip(chosen, np.array(correlations).T, strict=True)],
    )


def _between_nodes(plan: Sequence[Stretch], at_nodes: Path) -> Path | None:
    """Return the path over every step, or None if it is not smooth enough to be interpolated."""
    k, pairs = len(at_nodes.assets), at_nodes.correlations
    values = np.column_stack([at_nodes.volatility, at_nodes.average_correlation, *(pair.values for pair in pairs)])
    parts = list(zip(plan, np.split(values, np.cumsum([len(one.nodes) for one in plan])[:-1]), strict=True))
    scale = np.append(at_nodes.volatility.max(axis=0), np.ones(1 + len(pairs)))
    repaired = any(notice.code in ("shrunk", "insanity_filter") for notice in at_nodes.warnings)
    if repaired or not all(stretch.is_smooth(part, scale) for stretch, part in parts):
        return None
    every = np.vstack([stretch.weights @ part for stretch, part in parts])
    filled = [replace(pair, values=every[:, column]) for column, pair in enumerate(pairs, start=k + 1)]
    return replace(at_nodes, volatility=every[:, :k], average_correlation=every[:, k].tolist(), correlations=filled)


def read_term_structure(context: Context, name: str, query: PathQuery) -> TermStructure:
    served, horizon = ServedModel.find(context, name, query), query.horizon
    fitted, assets, path = served.state.fitted, served.next_period().assets, None
    numbers = horizon * (len(assets) + len(query.pairs or ()))
    costs.admit(costs.of_term_structure(fitted, horizon) + costs.of_numbers(numbers))
    if plan := stretches(horizon):
        nodes = fitted.forecasts_at([int(step) for stretch in plan for step in stretch.nodes], query.cumulative)
        path = _between_nodes(plan, _collect(served, assets, nodes, query.pairs))
    path = path or _collect(served, assets, fitted.term_structure(horizon, cumulative=query.cumulative), query.pairs)
    return TermStructure(**vars(path), steps=list(range(1, horizon + 1)))


def read_history(context: Context, name: str, query: HistoryQuery) -> History:
    """Give the forecast as of each date, under one fit. It goes back no further than the fit's first row."""
    served = ServedModel.find(context, name, query)
    state, view, start, last = served.state, served.view, query.start, query.last
    schema, fitted, latest = state.panel.schema, state.fitted, served.next_period()
    costs.admit(costs.of_numbers(len(fitted.assets) * fitted.rows))
    with context.database.read() as session:
        rows = state.rows_from_start(session)
    keys = rows.dates.astype(np.int64)
    end = int(np.searchsorted(keys, schema.key(fitted.as_of or 0), side="right"))
    first = 0 if start is None else int(np.searchsorted(keys, schema.parse_key(start, "start")))
    first = max(first, end - (last or (250 if start is None else end)))
    if first >= end:
        raise InputError("invalid_date", f"start is {start}, after the last row, {fitted.as_of}.")
    if (end - first) * view.horizon > _MOST_STEPS:
        raise InputError("horizon_too_long", f"Dates times horizon is at most {_MOST_STEPS}. Ask for fewer dates.")
    costs.admit(
        costs.of_rows(fitted, end) + (end - first) * (1e-3 + costs.of_forecast(fitted, view.horizon, view.cumulative))
    )

    def forecasts() -> Iterator[Forecast]:
        moving = fitted.rewind().advance(rows[:first])
        for row in range(first, end):
            moving = moving.advance(rows[row : row + 1])
            whole = moving.all_active().forecast(view.horizon, cumulative=view.cumulative)
            yield latest.changed(
                covariance=whole.select(latest.assets).form, **{name: getattr(whole, name) for name in _OWN}
            )

    path = _collect(served, latest.assets, forecasts(), query.pairs)
    seen = rows[first:end].select(latest.assets).seen(rows.main_table)
    if ragged := tuple(np.array(latest.assets)[~seen.all(axis=0)].tolist()):
        detail = f"On some of these dates {listing(ragged)} had no value, and the figures are the model's expectation."
        path.warnings.append(Notice("gaps_in_history", detail, ragged))
    if keys[first] < schema.key(fitted.end) and not any(notice.code == "in_sample" for notice in state.notices):
        path.warnings.append(Notice("in_sample", f"Dates before {fitted.end} are not out of sample."))
    return History(**vars(path), dates=[label(date) for date in rows.dates[first:end]])
