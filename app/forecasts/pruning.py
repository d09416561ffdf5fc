"""Prune the fits that a model's `keep_fits` has no room for. The days that each served are scored first, and kept."""

import time
from contextlib import suppress
from dataclasses import dataclass

import structlog
from sqlalchemy import select
from sqlalchemy.orm import Session

from app import costs, jobs, models
from app.context import Context
from app.forecasts.scoring import KeptScores, ServedDays
from app.panels import PanelVersion
from app.store.database import OUTAGES
from app.store.deleting import PAUSE_SECONDS, SECONDS_IN_REQUEST
from app.store.lookup import named
from app.store.tables import FitRow, JobRow, ModelRow, PanelRow
from models_core import InputError
from models_core.data import derived_names

_SECONDS_IN_JOB = 10.0
_log = structlog.get_logger(__name__)


@dataclass(frozen=True)
class _Scored:
    """The scores of some of a model's fits, by their ids, as of one version of its panel."""

    model_id: int
    version: int
    scores: dict[int, KeptScores]
    still_served: int | None
    """The id of the fit that was being served, and so gains a day with any later row."""

    def prune(self, session: Session) -> None:
        if not self.scores or not (model := session.get(ModelRow, self.model_id, with_for_update={"key_share": True})):
            return
        has_moved = session.scalar(select(PanelRow.version).where(PanelRow.id == model.panel_id)) != self.version
        for fit_id in models.surplus_fits(session, model):
            if fit_id in self.scores and not (has_moved and fit_id == self.still_served):
                models.prune_fit(session, model, fit_id, self.scores[fit_id])


def _score_surplus(context: Context, model_id: int, deadline: float, after_refit: bool = False) -> _Scored:
    """It takes no lock, and stops at the first fit that ends after the deadline."""
    with context.database.read() as session:
        model = session.get(ModelRow, model_id)
        if model is None or not (surplus := models.surplus_fits(session, model, after_refit)):
            return _Scored(model_id, 0, {}, None)
        panel, scores, served = PanelVersion.of(session, session.get_one(PanelRow, model.panel_id)), {}, None
        days = (
            ServedDays.of(context, session, model, panel) if "returns" in derived_names(panel.schema.tables) else None
        )
        for fit in (session.get_one(FitRow, fit_id) for fit_id in surplus):
            scores[fit.id] = days.to_keep(fit) if days else KeptScores([], [])
            served = fit.id if fit.number == model.served_fit else served
            if time.monotonic() > deadline:
                break
        return _Scored(model_id, panel.number, scores, served)


def _prune(context: Context, model_id: int, seconds: float) -> None:
    deadline, pause = time.monotonic() + seconds, 0.0
    while time.monotonic() < deadline and (scored := _score_surplus(context, model_id, deadline)).scores:
        time.sleep(pause)
        with context.database.write() as session:
            scored.prune(session)
        pause = PAUSE_SECONDS


def prune_if_quick(context: Context, name: str) -> None:
    """A worker prunes whatever a request has no time or room for."""
    costs.allowance.set(costs.Allowance(context.settings, costs.Cost(SECONDS_IN_REQUEST, 2**27)))
    with suppress(*OUTAGES, InputError, costs.NeedsSlowerLane):
        with context.database.read() as session:
            model_id = named(session, ModelRow, name).id
        _prune(context, model_id, SECONDS_IN_REQUEST)


def models_to_prune(context: Context) -> list[int]:
    with context.database.read() as session:
        limited = session.scalars(select(ModelRow).where(ModelRow.keep_fits.is_not(None))).all()
        return [model.id for model in limited if models.surplus_fits(session, model)]


def prune_for_a_while(context: Context, model_id: int) -> None:
    _prune(context, model_id, _SECONDS_IN_JOB)


def fit_and_prune(context: Context, job: JobRow) -> jobs.Finish:
    """The job of a fit, which also prunes the fits that the new one displaces."""
    store_fit, scored = models.run_fit(context, job), None
    try:
        scored = _score_surplus(context, job.model_id or 0, time.monotonic() + _SECONDS_IN_JOB, after_refit=True)
    except Exception:  # The new fit matters more, and a worker tries again.
        _log.exception("the days of a model's earlier fits cannot be scored")

    def finish(session: Session, job: JobRow) -> None:
        store_fit(session, job)
        if scored:
            scored.prune(session)

    return finish
