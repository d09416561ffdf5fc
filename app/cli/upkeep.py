"""Commands for whoever runs the service: backups, and a worker's health."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def backup(
    file: Annotated[Path, typer.Argument(help="Where to write the backup.")],
    force: Annotated[bool, typer.Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Copy the SQLite database to FILE, while the service runs."""
    from app.operations import back_up
    from app.settings import Settings

    back_up(Settings(), file, force)
    print(f"The backup is in {file}, and has {file.stat().st_size:,} bytes.")


def restore(
    file: Annotated[Path, typer.Argument(help="A file that `covcast backup` wrote.")],
    force: Annotated[bool, typer.Option("--force", help="Set aside a database that has data.")] = False,
) -> None:
    """Make a backup the SQLite database. The service must be stopped."""
    from app import operations
    from app.settings import Settings

    aside = operations.restore(Settings(), file, force)
    print(f"{file} is restored." + (f" The database that was there is now {aside}." if aside else ""))


def health() -> None:
    """Exit with 0 if a worker on this host is alive and has a warm fitting process."""
    from app import operations
    from app.settings import Settings

    try:
        warm = operations.warm_on_this_host(operations.open_context(Settings()))
    except operations.OUTAGES as error:
        sys.exit(f"covcast: cannot open the database: {getattr(error, 'orig', error)}")
    if not warm:
        sys.exit("covcast: no worker on this host has a warm fitting process.")
    print(f"Warm fitting processes on this host: {warm}.")
