"""Simulated files, on which the manual's examples run."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from app.cli.output import replace_file

_ESTONIAN = {"open": "Avamine", "high": "Kõrgeim", "low": "Madalaim", "close": "Sulgemine"}
"""The bars have headings that covcast does not know, to show how it reads a file by its values."""
_INTRADAY_DAYS = 150


def _files() -> dict[str, bytes]:
    import numpy as np
    import polars as pl

    from app.cli.simulated import ASSETS, BARS, daily_bars, intraday_moves, last_business_days
    from app.encoding import labelled, to_csv

    (moves, volatility), days = intraday_moves(), last_business_days()
    dates, bars = days.astype(str).tolist(), daily_bars(moves)
    returns = labelled("date", dates, ASSETS, (moves.sum(axis=1) / 100).round(8))
    volumes = (1e6 * volatility * np.random.default_rng(1).lognormal(0, 0.3, len(days))).astype(int)
    first = {"Kuupäev": dates, **{_ESTONIAN[field]: values[:, 0].round(4) for field, values in bars.items()}}
    times = days[-_INTRADAY_DAYS:, None] + np.timedelta64(570, "m") + np.timedelta64(5, "m") * np.arange(1, BARS + 1)
    ticks = 100 * np.exp(np.cumsum(moves.reshape(-1, len(ASSETS)), axis=0)[-times.size :] / 100)
    tables = {
        "returns.csv": returns[:-1],
        "today.csv": returns[-1:],
        "prices.csv": labelled("date", dates, ASSETS, bars["close"].round(6))[:-1],
        "bars.csv": pl.DataFrame(first | {"Käive": volumes}),
        "intraday.csv": labelled("time", times.ravel().astype(str).tolist(), ASSETS, ticks.round(4)),
        "positions.csv": pl.DataFrame({"asset": ASSETS[::2], "amount": [1_000_000, 500_000, -250_000]}),
    }
    return {name: to_csv(table) for name, table in tables.items()}


def sample(
    folder: Annotated[Path, typer.Argument(file_okay=False, help="Where to write them.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files of the same names.")] = False,
) -> None:
    """Write simulated returns, prices and positions that end on the last business day, to try covcast on."""
    files = {folder / name: data for name, data in _files().items()}
    taken = [str(path) for path, data in files.items() if path.exists() and path.read_bytes() != data]
    if taken and not force:
        sys.exit(f"covcast: this would replace {', '.join(taken)}. Name another folder, or give --force.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in files.items():
        replace_file(path, data)
    print(f"These files hold simulated data: {', '.join(map(str, files))}.")
