"""Read a stored model's forecast, weights or risk from a running service."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import quote

import typer

from app.cli import options as shared
from app.cli.books import benchmark_in, holdings_in
from app.cli.options import DEFAULT_URL, Format, pairs_of
from app.cli.output import OVER_LIMIT, deliver, format_for, progress_bar
from app.cli.showing import Answer

if TYPE_CHECKING:
    from app.cli.client import Client

cli = typer.Typer(help=__doc__, no_args_is_help=True)
Assets = Annotated[str | None, typer.Option(help="Cover only these assets, joined by commas.")]
AsOf = Annotated[str | None, typer.Option(metavar="DATE", help="Use the rows up to this date alone.")]
Fit = Annotated[int | None, typer.Option(min=1, help="The fit to use. By default it is the one being served.")]
PanelVersion = Annotated[int | None, typer.Option(min=1, help="The panel's version to use. By default the latest.")]
Form = Annotated[
    Format | None, typer.Option("--format", help="By default it is a table on a terminal, and JSON in a pipe.")
]


def _connect(url: str, retries: int, timeout: float) -> "Client":
    from app.cli.client import Client

    return Client(url, retries, timeout)


def _ask(
    client: "Client", route: str, model: str, fields: dict[str, Any], form: Format, quiet: bool
) -> tuple[Answer, Callable[[], bytes]]:
    """Return the answer, and what asks the same fit and version for its table. A table has no room for warnings."""
    method, path = "POST" if route == "risk" else "GET", f"/v1/models/{quote(model, safe='')}/{route}"

    def request(given: dict[str, Any], query: dict[str, str]) -> dict[str, Any]:
        given = {name: value for name, value in given.items() if value is not None}
        return {"json": given, "params": query} if method == "POST" else {"params": given | query}

    with progress_bar(quiet) as progress:
        progress.add_task(f"Reading the {route} of {model}", total=None)
        found = client.call(method, path, **request(fields, {}))
    if not {"fit", "panel_version", "warnings", "excluded", "announcements"} <= found.keys():
        sys.exit(f"covcast: the answer is no {route} that this release knows. Check --url, and the service's version.")
    pinned = fields | {name: found[name] for name in ("fit", "panel_version")}
    return found, lambda: client.table(method, path, **request(pinned, {"format": form.value}))


def _view(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a command's options that say which forecast is wanted."""
    names = "horizon", "cumulative", "annualize", "as_of", "until", "currency", "fit", "panel_version"
    return {name: options[name] for name in names} | {"assets": [options["assets"]] if options["assets"] else None}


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
    until: shared.Until = None,
    currency: shared.Currency = None,
    fit: Fit = None,
    panel_version: PanelVersion = None,
    form: Form = None,
    output: shared.Output = None,
    quiet: shared.Quiet = False,
    strict: shared.Strict = False,
    url: shared.Url = DEFAULT_URL,
    retries: shared.Retries = 5,
    timeout: shared.Timeout = 600,
) -> None:
    """Get the covariance matrix."""
    form, client = _format(form, output), _connect(url, retries, timeout)
    deliver(*_ask(client, "forecast", model, _view(locals()), form, quiet), form, output, quiet, strict)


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
    until: shared.Until = None,
    currency: shared.Currency = None,
    fit: Fit = None,
    panel_version: PanelVersion = None,
    form: Form = None,
    output: shared.Output = None,
    quiet: shared.Quiet = False,
    strict: shared.Strict = False,
    url: shared.Url = DEFAULT_URL,
    retries: shared.Retries = 5,
    timeout: shared.Timeout = 600,
) -> None:
    """Get the fully invested weights of least variance."""
    form, client = _format(form, output), _connect(url, retries, timeout)
    fields = {"long_only": long_only, "min_weight": min_weight, "max_weight": max_weight}
    fields |= _view(locals())
    deliver(*_ask(client, "weights", model, fields, form, quiet), form, output, quiet, strict)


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
            help="A file of holdings, or JSON as in a request. - is standard input.",
        ),
    ],
    confidence: Annotated[float, typer.Option(min=0.5, max=1, help="The level of the value at risk.")] = 0.99,
    method: Annotated[
        str | None,
        typer.Option(help="parametric, simulation or historical. By default it is simulated where that can serve."),
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="START,END", help="The dates of a historical value at risk.")
    ] = None,
    paths: Annotated[int | None, typer.Option(min=1, help="How many paths a simulation draws.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of a simulation.")] = None,
    benchmark: Annotated[
        Path | None,
        typer.Option(exists=True, dir_okay=False, metavar="FILE", help="Weights to give the tracking error against."),
    ] = None,
    by: Annotated[list[str] | None, typer.Option(metavar="TAG", help="A tag, or currency, to sum the risk by.")] = None,
    uncovered: Annotated[
        str, typer.Option(help="For lines that the forecast does not cover: refuse, or skip.")
    ] = "refuse",
    limit: Annotated[float | None, typer.Option(min=0, help="Exit with 4 if the value at risk is above this.")] = None,
    read: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="How to read the positions, such as decimal=,")
    ] = None,
    horizon: Annotated[int | None, typer.Option(min=1, help="The holding period, in rows. By default it is 1.")] = None,
    cumulative: Annotated[bool, typer.Option(help="Cover the holding period, or its last period alone.")] = True,
    annualize: shared.Annualize = False,
    assets: Assets = None,
    as_of: AsOf = None,
    until: shared.Until = None,
    currency: shared.Currency = None,
    fit: Fit = None,
    panel_version: PanelVersion = None,
    form: Form = None,
    output: shared.Output = None,
    quiet: shared.Quiet = False,
    strict: shared.Strict = False,
    url: shared.Url = DEFAULT_URL,
    retries: shared.Retries = 5,
    timeout: shared.Timeout = 600,
) -> None:
    """Get the volatility, value at risk and expected shortfall of some positions."""
    form, client = _format(form, output), _connect(url, retries, timeout)
    held, notices = holdings_in(client, positions, pairs_of(read), currency)
    fields: dict[str, Any] = {
        "holdings": held,
        "confidence": confidence,
        "method": method,
        "period": period and [date.strip() for date in period.split(",")],
        "paths": paths,
        "seed": seed,
        "uncovered": uncovered,
    }
    groups = [name.strip() for names in by or () for name in names.split(",")] or None
    fields |= _view(locals()) | {"by": groups, "benchmark": benchmark and benchmark_in(client, benchmark)}
    found, table = _ask(client, "risk", model, fields, form, quiet)
    deliver(found | {"warnings": [*notices, *found["warnings"]]}, table, form, output, quiet, strict)
    if limit is not None and not (measured := found["value_at_risk"]) <= limit:
        print(f"covcast: the value at risk, {measured:,.2f}, is above the limit of {limit:,.2f}.", file=sys.stderr)
        raise typer.Exit(OVER_LIMIT)
