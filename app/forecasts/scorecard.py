"""How the forecasts that a model served have done since."""

from dataclasses import replace
from itertools import groupby

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from app import costs, models
from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import ScorecardQuery
from app.forecasts.scoring import ServedDays
from app.forecasts.state import load_fit
from app.panels import PanelVersion
from app.store.lookup import named
from app.store.tables import ModelRow, PanelRow, ServingRow
from models_core import InputError, Notice
from models_core.data import derived_names, label, suspect_data
from models_core.evaluation import ScoredForecast, scorecard_of

_USUAL_SECONDS, _USUAL_DAYS = 20.0, 2500
"""Unless more are asked for, it scores as many days as are priced at so many seconds, and at most so many."""


def _admitted_days(context: Context, session: Session, model: ModelRow, panel: PanelVersion, last: int | None) -> int:
    """Return how many of the latest days to score. They are priced before any row is read."""
    if not model.served_fit:
        return 1
    fitted = load_fit(context, session, models.find_fit(session, model, model.served_fit), panel).fitted
    last = last or max(min(int(_USUAL_SECONDS / costs.of_scored_days(fitted, 1).seconds), _USUAL_DAYS), 1)
    first = session.scalar(select(func.min(ServingRow.panel_version)).where(ServingRow.model_id == model.id))
    days = min(last, max(panel.row.rows - panel.at(session, first or 1).row.rows, 0))
    loading = costs.of_panel(panel.schema.tables, panel.row.rows, len(panel.schema.assets))
    scoring = costs.of_scored_days(fitted, days) + costs.of_rows(fitted, fitted.rows)
    costs.admit(loading + scoring if days else loading, "Give a smaller 'last'")
    return last


def _left_out(days: ServedDays, last: int | None, scored: int, lost: int) -> list[Notice]:
    notices = []
    if last is None and (count := len(days.served)) > scored:
        first = label(days.rows.dates[days.served[-scored][0]])
        detail = f"Only the latest {scored} of {count} dates are scored, from {first} on. For all, give last={count}."
        notices.append(Notice("latest_dates_only", detail))
    if lost:
        detail = f"{lost} dates are left out. Their fits are pruned, and no score of their present returns was kept."
        notices.append(Notice("fits_pruned", detail))
    return notices


def read_scorecard(context: Context, name: str, query: ScorecardQuery) -> responses.Scorecard:
    """The forecasts are those that were served, and the returns are those of the panel's latest version."""
    with context.database.read() as session:
        model = named(session, ModelRow, name)
        schema = (panel := PanelVersion.of(session, session.get_one(PanelRow, model.panel_id))).schema
        if "returns" not in derived_names(schema.tables):
            raise InputError(
                "missing_table", "A scorecard needs returns, which the panel lacks. Run a backtest instead."
            )
        last = _admitted_days(context, session, model, panel, query.last)
        days, scored, lost = ServedDays.of(context, session, model, panel), list[ScoredForecast](), 0
        for number, served in groupby(days.served[-last:], key=lambda one: one[1].fit):
            own, gone = days.scores(models.find_fit(session, model, number), list(served), query.confidence)
            scored, lost = scored + own, lost + gone
        since = schema.key(scored[0].as_of) if scored else panel.row.end
        findings = [one for one in panel.marks(session, context.cache).open if one.last > since]
    figures, notices = scorecard_of(scored, query.confidence), _left_out(days, query.last, last, lost)
    if lost and not scored:
        figures = replace(figures, verdict=f"There are too few dates to judge. {notices[-1].detail}")
    lead, advice = "The returns that are scored have values in doubt", "The panel's findings have the remedies."

    def as_day(one: ScoredForecast) -> responses.ScoredDay:
        breached = one.breached_below > query.confidence
        return responses.ScoredDay(one.as_of, one.volatility, one.equally_weighted * one.volatility, breached)

    return responses.Scorecard(
        **vars(figures),
        model=name,
        panel_version=panel.number,
        units=schema.units,
        warnings=suspect_data(findings, schema, lead, advice) + notices,
        days=list(map(as_day, scored)) if query.detail else None,
    )
