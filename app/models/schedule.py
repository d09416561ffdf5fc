"""Refits on a schedule. What is due is decided under the model's lock, in the transaction that queues the job, so each
happens once however many replicas run."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from croniter import croniter
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context, Json
from app.jobs import lifecycle as jobs
from app.operations.health import clock
from app.store.tables import JobRow, ModelRow, PanelRow, VersionRow


def next_time(cron: str, timezone: str, after: datetime) -> datetime:
    """A local time that a clock change repeats counts once. Raises `ValueError` for a bad expression."""
    zone = ZoneInfo(timezone)
    times = croniter(cron, after.astimezone(zone).replace(tzinfo=None), second_at_beginning=True)
    while (found := times.get_next(datetime).replace(tzinfo=zone, fold=0).astimezone(UTC)) <= after:
        pass
    return found


def set_schedule(session: Session, model: ModelRow, refit: Json | None) -> None:
    model.refit = refit = refit and {name: value for name, value in refit.items() if value is not None}
    timed = refit and "cron" in refit
    model.next_refit_at = next_time(refit["cron"], refit["timezone"], clock(session)) if refit and timed else None


def submit_fit(context: Context, session: Session, model: ModelRow, scheduled: bool = False) -> JobRow:
    """On the panel's latest version. A full queue refuses only what a user asks for, since that can be sent again."""
    panel = session.get_one(PanelRow, model.panel_id, populate_existing=True)
    model.refit_rows = session.get_one(VersionRow, (panel.id, panel.version)).rows
    if not scheduled:
        jobs.check_room(context, session)
    return jobs.submit(context, session, "fit", {"panel_version": panel.version}, model_id=model.id)


def after_append(context: Context, session: Session, version: VersionRow) -> None:
    session.flush()
    watching = select(ModelRow).where(ModelRow.panel_id == version.panel_id, ModelRow.refit.is_not(None))
    for model in session.scalars(watching.order_by(ModelRow.id).with_for_update(key_share=True)).all():
        if model.refit and version.rows - model.refit_rows >= model.refit.get("every_rows", version.rows + 1):
            submit_fit(context, session, model, scheduled=True)


def start_due(context: Context) -> None:
    """However many times were missed, one refit makes up for them. It waits while the model has another under way."""
    with context.database.read() as session:
        due = list(session.scalars(select(ModelRow.id).where(ModelRow.next_refit_at <= clock(session))))
    for model_id in due:
        with context.database.write() as session:
            model = session.get(ModelRow, model_id, with_for_update={"key_share": True})
            if (
                model
                and model.next_refit_at
                and model.next_refit_at <= clock(session)
                and not jobs.open_for(session, model)
            ):
                set_schedule(session, model, model.refit)
                submit_fit(context, session, model, scheduled=True)
