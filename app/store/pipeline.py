"""One small query to PostgreSQL, run for several sets of values in one round trip.

It drives libpq from the event loop. psycopg's cursors and adapters would cost several times what the server does.
"""

import asyncio
from collections.abc import Sequence
from typing import Self

import psycopg
from psycopg.pq import ExecStatus

from app.store.postgresql import connection_options, is_read_only

_NAME = b"covcast_pipeline"
Row = list[bytes | None]
"""Each column as PostgreSQL writes it in text, or None for a null."""


class Pipeline:
    """A connection that runs one query, for one caller at a time. After any error it must be closed."""

    def __init__(self, connection: psycopg.AsyncConnection, query: bytes, is_direct: bool) -> None:
        self.connection, self._query, self._is_direct = connection, query, is_direct
        connection.pgconn.enter_pipeline_mode()

    @classmethod
    async def open(cls, url: str, query: str) -> Self:
        """Connect, and prepare the query where that is safe. Its parameters are written `$1`, `$2` and so on."""
        connection = await psycopg.AsyncConnection.connect(**connection_options(url), autocommit=True)
        try:
            # A pooler makes up the process id that it reports. Without one, the query can be prepared.
            process = await (await connection.execute("SELECT pg_backend_pid()")).fetchone()
            if direct := process == (connection.info.backend_pid,):
                await connection.execute(b"PREPARE %b AS %b" % (_NAME, query.encode()))
            return cls(connection, query.encode(), direct)
        except BaseException:
            connection.pgconn.finish()
            raise

    @property
    def is_read_only(self) -> bool:
        return self._is_direct and is_read_only(self.connection)

    def close(self) -> None:
        self.connection.pgconn.finish()

    async def _receive(self) -> None:
        """Wait until the server has sent more, or can take what is still unsent."""
        libpq, loop = self.connection.pgconn, asyncio.get_running_loop()
        socket, unsent, ready = libpq.socket, libpq.flush(), asyncio.Event()
        loop.add_reader(socket, ready.set)
        if unsent:
            loop.add_writer(socket, ready.set)
        try:
            await ready.wait()
        finally:
            loop.remove_reader(socket)
            if unsent:
                loop.remove_writer(socket)
        libpq.consume_input()

    async def first_rows(self, values: Sequence[Sequence[str]]) -> list[Row]:
        """Return the query's first row for each set of values."""
        libpq, rows = self.connection.pgconn, list[Row]()
        for texts in values:
            if self._is_direct:
                libpq.send_query_prepared(_NAME, [text.encode() for text in texts])
            else:
                libpq.send_query_params(self._query, [text.encode() for text in texts])
        libpq.pipeline_sync()
        while True:
            while libpq.is_busy():
                await self._receive()
            if (result := libpq.get_result()) is None:  # This ends each query's results.
                if self.connection.closed:
                    raise psycopg.OperationalError("The connection was lost.")
            elif result.status == ExecStatus.PIPELINE_SYNC:
                return rows
            elif result.status == ExecStatus.TUPLES_OK:
                rows.append([result.get_value(0, column) for column in range(result.nfields)])
            else:
                raise psycopg.OperationalError(result.get_error_message())
