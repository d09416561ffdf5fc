"""Connections to PostgreSQL as it is run: with failovers, behind PgBouncer, and over networks that go quiet."""

from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import OperationalError

_READ_ONLY = "25006"
_OPTIONS: dict[str, Any] = {
    "connect_timeout": 3,
    # A server that has vanished without closing its connections is given up within half a minute.
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 4,
    "tcp_user_timeout": 30_000,
    # In transaction mode, PgBouncer may give each transaction another server connection.
    "prepare_threshold": None,
}


def connection_options(url: str) -> dict[str, Any]:
    """Return the arguments of `psycopg.connect`. Of several hosts, the one that takes writes is chosen."""
    parsed = make_url(url)
    given = dict(parsed.get_dialect()().create_connect_args(parsed)[1])
    several = {"target_session_attrs": "read-write"} if "," in given.get("host", "") else {}
    return _OPTIONS | several | given


def is_read_only(connection: Any) -> bool:
    """The server reports both settings whenever they change, so this costs no query.

    It holds only for a direct connection, since a pooler may repeat the settings that it first saw.
    """
    return "on" in map(connection.info.parameter_status, ("default_transaction_read_only", "in_hot_standby"))


def postgresql_engine(url: str, kept: int, further: int) -> Engine:
    """The pool holds `kept` connections, and opens up to `further` more under load."""
    engine = create_engine(
        URL.create(make_url(url).drivername),
        connect_args=connection_options(url),
        pool_pre_ping=True,
        pool_size=kept,
        max_overflow=further,
    )

    @event.listens_for(engine, "connect")
    def note_if_direct(connection: Any, record: Any) -> None:
        """A pooler makes up the process id that it reports."""
        record.info["direct"] = (
            connection.execute("SELECT pg_backend_pid()").fetchone()[0] == connection.info.backend_pid
        )
        connection.rollback()

    @event.listens_for(engine, "checkin")
    def drop_if_read_only(connection: Any, record: Any) -> None:
        """Such a connection could stay read-only long after a failover has ended."""
        if connection is not None and not connection.closed and record.info["direct"] and is_read_only(connection):
            record.invalidate()

    @event.listens_for(engine, "handle_error")
    def read_only_is_an_outage(failure: ExceptionContext) -> OperationalError | None:
        if getattr(failure.original_exception, "sqlstate", None) != _READ_ONLY:
            return None
        failure.is_disconnect = True
        return OperationalError(None, None, failure.original_exception, connection_invalidated=True)

    @event.listens_for(engine, "begin")
    def bound_locks(connection: Connection) -> None:
        """Otherwise a client that vanished would keep its locks until the server's keepalive, two hours later."""
        if connection.get_execution_options().get("writes"):
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '5min'")

    return engine
