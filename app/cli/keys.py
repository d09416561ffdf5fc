"""API keys. Once there is one, every request needs one."""

import sys
from enum import StrEnum
from typing import Annotated

import typer
from rich.console import Console
from rich.table import Table

from app.cli.running import open_context

cli = typer.Typer(help=__doc__, no_args_is_help=True)


class Scope(StrEnum):
    read = "read"
    write = "write"


@cli.command()
def create(
    name: Annotated[str, typer.Argument(help="What to call the key in lists and logs.")],
    scope: Annotated[Scope, typer.Option(help="A key that writes also reads.")] = Scope.write,
    rate_limit: Annotated[int | None, typer.Option(min=0, max=10**9, help="Requests a minute; 0 is no limit.")] = None,
) -> None:
    """Make a key and print it. It cannot be shown again."""
    from app import operations

    print(operations.create_key(open_context(), name=name, scope=scope.value, rate_limit=rate_limit))
    print("Keep this key: it cannot be shown again. Send it as 'Authorization: Bearer KEY'.", file=sys.stderr)


@cli.command("list")
def list_keys() -> None:
    """Show every key's name, scope and dates."""
    from app import operations

    table = Table("name", "scope", "rate limit", "created", "revoked", box=None)
    for key in operations.list_keys(open_context()):
        table.add_row(
            *("" if value is None else str(value)[: 64 if name == "name" else 16] for name, value in vars(key).items())
        )
    Console().print(table)


@cli.command()
def revoke(name: Annotated[str, typer.Argument(help="The key's name.")]) -> None:
    """End a key, at once and on every replica."""
    from app import operations

    operations.revoke_key(open_context(), name=name)
    print(f"The key '{name}' is revoked.")
