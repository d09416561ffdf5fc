"""Read, list and delete finished backtests."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.backtests.responses import Backtest, BacktestHeading, LossColumns
from app.context import Context
from app.encoding import Encoded, from_stored
from app.errors import NotFoundError
from app.paging import Page, Paging
from app.store.lookup import is_id
from app.store.tables import BacktestRow
from models_core.evaluation import LossSeries
from models_core.utils import decode


def _find(session: Session, backtest_id: str) -> BacktestRow:
    row = session.scalar(select(BacktestRow).where(BacktestRow.id == backtest_id)) if is_id(backtest_id) else None
    if row is None:
        raise NotFoundError("unknown_backtest", f"There is no finished backtest '{backtest_id}'. See its job.")
    return row


def read_backtest(context: Context, backtest_id: str) -> Encoded[Backtest]:
    with context.database.read() as session:
        return Encoded(_find(session, backtest_id).result)


def list_backtests(context: Context, paging: Paging) -> Page[BacktestHeading]:
    with context.database.read() as session:
        return paging.of(
            session, select(BacktestRow), BacktestRow.number, lambda row: from_stored(BacktestHeading, row.heading)
        )


def delete_backtest(context: Context, backtest_id: str) -> None:
    with context.database.write() as session:
        session.delete(_find(session, backtest_id))


def read_losses(context: Context, backtest_id: str, loss: str | None, horizon: int | None) -> LossColumns:
    with context.database.read() as session:
        stored = decode(_find(session, backtest_id).series)
    return LossSeries(**stored).columns(loss, horizon)
