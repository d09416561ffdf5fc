"""Start a backtest as a job of many parts, and read, list and delete finished ones."""

from functools import partial
from itertools import pairwise

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app import jobs
from app.backtests.requests import BacktestArguments, NewBacktest, PartArguments
from app.backtests.responses import Backtest, BacktestHeading, LossColumns
from app.context import Context
from app.encoding import Encoded, from_stored
from app.errors import NotFoundError
from app.forecasts import ForecastView
from app.paging import Page, Paging
from app.panels import PanelVersion
from app.store.lookup import is_id
from app.store.tables import BacktestRow
from models_core.data import suspect_data
from models_core.evaluation import LossSeries
from models_core.library import check_proxy, design_of, labelled_models, usual_proxy
from models_core.utils import decode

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
        stored.schema.return_scale.check_money()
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


def _find(session: Session, backtest_id: str) -> BacktestRow:
    row = session.scalar(select(BacktestRow).where(BacktestRow.id == backtest_id)) if is_id(backtest_id) else None
    if row is None:
        raise NotFoundError("unknown_backtest", f"There is no finished backtest '{backtest_id}'. See its job.")
    return row


def read_backtest(context: Context, backtest_id: str) -> Encoded[Backtest]:
    with context.database.read() as session:
        return Encoded(_find(session, backtest_id).result)


def list_backtests(context: Context, paging: Paging) -> Page[BacktestHeading]:
    with context.database.read() as session:
        return paging.of(
            session, select(BacktestRow), BacktestRow.number, lambda row: from_stored(BacktestHeading, row.heading)
        )


def delete_backtest(context: Context, backtest_id: str) -> None:
    with context.database.write() as session:
        session.delete(_find(session, backtest_id))


def read_losses(context: Context, backtest_id: str, loss: str | None, horizon: int | None) -> LossColumns:
    with context.database.read() as session:
        stored = decode(_find(session, backtest_id).series)
    return LossSeries(**stored).columns(loss, horizon)
