"""The one query that every request pays for: its key, and whether a model's answers are still the same.

It bypasses SQLAlchemy and the thread pool, which would cost many times the query itself.
"""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import psycopg
from sqlalchemy import make_url
from sqlalchemy.exc import OperationalError

from app.store.pipeline import Pipeline, Row

_QUERY = """
SELECT EXISTS (SELECT 1 FROM api_keys), k.id, k.scope, k.rate_limit, m.id, m.revision, p.version
FROM (SELECT 1) AS one
LEFT JOIN api_keys AS k ON k.digest = $1 AND k.revoked_at IS NULL
LEFT JOIN models AS m ON m.name = $2
LEFT JOIN panels AS p ON p.id = m.panel_id
"""
_TIMEOUT_SECONDS = 5.0
_Question = tuple[str, str]
"""The digest of a key, and the name of a model."""


class RequestState(NamedTuple):
    any_key: bool
    key_id: int | None
    scope: str | None
    rate_limit: int | None
    model_id: int | None
    revision: int | None
    panel_version: int | None


def _from_text(row: Row) -> RequestState:
    any_key, key_id, scope, *counts = row
    key, *numbers = (None if text is None else int(text) for text in (key_id, *counts))
    return RequestState(any_key == b"t", key, None if scope is None else scope.decode(), *numbers)


class _SharedReads:
    """Requests that wait together share one round trip to PostgreSQL.

    A request never joins a round trip that is under way. Its own starts after it arrived, and so sees every write that
    was acknowledged before that, by any replica.
    """

    def __init__(self, url: str, on_connect: Callable[[], None]) -> None:
        self._url, self._on_connect = url, on_connect
        self._pipeline: Pipeline | None = None
        self._opened = 0.0
        self._waiting: dict[_Question, list[asyncio.Future[RequestState]]] = {}
        self._asking: asyncio.Task[None] | None = None

    def _disconnect(self) -> None:
        if self._pipeline is not None:
            self._pipeline.close()
        self._pipeline = None

    async def _ask(self, questions: list[_Question]) -> list[RequestState]:
        # After a failover, the address may lead to another server than the standby that this connection reached.
        if self._pipeline and self._pipeline.is_read_only and time.monotonic() > self._opened + 1:
            self._disconnect()
        if self._pipeline is None:
            self._pipeline, self._opened = await Pipeline.open(self._url, _QUERY), time.monotonic()
            self._on_connect()
        try:
            return [_from_text(row) for row in await self._pipeline.first_rows(questions)]
        except BaseException:
            self._disconnect()
            raise

    async def _ask_with_retry(self, questions: list[_Question]) -> list[RequestState]:
        async with asyncio.timeout(_TIMEOUT_SECONDS):
            with suppress(psycopg.OperationalError):  # The server may only have restarted since the last request.
                return await self._ask(questions)
            return await self._ask(questions)

    async def _answer_all(self) -> None:
        """The next round trip starts before the last one's requests go on, so the server works while they do."""
        while self._waiting:
            for _ in range(2):  # Requests that the loop has already read get as far as this queue first.
                await asyncio.sleep(0)
            waiting, self._waiting = self._waiting, {}
            try:
                states = dict(zip(waiting, await self._ask_with_retry(list(waiting)), strict=True))
            except Exception as error:
                for request in (request for requests in waiting.values() for request in requests if not request.done()):
                    request.set_exception(error)
                continue
            for question, requests in waiting.items():
                for request in requests:
                    if not request.done():  # It may have been cancelled.
                        request.set_result(states[question])

    def read(self, question: _Question) -> asyncio.Future[RequestState]:
        loop = asyncio.get_running_loop()
        self._waiting.setdefault(question, []).append(request := loop.create_future())
        if self._asking is None or self._asking.done():
            self._asking = loop.create_task(self._answer_all())
        return request


class RequestStateReader:
    """For use on one event loop. A reader of SQLite's write-ahead log never waits, so that query runs in line."""

    def __init__(self, url: str, on_connect: Callable[[], None]) -> None:
        """`on_connect` is called for each new connection to PostgreSQL, which may now be another server."""
        self._url = make_url(url)
        self._postgresql = None if self._url.drivername == "sqlite" else _SharedReads(url, on_connect)
        self._sqlite: sqlite3.Connection | None = None

    async def __call__(self, digest: str, model: str) -> RequestState:
        try:
            if self._postgresql:
                return await self._postgresql.read((digest, model))
            self._sqlite = self._sqlite or sqlite3.connect(str(self._url.database), _TIMEOUT_SECONDS)
            return RequestState(*self._sqlite.execute(_QUERY, {"1": digest, "2": model}).fetchall()[0])
        except (sqlite3.OperationalError, psycopg.Error, TimeoutError) as error:
            self._sqlite = None
            raise OperationalError(None, None, error) from None
