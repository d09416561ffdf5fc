"""The one query that every request pays for: its key, and whether a model's answers are still the same.

It bypasses SQLAlchemy and the thread pool, which would cost many times the query itself.
"""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import psycopg
from sqlalchemy import make_url
from sqlalchemy.exc import OperationalError

from app.store.postgresql import connection_options, is_read_only

_QUERY = """
SELECT EXISTS (SELECT 1 FROM api_keys), k.id, k.scope, k.rate_limit, m.id, m.revision, p.version
FROM (SELECT 1) AS one
LEFT JOIN api_keys AS k ON k.digest = ? AND k.revoked_at IS NULL
LEFT JOIN models AS m ON m.name = ?
LEFT JOIN panels AS p ON p.id = m.panel_id
"""
_TIMEOUT_SECONDS = 5.0


class RequestState(NamedTuple):
    any_key: bool
    key_id: int | None
    scope: str | None
    rate_limit: int | None
    model_id: int | None
    revision: int | None
    panel_version: int | None


class RequestStateReader:
    """For use on one event loop. A reader of SQLite's write-ahead log never waits, so that query runs in line."""

    def __init__(self, url: str, on_connect: Callable[[], None]) -> None:
        """`on_connect` is called for each new connection to PostgreSQL, which may now be another server."""
        self._url, self._turn, self._on_connect = make_url(url), asyncio.Lock(), on_connect
        self._connection: Any = None
        self._opened = 0.0
        self._waiting: dict[tuple[str, str], asyncio.Task[RequestState]] = {}

    def _may_lag(self) -> bool:
        """After a failover, the address may lead to another server than the standby that this connection reached."""
        return is_read_only(self._connection) and time.monotonic() > self._opened + 1

    async def _connect(self) -> None:
        if self._connection is not None:
            await self._connection.close()
        options = connection_options(self._url.render_as_string(hide_password=False))
        self._connection = connection = await psycopg.AsyncConnection.connect(**options, autocommit=True)
        self._opened = time.monotonic()
        self._on_connect()
        # A pooler makes up the process id that it reports. Without one, the query can be prepared.
        if await (await connection.execute("SELECT pg_backend_pid()")).fetchone() == (connection.info.backend_pid,):
            connection.prepare_threshold = 0

    async def _query(self, values: tuple[str, str]) -> RequestState:
        if self._connection is None or self._connection.closed or self._may_lag():
            await self._connect()
        return RequestState(*await (await self._connection.execute(_QUERY.replace("?", "%s"), values)).fetchone())

    async def _in_turn(self, values: tuple[str, str]) -> RequestState:
        """Requests that wait together share one query. It starts after all arrived, so none sees an older state."""
        async with self._turn:
            del self._waiting[values]
            async with asyncio.timeout(_TIMEOUT_SECONDS):
                try:
                    return await self._query(values)
                except psycopg.OperationalError:  # The server may only have restarted since the last request.
                    return await self._query(values)

    async def __call__(self, digest: str, model: str) -> RequestState:
        values = digest, model
        try:
            if self._url.drivername == "sqlite":
                self._connection = self._connection or sqlite3.connect(str(self._url.database), _TIMEOUT_SECONDS)
                return RequestState(*self._connection.execute(_QUERY, values).fetchall()[0])
            if values not in self._waiting:
                self._waiting[values] = asyncio.create_task(self._in_turn(values))
            return await self._waiting[values]
        except (sqlite3.OperationalError, psycopg.Error, TimeoutError) as error:
            self._connection = None
            raise OperationalError(None, None, error) from None
