"""The jobs of a backtest: parts that walk one model through some windows, and the summary once all have ended."""

from dataclasses import asdict
from functools import partial
from itertools import islice

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.backtests import proxies
from app.context import Context, Json
from app.encoding import to_json
from app.errors import NotFoundError
from app.jobs import lifecycle as jobs
from app.panels.reading import Stored, as_documents
from app.store.tables import BacktestRow, JobRow, PanelRow, now
from models_core import Panel, codec
from models_core.arrays import Cube
from models_core.evaluation.summary import summarise
from models_core.evaluation.walk import BacktestDesign, WalkRecord, walk
from models_core.fitting import fit_converged
from models_core.panel import label


def _data(context: Context, job: JobRow) -> tuple[Panel, Cube | None]:
    """The rows and the proxy, kept for this process's other parts of the same backtest."""
    given = job.arguments
    if (found := context.cache.get(("backtest", job.id))) is None:
        with context.database.read() as session:
            if (panel := session.get(PanelRow, given["panel_id"])) is None:
                raise NotFoundError("unknown_panel", f"Panel '{given['panel']}' was deleted.")
            stored = Stored.of(session, panel, given["panel_version"])
            rows = stored.rows(session)
            daily = proxies.finer_rows(session, stored) if given["proxy"] in ("daily_returns", "implied") else None
        proxy = rows.realized_covariance if given["proxy"] == "realized_covariance" else None
        if daily is not None and stored.layout.frequency:
            proxy = proxies.summed(daily, rows, stored.layout.frequency, given["proxy_spec"])
        found = rows, proxy
        context.cache.put(("backtest", job.id), found, sum(array.nbytes for array in rows._parts()[2].values()))
    return found


def _windows(design: BacktestDesign, rows: Panel, part: JobRow) -> dict[int, list[int]]:
    return dict(islice(design.windows(len(rows)).items(), part.arguments["first"], part.arguments["last"]))


def run_part(context: Context, job: JobRow) -> jobs.Finish:
    with context.database.read() as session:
        parent = session.get_one(JobRow, job.parent)
    (rows, proxy), design = _data(context, parent), BacktestDesign(**parent.arguments["design"])
    spec = parent.arguments["models"][job.arguments["model"]]["spec"]
    record = walk(rows, partial(fit_converged, spec=spec), design, _windows(design, rows, job), proxy)
    output = codec.encode(vars(record) | {"values": {name: np.array(part) for name, part in record.values.items()}})

    def finish(session: Session, job: JobRow) -> None:
        job.output = output
        jobs.end(context, session, job, "succeeded")

    return finish


def run(context: Context, job: JobRow) -> jobs.Finish:
    given, (rows, _) = job.arguments, _data(context, job)
    design, records = BacktestDesign(**given["design"]), {model["label"]: WalkRecord() for model in given["models"]}
    with context.database.read() as session:
        for part in session.scalars(select(JobRow).where(JobRow.parent == job.number).order_by(JobRow.number)).all():
            record = records[given["models"][part.arguments["model"]]["label"]]
            if part.output is not None:
                record.extend(WalkRecord(**codec.decode(part.output)))
                continue
            error = part.error or {"code": "cancelled", "detail": "The job of these windows was cancelled."}
            origins = [origin for served in _windows(design, rows, part).values() for origin in served]
            record.fail(rows, origins, error["code"], error["detail"])
    summary, dates = summarise(rows, design, records), [label(date) for date in rows.dates]
    heading: Json = {
        "id": job.id,
        "created_at": now().isoformat(),
        **{key: given[key] for key in ("panel", "panel_version", "units", "proxy", "proxy_spec")},
        "specs": [{"label": model["label"], **model["spec"]} for model in given["models"]],
        **{key: value for key, value in asdict(design).items() if key not in ("unit", "periods_per_year")},
        "start": dates[summary.origins[0] - 1],
        "end": dates[summary.origins[-1] - 1],
    }
    result = to_json(heading | dict(summary.report) | {"warnings": given["warnings"] + as_documents(summary.notices)})
    axes = {"dates": dates, "origins": summary.origins, "horizons": design.horizons, "models": summary.models}
    series = codec.encode(axes | {"series": summary.series})

    def finish(session: Session, job: JobRow) -> None:
        session.add(BacktestRow(id=job.id, heading=heading, result=result, series=series))
        job.result = f"/v1/backtests/{job.id}"
        jobs.end(context, session, job, "succeeded")

    return finish
