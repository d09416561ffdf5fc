"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from app.cli import daily, forecast, get, keys, running, sample

cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    running.serve,
    running.worker,
    sample.sample,
    forecast.forecast,
    daily.append,
    daily.refit,
    running.migrate,
    running.backup,
    running.restore,
    running.health,
):
    cli.command()(command)
cli.add_typer(get.cli, name="get")
cli.add_typer(keys.cli, name="keys")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"covcast {version('covcast')}")
        raise typer.Exit


@cli.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Forecasts of covariance matrices."""


def main() -> None:
    # Before NumPy loads: processes give the parallelism, and results must not depend on a thread count.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # It would read every installed package's metadata.
    try:
        cli(prog_name="covcast")
    except OSError as error:
        if error.filename is None:
            raise
        sys.exit(f"covcast: {error.filename}: {error.strerror}.")
    except ValueError as error:
        from pydantic import ValidationError

        from models_core import InputError

        if isinstance(error, ValidationError):
            fault = error.errors()[0]
            sys.exit(f"covcast: {'.'.join(map(str, fault['loc']))}: {fault['msg']}.")
        if not isinstance(error, InputError):
            raise
        sys.exit(f"covcast: {error.detail}")
