"""Give each job a priority and a size, and tie each backtest to the very panel that it was run on."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def _tie_backtests() -> None:
    """A panel of the same name is the same panel if it had the backtest's version by the time that ended."""
    db = op.get_bind()
    backtests = sa.table("backtests", sa.column("number"), sa.column("heading", sa.JSON()), sa.column("panel_id"))
    panels = sa.table("panels", sa.column("id"), sa.column("name"))
    made = sa.column("created_at", sa.DateTime(timezone=True))
    versions = sa.table("panel_versions", sa.column("panel_id"), sa.column("version"), made)
    for number, heading in db.execute(sa.select(backtests.c.number, backtests.c.heading)).all():
        same = panels.c.name == heading["panel"], versions.c.version == heading["panel_version"]
        query = sa.select(panels.c.id, made).where(versions.c.panel_id == panels.c.id, *same)
        for panel_id, then in db.execute(query).all():
            if then.replace(tzinfo=then.tzinfo or UTC) <= datetime.fromisoformat(heading["created_at"]):
                op.execute(backtests.update().where(backtests.c.number == number).values(panel_id=panel_id))


def upgrade() -> None:
    op.add_column("jobs", sa.Column("priority", sa.Integer(), nullable=False, server_default="1"))
    op.add_column("jobs", sa.Column("size", sa.Integer(), nullable=False, server_default="1"))
    op.execute("UPDATE jobs SET priority = 2 WHERE kind = 'backtest'")
    op.execute("UPDATE jobs SET priority = 3 WHERE kind = 'backtest_part'")
    op.add_column("backtests", sa.Column("panel_id", sa.Integer()))
    _tie_backtests()
