"""Read a stored model's forecast, weights or risk from a running service."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer
from pydantic import ValidationError

from app.cli import options as shared
from app.cli.options import DEFAULT_URL, Format, contents, pairs_of
from app.cli.output import deliver, format_for, progress_bar

if TYPE_CHECKING:
    from app.cli.showing import Answer

cli = typer.Typer(help=__doc__, no_args_is_help=True)
Assets = Annotated[str | None, typer.Option(help="Cover only these assets, joined by commas.")]
AsOf = Annotated[str | None, typer.Option(metavar="DATE", help="Use the rows up to this date alone.")]
Form = Annotated[
    Format | None, typer.Option("--format", help="By default it is a table on a terminal, and JSON in a pipe.")
]


def _ask(
    route: str, model: str, fields: dict[str, Any], url: str, retries: int, timeout: float, quiet: bool
) -> "Answer":
    from app import forecasts, portfolios
    from app.cli.client import Client
    from app.encoding import from_stored

    kinds: dict[str, type[Answer]] = {
        "forecast": forecasts.Forecast,
        "weights": forecasts.Weights,
        "risk": portfolios.Risk,
    }
    client, path = Client(url, retries, timeout), f"/v1/models/{quote(model, safe='')}/{route}"
    fields = {name: value for name, value in fields.items() if value is not None}
    with progress_bar(quiet) as progress:
        progress.add_task(f"Reading the {route} of {model}", total=None)
        answer = client.call("POST", path, json=fields) if route == "risk" else client.call("GET", path, params=fields)
    try:
        return from_stored(kinds[route], answer)
    except ValidationError:
        sys.exit(f"covcast: the answer is no {route} that this release knows. Check --url, and the service's version.")


def _view(
    horizon: int | None, cumulative: bool, annualize: bool, assets: str | None, as_of: str | None
) -> dict[str, Any]:
    chosen = [assets] if assets else None
    return {"horizon": horizon, "cumulative": cumulative, "annualize": annualize, "assets": chosen, "as_of": as_of}


def _format(form: Format | None, output: Path | None) -> Format:
    return format_for(form, output, Format.table if sys.stdout.isatty() else Format.json)


@cli.command()
def forecast(
    model: shared.ModelName,
    horizon: shared.Horizon = None,
    cumulative: shared.Cumulative = False,
    annualize: shared.Annualize = False,
    assets: Assets = None,
    as_of: AsOf = None,
    form: Form = None,
    output: shared.Output = None,
    quiet: shared.Quiet = False,
    strict: shared.Strict = False,
    url: shared.Url = DEFAULT_URL,
    retries: shared.Retries = 5,
    timeout: shared.Timeout = 600,
) -> None:
    """Get the covariance matrix."""
    found = _ask("forecast", model, _view(horizon, cumulative, annualize, assets, as_of), url, retries, timeout, quiet)
    deliver(found, _format(form, output), output, quiet, strict)


@cli.command()
def weights(
    model: shared.ModelName,
    long_only: shared.LongOnly = False,
    min_weight: shared.MinWeight = None,
    max_weight: shared.MaxWeight = None,
    horizon: shared.Horizon = None,
    cumulative: shared.Cumulative = False,
    annualize: shared.Annualize = False,
    assets: Assets = None,
    as_of: AsOf = None,
    form: Form = None,
    output: shared.Output = None,
    quiet: shared.Quiet = False,
    strict: shared.Strict = False,
    url: shared.Url = DEFAULT_URL,
    retries: shared.Retries = 5,
    timeout: shared.Timeout = 600,
) -> None:
    """Get the fully invested weights of least variance."""
    fields = {"long_only": long_only, "min_weight": min_weight, "max_weight": max_weight}
    fields |= _view(horizon, cumulative, annualize, assets, as_of)
    deliver(_ask("weights", model, fields, url, retries, timeout, quiet), _format(form, output), output, quiet, strict)


@cli.command()
def risk(
    model: shared.ModelName,
    positions: Annotated[
        Path,
        typer.Option(
            exists=True,
            dir_okay=False,
            allow_dash=True,
            metavar="FILE",
            help="A file of holdings, or a JSON object of amounts by asset. - is standard input.",
        ),
    ],
    confidence: Annotated[float, typer.Option(min=0.5, max=1, help="The level of the value at risk.")] = 0.99,
    method: Annotated[
        str | None, typer.Option(help="parametric or simulation. By default it is simulated where that can serve.")
    ] = None,
    paths: Annotated[int | None, typer.Option(min=1, help="How many paths a simulation draws.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of a simulation.")] = None,
    read: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="How to read the positions, such as decimal=,")
    ] = None,
    horizon: Annotated[int | None, typer.Option(min=1, help="The holding period, in rows. By default it is 1.")] = None,
    cumulative: Annotated[bool, typer.Option(help="Cover the holding period, or its last period alone.")] = True,
    annualize: shared.Annualize = False,
    assets: Assets = None,
    as_of: AsOf = None,
    form: Form = None,
    output: shared.Output = None,
    quiet: shared.Quiet = False,
    strict: shared.Strict = False,
    url: shared.Url = DEFAULT_URL,
    retries: shared.Retries = 5,
    timeout: shared.Timeout = 600,
) -> None:
    """Get the volatility, value at risk and expected shortfall of some positions."""
    from app.ingest import ANY_TABLE, File, HoldingOptions, read_holdings
    from app.settings import Settings

    book = read_holdings(
        File(ANY_TABLE, *contents(positions)), HoldingOptions.model_validate(pairs_of(read)), Settings()
    )
    if (held := book.positions) is None:
        sys.exit(
            f"covcast: {positions} does not give every holding as money in one currency. Give each its amount in one."
        )
    fields = {"positions": held, "confidence": confidence, "method": method, "paths": paths, "seed": seed}
    fields |= _view(horizon, cumulative, annualize, assets, as_of)
    found = _ask("risk", model, fields, url, retries, timeout, quiet)
    deliver(replace(found, warnings=[*book.warnings, *found.warnings]), _format(form, output), output, quiet, strict)
