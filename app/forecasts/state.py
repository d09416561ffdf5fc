"""A fit, brought to a panel version and a date. The result depends on those three alone, and so is cached by them."""

from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from app import models
from app.context import Context
from app.forecasts import warnings
from app.panels import PanelVersion
from app.store.history import first_difference
from app.store.lookup import named
from app.store.tables import FitRow, ModelRow, PanelRow
from models_core import Exclusion, FittedModel, InputError, Notice, Panel
from models_core.panel import Label
from models_core.universe import exclusions


@dataclass(frozen=True)
class ForecastPoint:
    """The fit, panel version and date that a forecast is made from. Each that is left out is the latest."""

    fit: int | None = None
    panel_version: int | None = None
    as_of: str | None = None


@dataclass(frozen=True)
class ModelState:
    """A stored model at a `ForecastPoint`."""

    model: str
    fit: int
    panel: PanelVersion
    fitted: FittedModel
    notices: list[Notice]


@dataclass(frozen=True)
class _CachedState:
    version: int
    fitted: FittedModel
    size: int


def _choose_fit(session: Session, model: ModelRow, panel: PanelRow, point: ForecastPoint) -> FitRow:
    if point.fit:
        return models.find_fit(session, model, point.fit)
    served = models.find_fit(session, model, models.served_number(session, model))
    if served.panel_version <= (point.panel_version or panel.version):
        return served
    # An earlier version goes with the fit that there was then, and so gives its old numbers.
    then = select(FitRow).where(FitRow.model_id == model.id, FitRow.passed, FitRow.panel_version <= point.panel_version)
    return session.scalar(then.order_by(FitRow.panel_version.desc(), FitRow.number.desc()).limit(1)) or served


def _estimated(context: Context, fit: FitRow) -> _CachedState:
    known: _CachedState | None = context.cache.get(("fit", fit.id))
    if known is None:
        known = _CachedState(fit.panel_version, FittedModel.from_bytes(fit.data), len(fit.data))
        context.cache.put(("fit", fit.id), known, known.size)
    return known


def rows_for(fitted: FittedModel, session: Session, panel: PanelVersion, since: int) -> Panel:
    """Return the rows from a key on. A version from before one of the fit's assets was added has gaps for it."""
    known = set(panel.layout.assets)
    assets = (*panel.layout.assets, *(asset for asset in fitted.assets if asset not in known))
    return replace(panel, layout=panel.layout.model_copy(update={"assets": assets})).rows(session, since)


def _not_covered(session: Session, panel: PanelVersion, estimated: FittedModel, as_of: Label) -> tuple[Exclusion, ...]:
    """Return the panel's assets that the fit lacks, each with the reason that holds at this date."""
    assets, covered = panel.layout.assets, set(estimated.assets)
    if covered.issuperset(assets):
        return ()
    coverage = panel.coverage_at(session, panel.layout.key(as_of))
    # On the fit's own last row a refit would not help, so there its reasons stand.
    found = (*(estimated.excluded if as_of == estimated.end else ()), *exclusions(assets, coverage.rows, coverage.idle))
    reasons = {one.asset: one.reason for one in found}
    return tuple(Exclusion(asset, reasons.get(asset, "not_in_fit")) for asset in assets if asset not in covered)


def _advance(session: Session, panel: PanelVersion, starts: list[_CachedState], as_of: int) -> FittedModel:
    """Go on from the first state whose rows are still the same; if there is none, from the start of the fit."""
    layout, fitted = panel.layout, starts[-1].fitted.rewind()
    since = layout.key(fitted.start)
    for known in starts if set(fitted.assets) <= set(layout.assets) else ():
        reached = layout.key(known.fitted.as_of or 0)
        changed = first_difference(session, panel.panel_id, known.version, panel.number)
        if reached <= as_of and (changed is None or changed > reached):
            if reached == as_of:
                return known.fitted
            fitted, since = known.fitted, reached + 1
            break
    rows = rows_for(fitted, session, panel, since)
    fitted = fitted.update(rows[: int(np.searchsorted(rows.dates.astype(np.int64), as_of, side="right"))])
    if fitted.as_of is None:
        detail = f"as_of is {layout.label(as_of)}, before the fit's first row, {fitted.start}."
        raise InputError("invalid_as_of", detail)
    return fitted


def model_state(context: Context, session: Session, name: str, point: ForecastPoint) -> ModelState:
    model = named(session, ModelRow, name)
    source = session.get_one(PanelRow, model.panel_id)
    fit = _choose_fit(session, model, source, point)
    panel = PanelVersion.of(session, source, point.panel_version)
    version, end = panel.number, panel.row.end
    asked = end if point.as_of is None else panel.layout.parse_key(point.as_of, "as_of")
    fitted = context.cache.get(key := ("state", fit.id, version, min(asked, end)))
    if fitted is None:
        estimated, latest = _estimated(context, fit), context.cache.get(("latest", fit.id))
        fitted = _advance(session, panel, [latest, estimated] if latest else [estimated], min(asked, end))
        fitted = replace(fitted, excluded=_not_covered(session, panel, estimated.fitted, fitted.as_of or 0))
        context.cache.put(key, fitted, estimated.size)
        if asked >= end and version == source.version:
            context.cache.put(("latest", fit.id), _CachedState(version, fitted, estimated.size), estimated.size)
    notices = warnings.about_the_point(session, fit, panel, fitted, asked)
    if point == ForecastPoint():
        notices += warnings.about_staleness(context.settings, session, model, fit, panel)
    return ModelState(name, fit.number, panel, fitted, notices)
