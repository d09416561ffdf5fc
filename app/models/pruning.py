"""`keep_fits`: older fits lose their parameters and their state, and stay in the record as a summary."""

import math

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from app.context import Context
from app.store.deleting import batch_of, in_batches
from app.store.tables import FitRow, ModelRow

_BULKY = ("parameters", "diagnostics", "warnings")
_KEPT = [column for column in FitRow.__table__.columns if column.name != "data"]


def surplus_fits(session: Session, model: ModelRow) -> list[int]:
    """Return the ids of a batch of the whole fits that the model no longer keeps."""
    if not model.keep_fits:
        return []
    mine = FitRow.model_id == model.id
    newest = select(FitRow.number).where(mine).order_by(FitRow.number.desc()).offset(model.keep_fits).limit(1)
    needed = [number for number in (model.latest_fit, model.pinned_fit) if number]
    older = FitRow.number <= newest.scalar_subquery()
    return batch_of(session, FitRow, mine, older, ~FitRow.pruned, FitRow.number.not_in(needed))


def prune_fits(session: Session, model: ModelRow) -> bool:
    """Prune one batch, and return whether more are left. The caller holds the model's lock."""
    if not (surplus := surplus_fits(session, model)):
        return False
    for number in surplus:
        row = session.execute(select(*_KEPT).where(FitRow.id == number)).mappings().one()
        summary = {name: value for name, value in row["report"].items() if name not in _BULKY}
        # SQLite joins pages that have emptied after a delete, but would leave an updated row a page to itself.
        session.execute(delete(FitRow).where(FitRow.id == number), execution_options={"synchronize_session": False})
        session.execute(insert(FitRow).values({**row, "report": summary, "data": b""}))
    model.revision += 1  # Answers of these fits must leave the cache.
    return bool(surplus_fits(session, model))


def prune_in_batches(context: Context, model_id: int, seconds: float = math.inf) -> None:
    def step(session: Session) -> bool:
        model = session.get(ModelRow, model_id, with_for_update={"key_share": True})
        return model is not None and prune_fits(session, model)

    in_batches(context.database, step, seconds)
