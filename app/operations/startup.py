"""Connect to the database and the queue, and bring their schemas up to date."""

from app.context import Cache, Context
from app.jobs.queue import Producer, migrate_queue
from app.settings import Settings
from app.store.database import Database
from app.store.migrate import migrate


def open_context(settings: Settings) -> Context:
    database = Database(settings.url)
    return Context(settings, database, Producer(database.writer), Cache(settings.cache_bytes))


def migrate_all(context: Context) -> None:
    migrate(context.database, lambda: migrate_queue(context.settings.url))
