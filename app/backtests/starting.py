"""Check a backtest, cut it into parts, and queue them."""

from dataclasses import fields
from itertools import pairwise

import numpy as np

from app import jobs
from app.backtests import proxies
from app.backtests.arguments import BacktestArguments, LabelledModel, PartArguments
from app.backtests.requests import NewBacktest
from app.context import Context
from app.fields import ModelSpec
from app.forecasts import ForecastView
from app.layout import Layout
from app.panels import PanelVersion, suspect_data
from models_core import InputError, Panel
from models_core.catalog.planning import check_size, plan, split_spec, usable_assets
from models_core.evaluation.design import BacktestDesign
from models_core.tables.table import UNIT_SIZE

_PARTS = 64
"""About how many jobs a backtest is cut into: short enough to let refits through, long enough to repay the queue."""


def _models(request: NewBacktest, rows: Panel) -> list[LabelledModel]:
    """Whatever no window could fit is refused now."""
    found: dict[str, ModelSpec] = {}
    for given in request.specs:
        name, options = split_spec(given.model_dump(exclude={"label"}))
        planned, label = plan(rows, name, options), given.label or name
        check_size(usable_assets(rows[: request.window], planned.tables)[0], name, planned.full_rank)
        if label in found:
            raise InputError("duplicate_label", f"Two specs are called '{label}'. Give each a 'label'.")
        found[label] = planned.spec
    return [LabelledModel(label, spec) for label, spec in found.items()]


def _design(request: NewBacktest, layout: Layout, rows: Panel) -> BacktestDesign:
    given = request.model_dump(include={field.name for field in fields(BacktestDesign)})
    given["horizons"] = sorted(set(request.horizons))
    design = BacktestDesign(
        **given, periods_per_year=layout.periods_per_year, unit=UNIT_SIZE[layout.units], return_type=layout.return_type
    )
    if design.window + max(design.horizons) > len(rows):
        raise InputError(
            "window_too_long",
            f"A window of {design.window} and a horizon of {max(design.horizons)} leave none of the panel's "
            f"{len(rows)} rows to test on.",
        )
    return design


def _parts(windows: int, models: int) -> list[PartArguments]:
    edges = np.linspace(0, windows, 1 + min(windows, max(_PARTS // models, 8)), dtype=int).tolist()
    return [PartArguments(model, first, last) for first, last in pairwise(edges) for model in range(models)]


def start_backtest(context: Context, request: NewBacktest) -> jobs.Job:
    ForecastView(max(request.horizons)).check(context.settings)
    proxy_spec = request.proxy_spec.model_dump() if request.proxy_spec else None
    with context.database.read() as session:
        stored = PanelVersion.named(session, request.panel, request.panel_version)
        rows = stored.rows(session)
        proxy = request.proxy or proxies.usual(rows)
        notices = proxies.check(session, stored, rows, proxy, proxy_spec)
        lead, advice = "The panel has values in doubt", "Its findings have the remedies."
        findings = stored.marks(session, context.cache).open
        notices += suspect_data(findings, stored.layout, lead, advice, stored.keeps_findings)
    arguments = BacktestArguments(
        panel=stored.name,
        panel_id=stored.panel_id,
        panel_version=stored.number,
        units=stored.layout.units,
        design=_design(request, stored.layout, rows),
        proxy=proxy,
        proxy_spec=proxy_spec,
        models=_models(request, rows),
        warnings=notices,
        frozen=[one for one in findings if one.code == "frozen" and stored.keeps_findings],
    )
    parts = _parts(len(arguments.design.windows(len(rows))), len(arguments.models))
    return context.commit(
        lambda session: jobs.submit_in_parts(context, session, "backtest", arguments, "backtest_part", parts), jobs.Job
    )
