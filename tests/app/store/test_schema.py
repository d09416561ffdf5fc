from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from app.settings import Settings
from app.store.database import Database
from app.store.tables import Base
from tests.support.service import covcast


def test_the_migrations_build_the_declared_tables(variables):
    assert covcast("migrate", variables=variables).returncode == 0
    database = Database(Settings(**{name.removeprefix("COVCAST_").lower(): v for name, v in variables.items()}).url)

    def ours(name, kind, _parents):
        return kind != "table" or name in Base.metadata.tables

    with database.engine.connect() as connection:
        assert (
            compare_metadata(MigrationContext.configure(connection, opts={"include_name": ours}), Base.metadata) == []
        )
    database.close()
