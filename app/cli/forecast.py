"""A forecast from files, with no server."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from app.forecasts import OneCallForecast

_WIDEST_MATRIX = 12


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


def _file(text: str) -> Any:
    return typer.Option(exists=True, dir_okay=False, help=text)


def _spec(model: str | None, options: list[str]) -> dict[str, Any]:
    from models_core.catalog import DEFAULT_MODEL

    spec: dict[str, Any] = {}
    for option in options:
        name, _, text = option.partition("=")
        try:
            spec[name] = json.loads(text)
        except ValueError:
            spec[name] = text
    return spec | {"model": model or DEFAULT_MODEL}


def _show(found: "OneCallForecast") -> None:
    assets, console = found.assets, Console(highlight=False)
    span = f"periods 1 to {found.horizon}" if found.cumulative else f"period {found.horizon}"
    scale = f"{found.units}, annualised" if found.annualized else found.units
    console.print(f"{found.model}: {span} after {found.as_of}, in {scale}", markup=False)
    narrow = len(assets) <= min(_WIDEST_MATRIX, (console.width - 36) // (3 + max(5, *map(len, assets))))
    table = Table("asset", box=None, caption="correlations on the right" if narrow else None)
    for heading in ("volatility", "weight", *(assets if narrow else ())):
        table.add_column(Text(heading), justify="right")
    for asset, volatility, row in zip(assets, found.volatility, found.correlation, strict=True):
        cells = [f"{value:.2f}" for value in row] if narrow else []
        table.add_row(Text(asset), f"{volatility:#.4g}", f"{found.weights[asset]:.1%}", *cells)
    console.print(table)
    console.print(f"Minimum-variance portfolio's volatility: {found.portfolio_volatility:#.4g}")
    if found.excluded:
        console.print(f"Excluded: {', '.join(f'{one.asset} ({one.reason})' for one in found.excluded)}", markup=False)
    if not narrow:
        console.print("For the whole matrix, add --format csv or --format json.")


def forecast(
    files: Annotated[
        list[Path],
        typer.Argument(exists=True, dir_okay=False, metavar="FILE...", help="Returns, prices, bars or intraday data."),
    ],
    model: Annotated[str | None, typer.Option(help="A model of the catalogue.")] = None,
    horizon: Annotated[int, typer.Option(min=1)] = 1,
    cumulative: Annotated[bool, typer.Option("--cumulative", help="Over periods 1 to the horizon.")] = False,
    annualize: Annotated[bool, typer.Option("--annualize")] = False,
    long_only: Annotated[bool, typer.Option("--long-only", help="No negative weights.")] = False,
    window: Annotated[int | None, typer.Option(min=1, help="Fit on this many of the latest rows.")] = None,
    option: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="An option of the model.")] = None,
    table: Annotated[
        str | None, typer.Option(help="What the files hold, if not to be inferred: returns, prices, ohlc, intraday.")
    ] = None,
    realized_covariance: Annotated[Path | None, _file("Beside the main files.")] = None,
    realized_quarticity: Annotated[Path | None, _file("Beside the main files.")] = None,
    units: Annotated[str | None, typer.Option(help="decimal, percent or basis_points.")] = None,
    frequency: Annotated[str | None, typer.Option(help="Resample: weekly or monthly.")] = None,
    missing: Annotated[str | None, typer.Option(help="keep, drop_dates, drop_assets or reject.")] = None,
    date_format: Annotated[str | None, typer.Option(help="Such as %d/%m/%Y.")] = None,
    assets: Annotated[str | None, typer.Option(help="Only these, joined by commas; or names for the columns.")] = None,
    estimator: Annotated[str | None, typer.Option(help="For intraday data: realized, subsampled or kernel.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The exchange's, such as America/New_York.")] = None,
    hours: Annotated[str | None, typer.Option(help="The exchange's, such as 09:30-16:00.")] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="JSON", help="""The columns' parts, as '{"date": 1, "price": "Last"}'.""")
    ] = None,
    skip_rows: Annotated[int | None, typer.Option(min=0, help="Lines to skip at the top of each file.")] = None,
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="Whether a line names the columns.")
    ] = None,
    na_values: Annotated[str | None, typer.Option(help="Further marks of a gap, joined by commas.")] = None,
    rename: Annotated[str | None, typer.Option(metavar="JSON", help="""New names, as '{"old": "new"}'.""")] = None,
    bad_bars: Annotated[str | None, typer.Option(help="reject, or gap.")] = None,
    duplicates: Annotated[str | None, typer.Option(help="For one date with two rows: reject, first or last.")] = None,
    read: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Any other upload option.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show how the files are read, and stop.")] = False,
    output: Annotated[Format, typer.Option("--format", help="csv gives the covariance matrix.")] = Format.table,
) -> None:
    """Fit a model to files, and print its forecast and minimum-variance weights."""
    from app.encoding import labelled, to_csv, to_json
    from app.forecasts import ForecastView, prepare_forecast
    from app.ingest import ANY_TABLE, File, InlineTables, ReadOptions, Upload
    from app.models import Estimation
    from app.panels import preview_panel, read_dataset
    from app.settings import Settings
    from models_core.errors import suggestion
    from models_core.portfolios.options import Limits
    from models_core.tables.table import TABLES

    if table and table not in (*TABLES, "intraday"):
        sys.exit(f"covcast: there is no table '{table}'. {suggestion(table, TABLES)}")
    paths = [(table or ANY_TABLE, path) for path in files]
    beside = (("realized_covariance", realized_covariance), ("realized_quarticity", realized_quarticity))
    paths += [(name, path) for name, path in beside if path]
    given: dict[str, object] = {"units": units, "frequency": frequency, "missing": missing, "date_format": date_format}
    given |= {"estimator": estimator, "timezone": timezone, "hours": hours}
    given |= {"columns": columns, "skip_rows": skip_rows, "header": header, "na_values": na_values}
    given |= {"rename": rename, "bad_bars": bad_bars, "duplicates": duplicates}
    options = ReadOptions.model_validate(given | dict(pair.partition("=")[::2] for pair in read or ()))
    inline = InlineTables(assets=assets.split(",") if assets else None)
    upload = Upload(options, inline, [File(name, path.name, path.read_bytes()) for name, path in paths])
    if dry_run:
        sys.stdout.buffer.write(to_json(preview_panel(read_dataset(upload, Settings()), files[0].stem)) + b"\n")
        return
    errors = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)
    display = (SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
    with Progress(*display, console=errors, transient=True, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Reading")
        estimation = Estimation.model_validate({"spec": _spec(model, option or []), "window": window})
        view = ForecastView(horizon, cumulative, annualize)
        prepared = prepare_forecast(Settings(), upload, estimation, view, Limits(long_only=long_only))
        fitting = f"Fitting {estimation.spec.model} to {len(prepared.panel)} rows (the first run also compiles)"
        progress.update(task, description=fitting)
        found = prepared.compute()
    for warning in found.warnings:
        errors.print(f"warning: {warning.detail}")
    if output is Format.table:
        _show(found)
    elif output is Format.json:
        sys.stdout.buffer.write(to_json(found) + b"\n")
    else:
        sys.stdout.buffer.write(to_csv(labelled("asset", found.assets, found.assets, found.covariance)))
