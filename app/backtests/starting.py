"""Start backtests, and read their results."""

from dataclasses import asdict, fields
from itertools import pairwise

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.backtests import proxies
from app.context import Context, Json
from app.errors import NotFoundError
from app.forecasts.serving import View
from app.jobs import lifecycle as jobs
from app.panels.reading import Stored, as_documents
from app.store.lookup import Page, Paging, is_id, named
from app.store.tables import BacktestRow, PanelRow
from app.table import UNIT_SIZE
from models_core import InputError, Panel, codec
from models_core.catalog.planning import check_size, plan, split_spec
from models_core.errors import listing, suggestion
from models_core.evaluation.walk import BacktestDesign

_PARTS = 64
"""About how many jobs a backtest is cut into: short enough to let refits through, long enough to repay the queue."""


def _labelled(specs: list[Json], rows: Panel, window: int) -> list[Json]:
    """Whatever no window could fit is refused now."""
    found: dict[str, Json] = {}
    for given in specs:
        name, options = split_spec({key: value for key, value in given.items() if key != "label"})
        planned, label = plan(rows, name, options), given.get("label") or name
        check_size(rows[:window], name, planned.full_rank)
        if label in found:
            raise InputError("duplicate_label", f"Two specs are called '{label}'. Give each a 'label'.")
        found[label] = planned.spec
    return [{"label": label, "spec": spec} for label, spec in found.items()]


def submit(context: Context, *, request: Json) -> Json:
    View(max(request["horizons"])).check(context.settings)
    with context.database.read() as session:
        stored = Stored.of(session, named(session, PanelRow, request["panel"]), request["panel_version"])
        rows, layout = stored.rows(session), stored.layout
        usual: proxies.Proxy = "realized_covariance" if "realized_covariance" in rows.tables else "returns"
        proxy: proxies.Proxy = request["proxy"] or usual
        notices = proxies.check(session, stored, rows, proxy, request["proxy_spec"])
    settings = {field.name: request[field.name] for field in fields(BacktestDesign) if field.name in request}
    settings["horizons"] = sorted(set(request["horizons"]))
    design = BacktestDesign(**settings, periods_per_year=layout.periods_per_year, unit=UNIT_SIZE[layout.units])
    if design.window + max(design.horizons) > len(rows):
        raise InputError(
            "window_too_long",
            f"A window of {design.window} and a horizon of {max(design.horizons)} leave none of the panel's "
            f"{len(rows)} rows to test on.",
        )
    models = _labelled(request["specs"], rows, design.window)
    arguments = {
        "panel": stored.name,
        "panel_id": stored.id,
        "panel_version": stored.version.version,
        "units": layout.units,
        "design": asdict(design),
        "proxy": proxy,
        "proxy_spec": request["proxy_spec"],
        "models": models,
        "warnings": as_documents(notices),
    }
    count = len(design.windows(len(rows)))
    edges = np.linspace(0, count, 1 + min(count, max(_PARTS // len(models), 8)), dtype=int).tolist()
    parts = [{"model": m, "first": a, "last": b} for a, b in pairwise(edges) for m in range(len(models))]
    return context.commit(
        lambda session: jobs.document(jobs.submit_in_parts(context, session, "backtest", arguments, parts))
    )


def _find(session: Session, backtest_id: str) -> BacktestRow:
    row = session.scalar(select(BacktestRow).where(BacktestRow.id == backtest_id)) if is_id(backtest_id) else None
    if row is None:
        raise NotFoundError("unknown_backtest", f"There is no finished backtest '{backtest_id}'. See its job.")
    return row


def result(context: Context, *, backtest_id: str) -> bytes:
    with context.database.read() as session:
        return _find(session, backtest_id).result


def page(context: Context, *, paging: Paging) -> Page:
    with context.database.read() as session:
        return paging.of(session, select(BacktestRow), BacktestRow.number, lambda row: row.heading)


def delete(context: Context, *, backtest_id: str) -> None:
    with context.database.write() as session:
        session.delete(_find(session, backtest_id))


def losses(context: Context, *, backtest_id: str, loss: str | None, horizon: int | None) -> Json:
    """Columns, with a row for each origin, horizon and model."""
    with context.database.read() as session:
        stored = codec.decode(_find(session, backtest_id).series)
    series, horizons = stored["series"], stored["horizons"]
    if loss is not None and loss not in series:
        raise InputError("unknown_loss", f"There is no loss '{loss}' for single dates. {suggestion(loss, series)}")
    if horizon not in (None, *horizons):
        raise InputError("invalid_horizon", f"This backtest has the horizons {listing(horizons)}.")
    wanted = np.array([horizon in (None, step) for step in horizons])[:, None]
    origin, step, model = place = np.nonzero(~np.isnan(series["mse"]) & wanted)
    dates, rows, steps = np.array(stored["dates"]), stored["origins"][origin], np.array(horizons)[step]
    return {
        "as_of": dates[rows - 1].tolist(),
        "date": dates[rows - 1 + steps].tolist(),
        "horizon": steps,
        "model": np.array(stored["models"])[model].tolist(),
        **{name: values[place] for name, values in series.items() if loss in (None, name)},
    }
