"""Keep findings and events with each version of a panel, and let a version undo earlier ones.

Versions that are already stored get NULL in the new columns. They have no marks, and so give their old numbers.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("panel_versions", sa.Column("change", sa.Text(), nullable=True))
    op.add_column("panel_versions", sa.Column("changed_to", sa.BigInteger(), nullable=True))
    op.add_column("panel_versions", sa.Column("reverts_to", sa.Integer(), nullable=True))
    op.add_column("panel_versions", sa.Column("open_findings", sa.Integer(), nullable=True))
    op.add_column("panel_chunks", sa.Column("until", sa.Integer(), nullable=True))
    op.create_table(
        "panel_marks",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("panel_id", sa.Integer(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("until", sa.Integer(), nullable=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("asset", sa.Integer(), nullable=False),
        sa.Column("first_key", sa.BigInteger(), nullable=False),
        sa.Column("last_key", sa.BigInteger(), nullable=False),
        sa.Column("open", sa.Boolean(), nullable=False),
        sa.Column("facts", sa.JSON(none_as_null=True), nullable=False),
        sa.ForeignKeyConstraint(["panel_id"], ["panels.id"], name="fk_panel_marks_panel_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_panel_marks"),
    )
    op.create_index("ix_panel_marks_panel_id_last_key", "panel_marks", ["panel_id", "last_key"])
