"""Volatilities and chosen correlations, over the steps ahead or over past dates."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from app.context import Context
from app.forecasts.requests import HistoryQuery, PathQuery
from app.forecasts.responses import History, PairPath, Path, TermStructure
from app.forecasts.serving import ServedModel
from models_core import Forecast, InputError, Notice
from models_core.errors import listing
from models_core.panel import label, positions

_ALL_PAIRS = 10
"""Up to this many assets, every pair is given unless some are chosen."""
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
    layout, view = served.state.panel.layout, served.view
    chosen, k = _pairs(pairs, assets), len(assets)
    first, second = ([positions([pair[side]], assets)[0] for pair in chosen] for side in (0, 1))
    volatility, correlations, average = [], [], []
    notices: dict[str, Notice] = {}
    for whole in forecasts:
        forecast = view.shape(whole, layout)
        scale, matrix = forecast.volatility, forecast.covariance
        volatility.append(scale)
        correlations.append(matrix[first, second] / (scale[first] * scale[second]))
        average.append(float(matrix @ (1 / scale) @ (1 / scale) - k) / (k * (k - 1)) if k > 1 else 1.0)
        notices |= {notice.code: notice for notice in forecast._notices}
    return Path(
        **vars(served.heading(forecast, notices.values())),
        volatility=np.array(volatility),
        average_correlation=average,
        correlations=[PairPath(pair, path) for pair, path in zip(chosen, np.array(correlations).T, strict=True)],
    )


def read_term_structure(context: Context, name: str, query: PathQuery) -> TermStructure:
    served = ServedModel.find(context, name, query)
    forecasts = served.state.fitted.term_structure(query.horizon, cumulative=query.cumulative)
    path = _collect(served, served.next_period().assets, forecasts, query.pairs)
    return TermStructure(**vars(path), steps=list(range(1, query.horizon + 1)))


def read_history(context: Context, name: str, query: HistoryQuery) -> History:
    """Give the forecast as of each date, under one fit. It goes back no further than the fit's first row."""
    served = ServedModel.find(context, name, query)
    state, view, start, last = served.state, served.view, query.start, query.last
    layout, fitted, latest = state.panel.layout, state.fitted, served.next_period()
    with context.database.read() as session:
        rows = state.rows_from_start(session)
    keys = rows.dates.astype(np.int64)
    end = int(np.searchsorted(keys, layout.key(fitted.as_of or 0), side="right"))
    first = 0 if start is None else int(np.searchsorted(keys, layout.parse_key(start, "start")))
    first = max(first, end - (last or (250 if start is None else end)))
    if first >= end:
        raise InputError("invalid_date", f"start is {start}, after the last row, {fitted.as_of}.")
    if (end - first) * view.horizon > _MOST_STEPS:
        raise InputError("horizon_too_long", f"Dates times horizon is at most {_MOST_STEPS}. Ask for fewer dates.")

    def forecasts() -> Iterator[Forecast]:
        moving = fitted.rewind().update(rows[:first])
        for row in range(first, end):
            moving = moving.update(rows[row : row + 1])
            whole = moving._all_active().forecast(view.horizon, cumulative=view.cumulative)
            yield replace(whole.select(latest.assets), excluded=latest.excluded)

    path = _collect(served, latest.assets, forecasts(), query.pairs)
    seen = rows[first:end].select(latest.assets).seen(rows.main_table)
    if ragged := tuple(np.array(latest.assets)[~seen.all(axis=0)].tolist()):
        detail = f"On some of these dates {listing(ragged)} had no value, and the figures are the model's expectation."
        path.warnings.append(Notice("gaps_in_history", detail, ragged))
    if keys[first] < layout.key(fitted.end) and not any(notice.code == "in_sample" for notice in state.notices):
        path.warnings.append(Notice("in_sample", f"Dates before {fitted.end} are not out of sample."))
    return History(**vars(path), dates=[label(date) for date in rows.dates[first:end]])
