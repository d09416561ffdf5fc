"""A forecast from files, with no server."""

import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import options as shared
from app.cli.options import Format, contents, pairs_of
from app.cli.output import deliver, format_for, progress_bar


def _file(text: str) -> Any:
    return typer.Option(exists=True, dir_okay=False, help=text)


def _spec(model: str | None, options: list[str] | None) -> dict[str, Any]:
    from models_core.catalog import DEFAULT_MODEL

    spec: dict[str, Any] = {}
    for name, text in pairs_of(options).items():
        try:
            spec[name] = json.loads(text)
        except ValueError:
            spec[name] = text
    return spec | {"model": model or DEFAULT_MODEL}


def forecast(
    files: shared.Files,
    model: Annotated[str | None, typer.Option(help="A model of the catalogue. By default it is auto.")] = None,
    horizon: shared.Horizon = None,
    cumulative: shared.Cumulative = False,
    annualize: shared.Annualize = False,
    until: shared.Until = None,
    currency: shared.Currency = None,
    attributes: shared.Attributes = None,
    calendar: Annotated[str | None, typer.Option(help="The assets' calendar, such as XNYS or 24/5.")] = None,
    long_only: shared.LongOnly = False,
    min_weight: shared.MinWeight = None,
    max_weight: shared.MaxWeight = None,
    form: Annotated[
        Format | None, typer.Option("--format", help="csv gives the covariance matrix. By default it is a table.")
    ] = None,
    output: shared.Output = None,
    quiet: shared.Quiet = False,
    strict: shared.Strict = False,
    window: Annotated[int | None, typer.Option(min=1, help="Fit on this many of the latest rows.")] = None,
    option: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="An option of the model.")] = None,
    table: shared.TableName = None,
    realized_covariance: Annotated[Path | None, _file("Realized covariances, beside the main files.")] = None,
    realized_quarticity: Annotated[Path | None, _file("Realized quarticities, beside the main files.")] = None,
    units: shared.Units = None,
    frequency: Annotated[str | None, typer.Option(help="Resample: weekly or monthly.")] = None,
    missing: shared.Missing = None,
    date_format: Annotated[str | None, typer.Option(help="How the dates are written, such as %d/%m/%Y.")] = None,
    assets: Annotated[str | None, typer.Option(help="Only these, joined by commas; or names for the columns.")] = None,
    estimator: Annotated[str | None, typer.Option(help="For intraday data: realized, subsampled or kernel.")] = None,
    timezone: Annotated[str | None, typer.Option(help="The exchange's time zone, such as America/New_York.")] = None,
    hours: Annotated[str | None, typer.Option(help="The exchange's hours, such as 09:30-16:00.")] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="JSON", help="""The columns' parts, as '{"date": 1, "price": "Last"}'.""")
    ] = None,
    skip_rows: Annotated[int | None, typer.Option(min=0, help="Lines to skip at the top of each file.")] = None,
    header: Annotated[
        bool | None, typer.Option("--header/--no-header", help="Whether a line names the columns.")
    ] = None,
    na_values: Annotated[str | None, typer.Option(help="Further marks of a gap, joined by commas.")] = None,
    rename: Annotated[str | None, typer.Option(metavar="JSON", help="""New names, as '{"old": "new"}'.""")] = None,
    bad_bars: Annotated[str | None, typer.Option(help="For bars that cannot be right: reject, or gap.")] = None,
    duplicates: Annotated[str | None, typer.Option(help="For one date with two rows: reject, first or last.")] = None,
    read: shared.Read = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show how the files are read, and stop.")] = False,
) -> None:
    """Fit a model to files, and print its forecast and minimum-variance weights."""
    from app.api.tables import of_forecast
    from app.encoding import to_arrow, to_csv, to_json, to_stored
    from app.forecasts import Horizon, prepare_forecast
    from app.ingest import ANY_TABLE, File, InlineTables, ReadOptions, Upload
    from app.models import Estimation
    from app.panels import preview_panel, read_dataset
    from app.settings import Settings
    from models_core.data import KINDS
    from models_core.portfolios import Limits
    from models_core.utils import suggestion

    form = format_for(form, output, Format.table)
    if table and table not in (*KINDS, "intraday"):
        sys.exit(f"covcast: there is no table '{table}'. {suggestion(table, KINDS)}")
    paths = [(table or ANY_TABLE, path) for path in files]
    beside = (
        ("realized_covariance", realized_covariance),
        ("realized_quarticity", realized_quarticity),
        ("attributes", attributes),
    )
    paths += [(name, path) for name, path in beside if path]
    given: dict[str, object] = {"units": units, "frequency": frequency, "missing": missing, "date_format": date_format}
    given |= {"estimator": estimator, "timezone": timezone, "hours": hours}
    given |= {"columns": columns, "skip_rows": skip_rows, "header": header, "na_values": na_values}
    given |= {"rename": rename, "bad_bars": bad_bars, "duplicates": duplicates, "calendar": calendar}
    options = ReadOptions.model_validate(given | pairs_of(read))
    inline = InlineTables(assets=assets.split(",") if assets else None)
    upload = Upload(options, inline, [File(name, *contents(path)) for name, path in paths])
    if dry_run:
        sys.stdout.buffer.write(to_json(preview_panel(read_dataset(upload, Settings()), files[0].stem)) + b"\n")
        return
    with progress_bar(quiet) as progress:
        task = progress.add_task("Reading", total=None)
        estimation = Estimation.model_validate({"spec": _spec(model, option), "window": window})
        limits = Limits(long_only=long_only, min_weight=min_weight, max_weight=max_weight)
        view = Horizon(
            horizon=horizon, cumulative=cumulative, annualize=annualize, until=until, currency=currency
        ).view()
        prepared = prepare_forecast(Settings(), upload, estimation, view, limits)
        fitting = f"Fitting {estimation.spec.model} to {len(prepared.panel)} rows (the first run also compiles)"
        progress.update(task, description=fitting)
        found = prepared.compute()
    write = to_csv if form is Format.csv else partial(to_arrow, stream=False)
    deliver(to_stored(found), lambda: write(of_forecast(found)), form, output, quiet, strict)
