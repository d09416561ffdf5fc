"""Connections and transactions, the same on SQLite and PostgreSQL."""

import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeoutError
from sqlalchemy.orm import Session

from app.store.postgresql import postgresql_engine
from app.store.tables import now
from models_core import InputError

OUTAGES = (OperationalError, InterfaceError, PoolTimeoutError)
"""The database cannot be reached, is too busy, or is read-only."""
_BUSY_SECONDS = 60
_LARGEST_IDLE_LOG = 2**24
_NO_ROOM = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_WRITE, sqlite3.SQLITE_IOERR_SHMSIZE, "53100")
"""The codes of SQLite for a full disk or quota, and that of PostgreSQL."""
_LEAST_ROOM, _FULL_SECONDS = 2**18, 15.0


def is_full(folder: Path | str) -> bool:
    return shutil.disk_usage(folder).free < _LEAST_ROOM


def lacks_room(outage: BaseException) -> bool:
    cause = getattr(outage, "orig", None)
    return getattr(cause, "sqlite_errorcode", getattr(cause, "sqlstate", None)) in _NO_ROOM


def _use_wal(connection: sqlite3.Connection) -> None:
    """Switching the journal ignores the busy time-out, so two processes that start together must retry."""
    for _ in range(100):
        try:
            connection.execute("PRAGMA journal_mode=WAL")
        except sqlite3.OperationalError:
            time.sleep(0.05)
        else:
            return
    connection.execute("PRAGMA journal_mode=WAL")


def _sqlite(url: str, path: Path) -> Engine:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists():
        path.touch(0o600)  # SQLite gives its log the same mode.
    engine = create_engine(url, connect_args={"timeout": _BUSY_SECONDS}, pool_size=8, max_overflow=-1)

    @event.listens_for(engine, "connect")
    def prepare(connection: sqlite3.Connection, _record: Any) -> None:
        connection.isolation_level = None
        _use_wal(connection)
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute(f"PRAGMA journal_size_limit={_LARGEST_IDLE_LOG}")
        connection.execute("PRAGMA secure_delete=FAST")  # Some builds would write every deleted page again, as zeros.

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A reader that turns writer fails at once if another wrote meanwhile, so writers take the lock first.
        connection.exec_driver_sql("BEGIN IMMEDIATE" if connection.get_execution_options().get("writes") else "BEGIN")

    return engine


def clock(session: Session) -> datetime:
    """The database's time where machines share one, since their own clocks may differ."""
    return now() if session.get_bind().dialect.name == "sqlite" else session.execute(select(func.now())).scalar_one()


def is_read_only(session: Session) -> bool:
    is_shared = session.get_bind().dialect.name == "postgresql"
    return is_shared and session.scalar(select(func.current_setting("transaction_read_only"))) == "on"


class Database:
    def __init__(self, url: str) -> None:
        self._file: Path | None = None
        self._full_until = 0.0
        try:
            parsed = make_url(url)
        except (ArgumentError, ValueError):
            parsed = None
        if parsed and parsed.drivername == "sqlite" and parsed.database not in (None, "", ":memory:"):
            self._file = Path(str(parsed.database))
            self.engine = _sqlite(url, self._file)
        elif parsed and parsed.get_backend_name() == "postgresql":
            self.engine = postgresql_engine(url, 5, 15)
        else:
            raise InputError(
                "invalid_database_url", "COVCAST_DATABASE_URL must be postgresql://user@host/name or sqlite:///file."
            )
        self.writer = self.engine.execution_options(writes=True)

    @property
    def is_full(self) -> bool:
        """A quota, or a server's disk, shows only in the writes that have lately failed."""
        return time.monotonic() < self._full_until or bool(self._file and is_full(self._file.parent))

    @contextmanager
    def read(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def write(self) -> Iterator[Session]:
        """Commits at the end, or stores nothing. On PostgreSQL, lock the rows that a decision rests on."""
        try:
            with Session(self.writer, expire_on_commit=False) as session, session.begin():
                yield session
        except OperationalError as outage:
            if lacks_room(outage) and not (self._file and is_full(self._file.parent)):
                self._full_until = time.monotonic() + _FULL_SECONDS
            raise

    def close(self) -> None:
        self.engine.dispose()
