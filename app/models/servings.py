"""The record of which fit a model served when."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.context import Context
from app.models.responses import Serving
from app.paging import Page, Paging
from app.store.lookup import named
from app.store.tables import ModelRow, PanelRow, ServingRow


def record_serving(session: Session, model: ModelRow) -> None:
    """Call it after any change to what a model serves."""
    last = select(ServingRow.fit).where(ServingRow.model_id == model.id).order_by(ServingRow.id.desc()).limit(1)
    if model.served_fit and model.served_fit != session.scalar(last):
        version = session.scalar(select(PanelRow.version).where(PanelRow.id == model.panel_id))
        session.add(ServingRow(model_id=model.id, fit=model.served_fit, panel_version=version))


def served_at(session: Session, model: ModelRow, version: int) -> int | None:
    """Return the last fit that was served while this version was the latest. Before any was, return the first."""
    mine = select(ServingRow.fit).where(ServingRow.model_id == model.id).limit(1)
    until = mine.where(ServingRow.panel_version <= version)
    found = session.scalar(until.order_by(ServingRow.panel_version.desc(), ServingRow.id.desc()))
    return found or session.scalar(mine.order_by(ServingRow.id))


def list_servings(context: Context, name: str, paging: Paging) -> Page[Serving]:
    with context.database.read() as session:
        mine = select(ServingRow).where(ServingRow.model_id == named(session, ModelRow, name).id)
        return paging.of(session, mine, ServingRow.id, lambda row: Serving(row.fit, row.panel_version, row.created_at))
