"""A fit, brought to a panel version and a date. The result depends on those three alone, and so is cached by them."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context, Json
from app.ingest.calendar import key_of
from app.models import managing as models
from app.panels.reading import Stored
from app.store.lookup import named
from app.store.rows import first_difference
from app.store.tables import FitRow, ModelRow, PanelRow, VersionRow, now
from models_core import FittedModel, InputError, Notice

_LONG_WEEKEND = 3
"""Data are stale after this many days and two periods."""


@dataclass(frozen=True)
class Moment:
    """Left out, each is the latest."""

    fit: int | None = None
    panel_version: int | None = None
    as_of: str | None = None


@dataclass(frozen=True)
class State:
    model: str
    fit: int
    panel: Stored
    fitted: FittedModel
    notices: list[Notice]

    @property
    def origin(self) -> Json:
        """What is needed, with `as_of`, to ask for the same numbers again."""
        return {"model": self.model, "fit": self.fit, "panel_version": self.panel.version.version}


@dataclass(frozen=True)
class _Known:
    version: int
    fitted: FittedModel
    size: int


def _choose_fit(session: Session, model: ModelRow, panel: PanelRow, moment: Moment) -> FitRow:
    if moment.fit:
        return models.find_fit(session, model, moment.fit)
    served = models.find_fit(session, model, models.served_number(session, model))
    if served.panel_version <= (moment.panel_version or panel.version):
        return served
    # An earlier version goes with the fit that there was then, and so gives its old numbers.
    then = select(FitRow).where(
        FitRow.model_id == model.id, FitRow.passed, FitRow.panel_version <= moment.panel_version
    )
    return session.scalar(then.order_by(FitRow.panel_version.desc(), FitRow.number.desc()).limit(1)) or served


def _estimated(context: Context, fit: FitRow) -> _Known:
    known: _Known | None = context.cache.get(("fit", fit.id))
    if known is None:
        known = _Known(fit.panel_version, FittedModel.from_bytes(fit.data), len(fit.data))
        context.cache.put(("fit", fit.id), known, known.size)
    return known


def _advance(session: Session, panel: Stored, starts: list[_Known], as_of: int) -> FittedModel:
    """Go on from the first state whose rows are still the same; if there is none, from the start of the fit."""
    layout, fitted = panel.layout, starts[-1].fitted.rewind()
    since = layout.key(fitted.start)
    for known in starts:
        reached = layout.key(known.fitted.as_of or 0)
        changed = first_difference(session, panel.id, known.version, panel.version.version)
        if reached <= as_of and (changed is None or changed > reached):
            if reached == as_of:
                return known.fitted
            fitted, since = known.fitted, reached + 1
            break
    rows = panel.rows(session, since)
    fitted = fitted.update(rows[: int(np.searchsorted(rows.dates.astype(np.int64), as_of, side="right"))])
    if fitted.as_of is None:
        detail = f"as_of is {layout.label(as_of)}, before the fit's first row, {fitted.start}."
        raise InputError("invalid_as_of", detail)
    return fitted


def _doubts(session: Session, fit: FitRow, panel: Stored, fitted: FittedModel, asked: int) -> list[Notice]:
    layout, notices = panel.layout, []
    as_of, end = layout.key(fitted.as_of or 0), layout.key(fitted.end)
    if not fit.passed:
        notices.append(Notice("not_converged", f"Fit {fit.number} did not converge. Do not rely on it."))
    if as_of != asked:
        notices.append(
            Notice("as_of_moved", f"There is no row for {layout.label(asked)}; {fitted.as_of} is the last before.")
        )
    if as_of < end:
        detail = f"The parameters were estimated on rows up to {fitted.end}, so this forecast is not out of sample."
        notices.append(Notice("in_sample", detail))
    changed = first_difference(session, panel.id, fit.panel_version, panel.version.version)
    if changed is not None and changed <= min(end, as_of) and not layout.frequency:
        detail = f"Rows from {layout.label(changed)} differ from those that the parameters were estimated on."
        notices.append(Notice("rows_changed", detail))
    return notices + [
        Notice(**notice)
        for notice in panel.version.report["warnings"]
        if notice["code"] == "partial_period" and as_of == panel.version.end
    ]


def _staleness(context: Context, session: Session, model: ModelRow, fit: FitRow, panel: Stored) -> list[Notice]:
    """For a request of the latest numbers. One that names its date or version is after old ones."""
    layout, notices, schedule = panel.layout, [], model.refit or {}
    if model.error:
        notices.append(
            Notice("stale_fit", f"The last refit failed, so fit {fit.number} stays. {model.error['detail']}")
        )
    since = panel.version.rows - session.get_one(VersionRow, (panel.id, fit.panel_version)).rows
    if since > (2 * schedule["every_rows"] if "every_rows" in schedule else context.settings.stale_fit_rows):
        notices.append(Notice("stale_fit", f"{since} rows have arrived since fit {fit.number} was estimated. Refit."))
    if layout.calendar != "int64":
        last = np.datetime64(str(layout.label(panel.version.end))[:10])
        if np.datetime64(now().date()) - last > np.timedelta64(_LONG_WEEKEND + int(730 / layout.periods_per_year), "D"):
            notices.append(Notice("stale_data", f"The panel's last row is {last}: this is no forecast for today."))
    return notices


def locate(context: Context, session: Session, name: str, moment: Moment) -> State:
    model = named(session, ModelRow, name)
    source = session.get_one(PanelRow, model.panel_id)
    fit = _choose_fit(session, model, source, moment)
    panel = Stored.of(session, source, moment.panel_version)
    version, end = panel.version.version, panel.version.end
    asked = end if moment.as_of is None else key_of(moment.as_of, panel.layout, "as_of")
    fitted = context.cache.get(key := ("state", fit.id, version, min(asked, end)))
    if fitted is None:
        estimated, latest = _estimated(context, fit), context.cache.get(("latest", fit.id))
        fitted = _advance(session, panel, [latest, estimated] if latest else [estimated], min(asked, end))
        context.cache.put(key, fitted, estimated.size)
        if asked >= end and version == source.version:
            context.cache.put(("latest", fit.id), _Known(version, fitted, estimated.size), estimated.size)
    notices = _doubts(session, fit, panel, fitted, asked)
    if moment == Moment():
        notices += _staleness(context, session, model, fit, panel)
    return State(name, fit.number, panel, fitted, notices)
