"""The jobs of a backtest: parts that walk one model through some windows, and the summary once all have ended."""

import time
from dataclasses import asdict, replace
from functools import partial

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app import jobs
from app.backtests.requests import BacktestArguments, PartArguments
from app.backtests.responses import Backtest, BacktestHeading
from app.context import Context
from app.encoding import from_stored, to_json, to_stored
from app.errors import NotFoundError
from app.panels import PanelVersion
from app.store.tables import BacktestRow, JobRow, PanelRow, now
from models_core import Panel
from models_core.data import Label, label
from models_core.evaluation import LossSeries, OwnBook, OwnBookOptions, WalkRecord, check_book, summarise, walk_windows
from models_core.library import fit_unless_frozen, proxy_matrices
from models_core.numerics import Cube
from models_core.utils import decode, encode

_REMEDY = "Post the finding's remedy"
_PART_SECONDS = 10.0
"""After this long a part leaves its other windows to a new one, so that a kill loses little and others get a turn."""


def _version(session: Session, given: BacktestArguments) -> PanelVersion:
    if (panel := session.get(PanelRow, given.panel_id)) is None:
        raise NotFoundError("unknown_panel", f"Panel '{given.panel}' was deleted.")
    return PanelVersion.of(session, panel, given.panel_version)


def _rows_and_proxy(context: Context, job_id: str, given: BacktestArguments) -> tuple[Panel, Cube | None]:
    """They are cached for this process's other parts of the same backtest."""

    def as_sent() -> Panel:
        with context.database.read() as session:
            return stored.rows_as_sent(session)

    if (found := context.cache.get(("backtest", job_id))) is None:
        with context.database.read() as session:
            stored = _version(session, given)
            rows = stored.rows(session)
        found = rows, proxy_matrices(rows, stored.schema.frequency, as_sent, given.proxy, given.proxy_spec)
        arrays = {id(array): array for array in (*rows.parts()[2].values(), found[1]) if array is not None}
        context.cache.put(("backtest", job_id), found, sum(array.nbytes for array in arrays.values()))
    return found


def _own_book(context: Context, job: JobRow, given: BacktestArguments) -> OwnBook | None:
    """The holdings are the job's input, which is dropped when the job ends, and never cached."""
    if not given.design.has_book:
        return None
    with context.database.read() as session:
        held = OwnBookOptions.model_validate_json(session.get_one(JobRow, job.number).input or b"{}")
        stored = _version(session, given)
        return OwnBook.of(held, stored.history(session, context.cache), stored.schema.return_scale, given.design)


def run_part(context: Context, job: JobRow) -> jobs.Finish:
    with context.database.read() as session:
        parent = session.get_one(JobRow, job.parent)
    given, part = from_stored(BacktestArguments, parent.arguments), from_stored(PartArguments, job.arguments)
    rows, proxy = _rows_and_proxy(context, parent.id, given)
    fit = partial(fit_unless_frozen, spec=given.models[part.model].spec, frozen=given.frozen, remedy=_REMEDY)
    record, reached, book = WalkRecord(), part.first, _own_book(context, parent, given)
    deadline = time.monotonic() + min(_PART_SECONDS, context.settings.job_seconds / 4)
    for walked in walk_windows(rows, fit, given.design, part.windows(given.design, len(rows)), proxy, book):
        record.extend(walked)
        if (reached := reached + 1) < part.last and time.monotonic() > deadline:
            break
    output = encode(vars(record) | {"values": {name: np.array(part) for name, part in record.values.items()}})

    def finish(session: Session, job: JobRow) -> None:
        if reached < part.last:
            jobs.split_part(context, session, job, replace(part, last=reached), replace(part, first=reached))
        job.output = output
        jobs.end(context, session, job, "succeeded")

    return finish


def _joined_records(context: Context, job: JobRow, given: BacktestArguments, rows: Panel) -> dict[str, WalkRecord]:
    records = {model.label: WalkRecord() for model in given.models}
    with context.database.read() as session:
        parts = session.scalars(select(JobRow).where(JobRow.parent == job.number))
        for row in sorted(parts, key=lambda row: row.arguments["first"]):
            part = from_stored(PartArguments, row.arguments)
            record = records[given.models[part.model].label]
            if row.output is not None:
                record.extend(WalkRecord(**decode(row.output)))
                session.expire(row, ["output"])
                continue
            error = row.error or {"code": "cancelled", "detail": "The job of these windows was cancelled."}
            origins = [origin for served in part.windows(given.design, len(rows)).values() for origin in served]
            record.fail(rows, origins, error["code"], error["detail"])
    return records


def _heading(job_id: str, given: BacktestArguments, start: Label, end: Label) -> BacktestHeading:
    return BacktestHeading(
        id=job_id,
        created_at=now(),
        panel=given.panel,
        panel_version=given.panel_version,
        specs=[{"label": model.label, **model.spec} for model in given.models],
        units=given.units,
        proxy=given.proxy,
        proxy_spec=given.proxy_spec,
        **{
            name: value
            for name, value in asdict(given.design).items()
            if name not in ("unit", "periods_per_year", "has_book")
        },
        start=start,
        end=end,
    )


def run_summary(context: Context, job: JobRow) -> jobs.Finish:
    given = from_stored(BacktestArguments, job.arguments)
    rows, _ = _rows_and_proxy(context, job.id, given)
    book = _own_book(context, job, given)
    summary = summarise(rows, given.design, _joined_records(context, job, given, rows), book)
    figures = vars(check_book(book, rows)[0]) if book else {}
    dates = [label(date) for date in rows.dates]
    heading = _heading(job.id, given, dates[summary.origins[0] - 1], dates[summary.origins[-1] - 1])
    warnings = list(dict.fromkeys([*given.warnings, *summary.notices]))
    result = to_json(Backtest(**vars(heading) | figures, **summary.report, warnings=warnings))
    series = encode(vars(LossSeries(dates, summary.origins, given.design.horizons, summary.models, summary.series)))

    def finish(session: Session, job: JobRow) -> None:
        stored = to_stored(heading)
        session.add(BacktestRow(id=job.id, panel_id=given.panel_id, heading=stored, result=result, series=series))
        job.result = f"/v1/backtests/{job.id}"
        jobs.end(context, session, job, "succeeded")

    return finish
