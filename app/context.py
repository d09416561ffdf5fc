"""What every use case works with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import orjson
from sqlalchemy import exc
from sqlalchemy.orm import Session

from app.cache import Cache
from app.encoding import to_json
from app.jobs.queue import Producer, migrate_queue
from app.settings import Settings
from app.store.database import Database
from app.store.migrate import migrate
from app.store.request_state import Glance
from app.store.request_state import Seen as Seen
from app.store.tables import RetryRow
from models_core import InputError

Json = dict[str, Any]
OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
"""The database cannot be reached, or is too busy."""


@dataclass(frozen=True)
class Retry:
    key: str
    fingerprint: Any
    """A hash that has been fed the request."""


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    producer: Producer
    cache: Cache
    glance: Glance
    retry: Retry | None = None

    @classmethod
    def open(cls, settings: Settings) -> Self:
        database = Database(settings.url)
        return cls(settings, database, Producer(database.writer), Cache(settings.cache_bytes), Glance(settings.url))

    def migrate(self) -> None:
        migrate(self.database)
        migrate_queue(self.settings.url)

    def commit(self, work: Callable[[Session], Json]) -> Json:
        """Do a request's writes in one transaction. A retry finds the first attempt's answer there, or nothing."""
        with self.database.write() as session:
            if self.retry is None:
                return work(session)
            # On PostgreSQL this waits for a first attempt that is still under way.
            row = RetryRow(key=self.retry.key, fingerprint=self.retry.fingerprint.hexdigest(), answer=b"")
            try:
                with session.begin_nested():
                    session.add(row)
            except exc.IntegrityError:
                first = session.get_one(RetryRow, self.retry.key)
                if first.fingerprint != self.retry.fingerprint.hexdigest():
                    raise InputError(
                        "idempotency_mismatch", "This Idempotency-Key was used for another request."
                    ) from None
                return orjson.loads(first.answer)
            document = work(session)
            row.answer = to_json(document)
            return document
