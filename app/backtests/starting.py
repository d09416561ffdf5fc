"""Check a backtest, cut it into parts, and queue them."""

from functools import partial
from itertools import pairwise

import numpy as np

from app import jobs
from app.backtests.requests import BacktestArguments, NewBacktest, PartArguments
from app.context import Context
from app.forecasts import ForecastView
from app.panels import PanelVersion
from models_core.data import suspect_data
from models_core.library import check_proxy, design_of, labelled_models, usual_proxy

_PARTS = 64
"""About how many jobs a backtest is cut into: short enough to let refits through, long enough to repay the queue."""


def _parts(windows: int, models: int) -> list[PartArguments]:
    edges = np.linspace(0, windows, 1 + min(windows, max(_PARTS // models, 8)), dtype=int).tolist()
    return [PartArguments(model, first, last) for first, last in pairwise(edges) for model in range(models)]


def start_backtest(context: Context, request: NewBacktest) -> jobs.Job:
    ForecastView(max(request.horizons)).check(context.settings)
    proxy_spec = request.proxy_spec.model_dump() if request.proxy_spec else None
    with context.database.read() as session:
        stored = PanelVersion.named(session, request.panel, request.panel_version)
        rows = stored.rows(session)
        proxy = request.proxy or usual_proxy(rows)
        notices = check_proxy(rows, stored.schema.frequency, partial(stored.rows_as_sent, session), proxy, proxy_spec)
        lead, advice = "The panel has values in doubt", "Its findings have the remedies."
        findings = stored.marks(session, context.cache).open
        notices += suspect_data(findings, stored.schema, lead, advice)
    arguments = BacktestArguments(
        panel=stored.name,
        panel_id=stored.panel_id,
        panel_version=stored.number,
        units=stored.schema.units,
        design=design_of(request, stored.schema.return_scale, rows),
        proxy=proxy,
        proxy_spec=proxy_spec,
        models=labelled_models(request, rows),
        warnings=notices,
        frozen=[one for one in findings if one.code == "frozen"],
    )
    parts = _parts(len(arguments.design.windows(len(rows))), len(arguments.models))
    return context.commit(
        lambda session: jobs.submit_in_parts(context, session, "backtest", arguments, "backtest_part", parts), jobs.Job
    )
