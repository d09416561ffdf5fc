"""What every use case works with."""

import threading
import zlib
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, Protocol, TypeVar

import orjson
from cachetools import LRUCache
from sqlalchemy import exc
from sqlalchemy.orm import Session

from app.encoding import from_stored, to_json
from app.settings import Settings
from app.store.database import Database
from app.store.tables import RetryRow
from models_core import InputError

_Answer = TypeVar("_Answer")


class Cache:
    """Values that never change once they are stored, for all threads. `capacity` bounds the sum of their sizes."""

    def __init__(self, capacity: int) -> None:
        self._items, self._lock = LRUCache[Hashable, tuple[Any, int]](capacity, itemgetter(1)), threading.Lock()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            return self._items.get(key, (None, 0))[0]

    def put(self, key: Hashable, value: Any, size: int) -> None:
        with self._lock, suppress(ValueError):  # It is larger than the whole cache.
            self._items[key] = value, size

    def clear(self) -> None:
        with self._lock:
            self._items.clear()


class JobQueue(Protocol):
    def enqueue(self, session: Session, job_id: str, priority: int, is_long: bool) -> None:
        """Queue a job within the caller's transaction. A lower priority runs sooner. Long jobs have their own queue."""


@dataclass(frozen=True)
class Idempotency:
    """What identifies a request that had an `Idempotency-Key`."""

    key: str
    fingerprint: Any
    """A hash that has been fed the request."""


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database
    queue: JobQueue
    cache: Cache
    idempotency: Idempotency | None = None

    def commit(self, work: Callable[[Session], _Answer], kind: type[_Answer]) -> _Answer:
        """Do a request's writes in one transaction. A retry finds the first attempt's answer there, or nothing."""
        with self.database.write() as session:
            if self.idempotency is None:
                return work(session)
            # On PostgreSQL this waits for a first attempt that is still under way.
            key, fingerprint = self.idempotency.key, self.idempotency.fingerprint.hexdigest()
            row = RetryRow(key=key, fingerprint=fingerprint, answer=b"")
            try:
                with session.begin_nested():
                    session.add(row)
            except exc.IntegrityError:
                first = session.get_one(RetryRow, key)
                if first.fingerprint != fingerprint:
                    detail = "This Idempotency-Key was used for another request."
                    raise InputError("idempotency_mismatch", detail) from None
                return from_stored(kind, orjson.loads(zlib.decompress(first.answer)))
            answer = work(session)
            row.answer = zlib.compress(to_json(answer))
            return answer
