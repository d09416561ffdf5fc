"""Runs on the connection that `app.store.migrate` passes in."""

from alembic import context

from app.store.migrate import VERSION_TABLE
from app.store.tables import Base

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Base.metadata,
    version_table=VERSION_TABLE,
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()
