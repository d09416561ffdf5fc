"""Bring the schema up to date."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from psycopg.errors import InsufficientPrivilege
from sqlalchemy import Connection, inspect
from sqlalchemy.exc import ProgrammingError

from app.store.database import Database
from models_core import InputError

if TYPE_CHECKING:
    from alembic.config import Config

VERSION_TABLE = "covcast_schema"
_LOCK = 0x636F76  # Any number that all replicas agree on.


def _folder() -> Path:
    """A wheel carries the migrations inside this package; a checkout has them at the top."""
    here = Path(__file__).parent
    return here / "migrations" if (here / "migrations").is_dir() else here.parents[1] / "alembic"


def configuration() -> "Config":
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_folder()).replace("%", "%%"))
    return config


def known_revisions() -> set[str]:
    """A migration's file is named after its revision, and those are numbered in order."""
    return {path.name.partition("_")[0] for path in _folder().glob("versions/[0-9]*.py")}


def _wait_for_turn(connection: Connection) -> None:
    """A waiter keeps no snapshot, since the queue's migration builds indexes that would wait for it in turn."""
    while connection.dialect.name == "postgresql":
        if connection.exec_driver_sql(f"SELECT pg_try_advisory_xact_lock({_LOCK})").scalar():
            return
        time.sleep(0.1)


def _upgrade(connection: Connection) -> None:
    """Alembic is slow to import, and most starts have no work for it."""
    if inspect(connection).has_table(VERSION_TABLE):
        current = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
        if current == max(known_revisions()):
            return
    from alembic import command
    from alembic.util import CommandError

    config = configuration()
    config.attributes["connection"] = connection
    try:
        command.upgrade(config, "head")
    except CommandError as error:
        raise InputError("newer_schema", f"The database was migrated by a later covcast ({error}).") from None


def migrate(database: Database, migrate_queue: Callable[[], None] = lambda: None) -> None:
    """Replicas may start together, and take turns. The lock is a transaction's, so that it holds behind PgBouncer."""
    try:
        with database.writer.begin() as connection:
            _wait_for_turn(connection)
            _upgrade(connection)
        with database.engine.begin() as connection:
            _wait_for_turn(connection)
            migrate_queue()
    except ProgrammingError as error:
        if not isinstance(error.orig, InsufficientPrivilege):
            raise
        raise InputError(
            "no_privilege",
            f"The database's role may not make covcast's tables ({error.orig.diag.message_primary}). Make it the owner "
            "of the database, or run: GRANT CREATE ON DATABASE name TO role; GRANT ALL ON SCHEMA public TO role;",
        ) from None
