"""Record which rules each panel has been brought under. `app.models.upgrading` then brings it under today's."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("panels", sa.Column("rules", sa.Integer(), nullable=False, server_default="0"))
