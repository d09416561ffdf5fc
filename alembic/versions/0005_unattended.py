"""Add what bounds a database's growth, and what shows a worker's health. No stored row changes."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("models", sa.Column("keep_fits", sa.Integer(), nullable=True))
    op.add_column("servings", sa.Column("created_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column("panel_versions", sa.Column("packed_report", sa.LargeBinary(), nullable=True))
    op.add_column("workers", sa.Column("host", sa.Text(), nullable=True))
    op.add_column("workers", sa.Column("faults", sa.Integer(), nullable=True))
    op.create_index("ix_panel_chunks_panel_id_table_name_until", "panel_chunks", ["panel_id", "table_name", "until"])
