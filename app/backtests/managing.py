"""Start a backtest as a job of many parts, and read, list and delete finished ones."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import orjson
from sqlalchemy import func, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from app import costs, jobs
from app.backtests.requests import BacktestArguments, NewBacktest, PartArguments
from app.backtests.responses import Backtest, BacktestHeading, BookColumns, LossColumns
from app.context import Context
from app.encoding import Encoded, from_stored, to_json
from app.errors import NotFoundError
from app.forecasts import ForecastView
from app.paging import Page, Paging
from app.panels import PanelVersion
from app.settings import Settings
from app.store.deleting import is_hidden
from app.store.lookup import is_id
from app.store.tables import BacktestRow, PanelRow
from models_core import Panel
from models_core.catalog import workload
from models_core.data import suspect_data
from models_core.evaluation import LossSeries, OwnBook, OwnBookOptions, check_book, days_table
from models_core.library import check_proxy, design_of, labelled_models, usual_proxy
from models_core.utils import decode

_FEWEST_PARTS, _MOST_PARTS, _PRICE_OF_A_PART = 4, 64, 0.5
"""A backtest starts as some jobs, for the workers to share. Each waits for the queue's next poll, so a quick backtest
has few. One that takes long is cut again as it runs."""
_SMALLER = "Give fewer specs or horizons, a shorter window, or a larger origin_every"


def _parts(windows: int, models: int, seconds: float) -> list[PartArguments]:
    rounds = math.ceil(seconds / _PRICE_OF_A_PART / _FEWEST_PARTS)
    each = max(min(rounds * _FEWEST_PARTS, _MOST_PARTS) // models, 2)
    edges = np.linspace(0, windows, 1 + min(windows, each), dtype=int).tolist()
    return [PartArguments(model, first, last) for first, last in pairwise(edges) for model in range(models)]


def _priced(
    rows: Panel, given: BacktestArguments, windows: Mapping[int, Sequence[int]], lines: int, settings: Settings
) -> float:
    """Refuse a backtest if one window, or its summary, is too much for a job. Return the seconds of all its windows."""
    design, origins, seconds = given.design, list(map(len, windows.values())), 0.0
    loading = costs.of_panel(rows.tables, len(rows), len(rows.assets))
    costs.admit_job(costs.of_summary(design, sum(origins), len(given.models), len(rows.assets)), settings, _SMALLER)
    for model in given.models:
        work = replace(workload(rows, model.spec), rows=len(rows[design.estimation_rows(max(windows))]))
        cost = costs.of_window(work, design, max(origins)) + costs.of_book(work, lines).repeated(max(origins))
        costs.admit_job(cost + loading, settings, _SMALLER)
        seconds += cost.seconds * len(windows)
    return seconds


def start_backtest(context: Context, request: NewBacktest) -> jobs.Job:
    ForecastView(max(request.horizons)).check(context.settings)
    proxy_spec = request.proxy_spec.model_dump() if request.proxy_spec else None
    with context.database.read() as session:
        stored = PanelVersion.named(session, request.panel, request.panel_version)
        stored.schema.return_scale.check_money()
        rows = stored.rows(session)
        costs.admit(costs.of_planning(len(rows), len(rows.assets), 2 * len(request.specs)))
        proxy = request.proxy or usual_proxy(rows)
        notices = check_proxy(rows, stored.schema.frequency, partial(stored.rows_as_sent, session), proxy, proxy_spec)
        lead, advice = "The panel has values in doubt", "Its findings have the remedies."
        findings = stored.marks(session, context.cache).open
        notices += suspect_data(findings, stored.schema, lead, advice)
        design, held = design_of(request, scale := stored.schema.return_scale, rows), None
        if design.has_book:
            costs.admit(costs.of_holdings(request.list_lengths, len(rows), len(rows.assets)))
            notices += check_book(OwnBook.of(request, stored.history(session, context.cache), scale, design), rows)[1]
            held = request.model_dump_json(include=set(OwnBookOptions.model_fields), exclude_none=True).encode()
    arguments = BacktestArguments(
        panel=stored.name,
        panel_id=stored.panel_id,
        panel_version=stored.number,
        units=stored.schema.units,
        design=design,
        proxy=proxy,
        proxy_spec=proxy_spec,
        models=labelled_models(request, rows),
        warnings=notices,
        frozen=[one for one in findings if one.code == "frozen"],
    )
    windows = arguments.design.windows(len(rows))
    seconds = _priced(rows, arguments, windows, max(request.list_lengths), context.settings)
    parts = _parts(len(windows), len(arguments.models), seconds)

    def store(session: Session) -> jobs.Job:
        return jobs.submit_in_parts(context, session, "backtest", arguments, "backtest_part", parts, seconds, held)

    return context.commit(store, jobs.Job)


def _find(session: Session, backtest_id: str) -> BacktestRow:
    row = session.scalar(select(BacktestRow).where(BacktestRow.id == backtest_id)) if is_id(backtest_id) else None
    if row is None:
        raise NotFoundError("unknown_backtest", f"There is no finished backtest '{backtest_id}'. See its job.")
    return row


def _panel_name(session: Session, row: BacktestRow) -> str:
    """A backtest outlives its panel, and must not pass for one of a later panel of that name."""
    panel = row.panel_id and session.get(PanelRow, row.panel_id)
    return panel.name if panel and not is_hidden(panel) else f"{row.heading['panel']} (deleted)"


def _admit_reading(session: Session, row: BacktestRow, column: InstrumentedAttribute[bytes]) -> None:
    size = session.scalar(select(func.length(column)).where(BacktestRow.number == row.number))
    costs.admit(costs.of_stored(size or 0))


def read_backtest(context: Context, backtest_id: str) -> Encoded[Backtest]:
    with context.database.read() as session:
        _admit_reading(session, row := _find(session, backtest_id), BacktestRow.result)
        if (name := _panel_name(session, row)) == row.heading["panel"]:
            return Encoded(row.result)
        return Encoded(to_json(orjson.loads(row.result) | {"panel": name}))


def list_backtests(context: Context, paging: Paging) -> Page[BacktestHeading]:
    def describe(row: BacktestRow) -> BacktestHeading:
        return from_stored(BacktestHeading, row.heading | {"panel": _panel_name(session, row)})

    with context.database.read() as session:
        return paging.of(session, select(BacktestRow), BacktestRow.number, describe, lambda one: len(to_json(one)))


def delete_backtest(context: Context, backtest_id: str) -> None:
    with context.database.write() as session:
        session.delete(_find(session, backtest_id))


def read_losses(context: Context, backtest_id: str, loss: str | None, horizon: int | None) -> LossColumns:
    with context.database.read() as session:
        _admit_reading(session, row := _find(session, backtest_id), BacktestRow.series)
        found = LossSeries(**decode(row.series))
    lines = len(found.origins) * len(found.models) * (1 if horizon else len(found.horizons))
    cost = costs.of_answer(lines * (1 if loss else len(found.series)), lines * (32 + max(map(len, found.models))))
    costs.admit(cost + costs.Cost(3e-7 * lines, 300 * lines), "Give 'loss' or 'horizon'")
    return found.columns(loss, horizon)


def read_book_days(context: Context, backtest_id: str) -> BookColumns:
    with context.database.read() as session:
        _admit_reading(session, row := _find(session, backtest_id), BacktestRow.result)
        return days_table(orjson.loads(row.result).get("books"))
