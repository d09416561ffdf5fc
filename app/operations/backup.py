"""Back up a SQLite database while the service runs, and restore one. PostgreSQL has its own tools for both."""

import os
import shlex
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path

from sqlalchemy import make_url

from app.settings import Settings
from app.store.database import Database
from app.store.migrate import known_revisions
from models_core import InputError


def _database_file(settings: Settings, on_postgresql: str) -> Path:
    if not settings.url.startswith("sqlite"):
        Database(settings.url).close()  # This refuses an address that is neither kind.
        address = make_url(settings.url)._replace(drivername="postgresql", password=None).render_as_string()
        detail = f"This database is PostgreSQL's. Run: {on_postgresql} --dbname {shlex.quote(address)}"
        raise InputError("use_postgresql_tools", detail)
    return Path(str(make_url(settings.url).database))


def _open(path: Path, mode: str, seconds: float = 60) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode={mode}", seconds, uri=True, isolation_level=None))


@contextmanager
def _copy_beside(source: Path, mode: str, target: Path) -> Iterator[Path]:
    """Yield a checked copy in the target's folder. One statement reads it, so other writers neither wait nor show."""
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        with _open(source, mode) as database:
            revision = database.execute("SELECT version_num FROM covcast_schema").fetchone()[0]
            if revision not in known_revisions():
                raise InputError("newer_schema", f"{source} was written by a later covcast. Use that one.")
            partial.touch(0o600)
            database.execute("VACUUM INTO ?", (str(partial),))
        with _open(partial, "rw") as copy:
            copy.execute("DELETE FROM workers")  # None of them serves the copy, so their jobs are to run again at once.
            if (verdict := copy.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise sqlite3.DatabaseError(verdict)
        _flush(partial)
        yield partial
        _flush(target.parent)
    except (sqlite3.Error, OSError) as error:
        raise InputError(
            "copy_failed", f"{source} could not be copied to {target} as a covcast database: {error}."
        ) from None
    finally:
        partial.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def back_up(settings: Settings, file: Path, overwrite: bool) -> None:
    """The file appears only once it is whole."""
    database = _database_file(settings, f"pg_dump --format custom --file {shlex.quote(str(file))}")
    if not database.is_file():
        raise InputError(
            "no_database", f"There is no database at {database}. Set COVCAST_DATA_DIR as the service does."
        )
    if file.exists() and file.samefile(database):
        raise InputError("file_exists", f"{file} is the database itself. Choose another name.")
    if file.exists() and not overwrite:
        raise InputError("file_exists", f"{file} exists. Choose another name, or give --force to replace it.")
    with _copy_beside(database, "rw", file) as copy:
        copy.replace(file)


def _check_replaceable(database: Path, overwrite: bool) -> None:
    try:
        with _open(database, "rw", seconds=1) as old:
            old.execute("PRAGMA locking_mode=EXCLUSIVE")
            old.execute("BEGIN EXCLUSIVE")  # This fails while any other process has the database open.
            used = any(
                old.execute(f"SELECT 1 FROM {name} LIMIT 1").fetchone() for name in ("panels", "backtests", "api_keys")
            )
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise InputError(
                "database_in_use", f"{database} is in use. Stop the service and its workers first."
            ) from None
        used = True  # It is damaged, which may be why it is being restored.
    if used and not overwrite:
        raise InputError(
            "database_exists", f"{database} has data. Give --force to set it aside and restore the backup."
        )


def restore(settings: Settings, file: Path, overwrite: bool) -> Path | None:
    """Return where the database that was there has been put, if there was one."""
    database = _database_file(settings, f"pg_restore --single-transaction {shlex.quote(str(file))}")
    if not file.is_file():
        raise InputError("no_file", f"There is no file {file}.")
    database.parent.mkdir(parents=True, exist_ok=True)
    aside = None
    if database.exists():
        _check_replaceable(database, overwrite)
        names = (database.with_name(f"{database.name}.replaced-{number}") for number in count(1))
        aside = next(name for name in names if not name.exists())
    with _copy_beside(file, "ro", database) as copy:
        if aside:
            _check_replaceable(database, overwrite)
        for suffix in ("", "-wal", "-shm"):  # A log that was left behind would be replayed into the restored file.
            if (old := Path(f"{database}{suffix}")).exists():
                old.replace(f"{aside or database.with_suffix('.orphan')}{suffix}")
        copy.replace(database)
    return aside
