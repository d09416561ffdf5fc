"""Bring what an earlier release stored under today's rules, before anything is served from it.

Every step may be repeated, so an upgrade that is cut short goes on at the next start, and replicas may start together.
"""

from dataclasses import asdict

import numpy as np
import structlog
from sqlalchemy import select

from app.context import Context
from app.errors import problem_of
from app.models.fit_job import add_fit, estimate, origin_of
from app.models.fits import fitted_model, latest_rows, record_serving
from app.panels import PanelVersion, up_to, upgrade_panel
from app.store.database import OUTAGES
from app.store.deleting import is_live
from app.store.history import first_difference
from app.store.tables import RULES, FitRow, ModelRow, PanelRow
from models_core import InputError, Notice
from models_core.catalog import CATALOG
from models_core.data import Marks, sessions_per_year

_log = structlog.get_logger(__name__)
_MISREAD = Notice(
    "rows_changed", "The parameters were estimated on rows that an earlier release misread. Use a later fit."
)
_TOO_LITTLE = Notice(
    "superseded",
    "An earlier release made this fit, which forecasts too little beyond a few steps. Leave 'fit' and 'panel_version' "
    "out for the fit that was made again of the same rows.",
)


def _has_doubts(marks: Marks, start: int, end: int) -> bool:
    return any(one.first <= end and one.last >= start for one in marks.doubted)


def _is_outdated(context: Context, panel_id: int, fit_id: int, meaning_changed: bool) -> bool:
    """Take a fit through its window as that now reads. Return whether its estimates rest on other values."""
    with context.database.read() as session:
        fit, latest = session.get_one(FitRow, fit_id), PanelVersion.of(session, session.get_one(PanelRow, panel_id))
        start, end = (latest.schema.key(fit.report[name]) for name in ("start", "end"))
        changed = first_difference(session, panel_id, fit.panel_version, latest.number, latest.schema.start_of(start))
        outdated = _has_doubts(latest.marks(session, context.cache), start, end) or (
            changed is not None and changed <= end
        )
        if not meaning_changed:
            return outdated
        fitted, own = fitted_model(fit), latest.at(session, fit.panel_version)
        rows, doubted = own.rows(session, start), _has_doubts(own.marks(session, context.cache), start, end)
    again = fitted.replayed(up_to(rows, end))
    old, new = (one.all_active().forecast().volatility for one in (fitted, again))
    differs = doubted or again.as_of != fitted.as_of or not np.allclose(old, new, rtol=1e-6, atol=0)
    if differs or sessions_per_year(rows.dates, rows.seen(rows.main_table)) is not None:
        with context.database.write() as session:
            session.get_one(FitRow, fit_id).data = again.remarking([_MISREAD] * differs).to_bytes()
    return outdated or differs


def _refit(context: Context, model: ModelRow) -> None:
    with context.database.read() as session:
        panel = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id))
        rows, marks = panel.rows(session), panel.marks(session, context.cache)
    try:
        columns, error = estimate(model, rows := latest_rows(rows, model.window), panel, marks, origin_of(rows)), None
    except InputError as refusal:
        columns, error = None, asdict(problem_of(refusal))
    with context.database.write() as session:
        locked = session.get_one(ModelRow, model.id, with_for_update={"key_share": True})
        if locked.latest_fit == model.latest_fit:
            locked.error, locked.revision, locked.refit_rows = error, locked.revision + 1, panel.row.rows
            if columns:
                add_fit(session, locked, columns)


def _forecasts_too_little(fit: FitRow) -> bool:
    """The first release's models of ranges or of realized covariance alone did so beyond a few steps."""
    needs = set(CATALOG[fit.report["spec"]["model"]].needs)
    return "code_version" not in fit.report and bool(needs) and ("ranges" in needs or "returns" not in needs)


def _make_again(context: Context, model: ModelRow, fit_id: int) -> None:
    """Fit the same rows by today's code. The new fit takes the old one's place, which keeps its number."""
    with context.database.read() as session:
        if not _forecasts_too_little(fit := session.get_one(FitRow, fit_id)):
            return
        if _TOO_LITTLE in (old := fitted_model(fit)).forecast().notices:
            return
        panel = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id), fit.panel_version)
        rows, marks = panel.rows(session, panel.schema.key(old.start)), panel.marks(session, context.cache)
    columns = estimate(model, rows, panel, marks, origin_of(rows))
    with context.database.write() as session:
        locked = session.get_one(ModelRow, model.id, with_for_update={"key_share": True})
        if (same := session.get_one(FitRow, fit_id)).data == fit.data:  # Another replica may have been quicker.
            same.data, locked.revision = old.remarking([_TOO_LITTLE]).to_bytes(), locked.revision + 1
            if (made := add_fit(session, locked, columns)).passed and locked.pinned_fit == fit.number:
                locked.pinned_fit = made.number
                record_serving(session, locked)


def _upgrade(context: Context, panel_id: int) -> None:
    with context.database.write() as session:
        if (panel := session.get_one(PanelRow, panel_id, with_for_update={"key_share": True})).rules >= RULES:
            return
        meaning_changed = upgrade_panel(session, panel)
        mine = (
            select(ModelRow, FitRow.id, FitRow.number)
            .join(FitRow)
            .where(ModelRow.panel_id == panel_id, is_live(ModelRow), FitRow.passed, ~FitRow.pruned)
        )
        fits = session.execute(mine.order_by(FitRow.id)).tuples().all()
    for model, fit_id, number in fits:
        is_served = number == model.latest_fit and not model.pinned_fit
        try:
            if (
                (meaning_changed or is_served)
                and _is_outdated(context, panel_id, fit_id, meaning_changed)
                and is_served
            ):
                _refit(context, model)
            _make_again(context, model, fit_id)
        except OUTAGES:
            raise
        except Exception:  # One damaged fit must not keep the service shut.
            _log.exception("a stored fit cannot be read", model=model.name, fit=number)
    with context.database.write() as session:
        session.get_one(PanelRow, panel_id).rules = RULES


def follow_todays_rules(context: Context) -> None:
    """A fit keeps its parameters. A model gets a new one where they were wrong or, unless pinned, of misread rows."""
    with context.database.read() as session:
        waiting = session.execute(
            select(PanelRow.id, PanelRow.name).where(PanelRow.rules < RULES, is_live(PanelRow))
        ).all()
    for panel_id, name in waiting:
        _log.info("upgrading a panel", panel=name)
        try:
            _upgrade(context, panel_id)
        except OUTAGES:
            raise
        except Exception:  # Nor must one damaged panel.
            _log.exception("a stored panel cannot be upgraded", panel=name)
