"""The commands that change a running service: append a day's rows, and refit."""

import sys
from typing import Annotated
from urllib.parse import quote

import typer

from app.cli import options as shared
from app.cli.options import DEFAULT_URL, contents, pairs_of
from app.cli.output import progress_bar, warn


def append(
    panel: Annotated[str, typer.Argument(metavar="PANEL", help="The name of a stored panel.")],
    files: shared.Files,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace stored values that differ.")] = False,
    add_assets: Annotated[bool, typer.Option("--add-assets", help="Make new columns assets.")] = False,
    attributes: shared.Attributes = None,
    table: shared.TableName = None,
    units: shared.Units = None,
    missing: shared.Missing = None,
    read: shared.Read = None,
    quiet: shared.Quiet = False,
    url: shared.Url = DEFAULT_URL,
    retries: shared.Retries = 5,
    timeout: shared.Timeout = 600,
) -> None:
    """Add the rows of some files to a panel of a running service. Rows that it already has change nothing.

    It waits for any refit that the rows start.
    """
    from app.cli.client import Client

    given = {"units": units, "missing": missing, "overwrite": overwrite, "add_assets": add_assets}
    fields = {name: value for name, value in given.items() if value} | pairs_of(read)
    parts = [(table or "file", contents(path)) for path in files]
    parts += [("attributes", contents(attributes))] if attributes else []
    with progress_bar(quiet) as progress:
        progress.add_task(f"Appending to {panel}", total=None)
        path = f"/v1/panels/{quote(panel, safe='')}/rows"
        wait = {"Prefer": f"wait={0.9 * timeout:.1f}"}  # The next command must find any refit done.
        stored = Client(url, retries, timeout).call("POST", path, wait, data=fields, files=parts)
    warn((one["detail"] for one in stored["warnings"]), quiet)
    if not quiet:
        print(f"{panel} is at version {stored['version']}, with {stored['rows']} rows up to {stored['end']}.")


def refit(
    model: shared.ModelName,
    quiet: shared.Quiet = False,
    url: shared.Url = DEFAULT_URL,
    retries: shared.Retries = 5,
    timeout: shared.Timeout = 3600,
) -> None:
    """Fit a model of a running service again, and wait for the fit. If it fails, the served fit stays."""
    from app.cli.client import Client

    client = Client(url, retries, timeout)
    with progress_bar(quiet) as progress:
        task = progress.add_task(f"Fitting {model}", total=None)
        job = client.call("POST", f"/v1/models/{quote(model, safe='')}/fits")
        while job["state"] in ("queued", "running"):
            progress.update(task, description=f"Fitting {model} ({job['state']})")
            if client.seconds_left < 2:
                sys.exit(f"covcast: job {job['id']} is still {job['state']}, and goes on. Give a longer --timeout.")
            job = client.call("GET", f"/v1/jobs/{job['id']}", {"Prefer": "wait=1"})
    if job["state"] != "succeeded":
        fault = job["error"] or {"code": "job_cancelled", "detail": "The fit's job was cancelled."}
        sys.exit(f"covcast: {fault['code']}: {fault['detail']}")
    fit = client.call("GET", job["result"])
    warn((one["detail"] for one in fit["warnings"]), quiet)
    if not quiet:
        print(f"Fit {fit['number']} of {model} is on {fit['rows']} rows up to {fit['end']}.")
