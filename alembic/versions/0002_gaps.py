"""Let a version of a panel have assets and a calendar of its own, and record what each asset covers.

Versions that are already stored get NULL in all three columns, and are read as before.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("panel_versions", sa.Column("layout", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("panel_versions", sa.Column("layout_version", sa.Integer(), nullable=True))
    op.add_column("panel_versions", sa.Column("coverage", sa.LargeBinary(), nullable=True))
