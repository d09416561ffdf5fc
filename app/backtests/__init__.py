"""Backtests: start one, run it in parts, and read its results."""

from app.backtests.managing import (
    delete_backtest,
    list_backtests,
    read_backtest,
    read_book_days,
    read_losses,
    start_backtest,
)
from app.backtests.requests import NewBacktest
from app.backtests.responses import Backtest, BacktestHeading, BookColumns, LossColumns
from app.backtests.running import run_part, run_summary

__all__ = [
    "Backtest",
    "BacktestHeading",
    "BookColumns",
    "LossColumns",
    "NewBacktest",
    "delete_backtest",
    "list_backtests",
    "read_backtest",
    "read_book_days",
    "read_losses",
    "run_part",
    "run_summary",
    "start_backtest",
]
