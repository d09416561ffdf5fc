"""What every use case works with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from sqlalchemy import exc
from sqlalchemy.orm import Session

from app.jobs.queue import Producer, migrate_queue
from app.services.cache import Cache
from app.settings import Settings
from app.store.database import Database
from app.store.migrate import migrate

Json = dict[str, Any]
OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError)
"""The database cannot be reached, or is too busy."""


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    producer: Producer
    cache: Cache

    @classmethod
    def open(cls, settings: Settings) -> Self:
        database = Database(settings.url)
        return cls(settings, database, Producer(database.writer), Cache(settings.cache_bytes))

    def migrate(self) -> None:
        migrate(self.database)
        migrate_queue(self.settings.url)

    def commit(self, work: Callable[[Session], Json]) -> Json:
        """Do a request's writes in one transaction."""
        with self.database.write() as session:
            return work(session)
