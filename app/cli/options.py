"""The options that several commands share."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    arrow = "arrow"


def _in_a_folder(path: Path | None) -> Path | None:
    if path is not None and not path.resolve().parent.is_dir():
        raise typer.BadParameter(f"There is no folder {path.parent}.")
    return None if path == Path("-") else path


Files = Annotated[
    list[Path],
    typer.Argument(
        exists=True,
        dir_okay=False,
        allow_dash=True,
        metavar="FILE...",
        help="Returns, prices, bars or intraday data. - is standard input.",
    ),
]
TableName = Annotated[
    str | None, typer.Option(help="What the files hold, if not to be inferred: returns, prices, ohlc, intraday.")
]
Read = Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Any other option of an upload.")]
Units = Annotated[str | None, typer.Option(help="The returns' units: decimal, percent or basis_points.")]
Missing = Annotated[str | None, typer.Option(help="What to do about gaps: keep, drop_dates, drop_assets or reject.")]

Horizon = Annotated[int | None, typer.Option(min=1, help="How many rows to look ahead. By default it is 1.")]
Cumulative = Annotated[bool, typer.Option("--cumulative", help="Cover periods 1 to the horizon, not the last alone.")]
Until = Annotated[str | None, typer.Option(metavar="DATE", help="In place of a horizon, the date to look ahead to.")]
Currency = Annotated[str | None, typer.Option(help="The investor's currency, such as USD.")]
Attributes = Annotated[
    Path | None, typer.Option(exists=True, dir_okay=False, metavar="FILE", help="A table of what the assets are.")
]
Annualize = Annotated[bool, typer.Option("--annualize", help="Scale the figures to a year.")]
LongOnly = Annotated[bool, typer.Option("--long-only", help="Forbid negative weights.")]
MinWeight = Annotated[float | None, typer.Option(help="The least that any weight may be, as a fraction.")]
MaxWeight = Annotated[float | None, typer.Option(help="The most that any weight may be, such as 0.1.")]

Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        dir_okay=False,
        readable=False,
        metavar="FILE",
        callback=_in_a_folder,
        help="Write a good answer here, in the format that its suffix names. A failure leaves it alone.",
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no warnings and no progress. Errors still show.")]
Strict = Annotated[bool, typer.Option("--strict", help="Give no answer, and exit with 3, on stale or suspect data.")]

Url = Annotated[str, typer.Option(envvar="COVCAST_URL", help="The service's address. COVCAST_KEY has any API key.")]
DEFAULT_URL = "http://127.0.0.1:8000"
Retries = Annotated[int, typer.Option(min=0, help="How often to try again while the service is away or busy.")]
Timeout = Annotated[float, typer.Option(min=0.001, metavar="SECONDS", help="The longest that the command may wait.")]
ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="The name of a stored model.")]


def pairs_of(texts: list[str] | None) -> dict[str, str]:
    return dict(pair.partition("=")[::2] for pair in texts or ())


def contents(path: Path) -> tuple[str, bytes]:
    """Return a file's name and its bytes."""
    return ("stdin", sys.stdin.buffer.read()) if path == Path("-") else (path.name, path.read_bytes())
