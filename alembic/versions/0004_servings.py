"""Record which fit each model served at each version of its panel.

For the past that is taken from the times at which the fits and the versions were stored. Past pins were not kept, so a
pin counts from the version that is the latest now.
"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "servings",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("model_id", sa.Integer(), nullable=False),
        sa.Column("fit", sa.Integer(), nullable=False),
        sa.Column("panel_version", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["model_id"], ["models.id"], name="fk_servings_model_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_servings"),
    )
    op.create_index("ix_servings_model_id", "servings", ["model_id"])
    op.execute(
        """
        INSERT INTO servings (model_id, fit, panel_version)
        SELECT f.model_id, f.number, COALESCE(
            (SELECT MAX(v.version) FROM panel_versions v
             WHERE v.panel_id = m.panel_id AND v.version > f.panel_version AND v.created_at <= f.created_at),
            f.panel_version)
        FROM fits f JOIN models m ON m.id = f.model_id
        WHERE f.passed
        ORDER BY f.id
        """
    )
    op.execute(
        """
        INSERT INTO servings (model_id, fit, panel_version)
        SELECT m.id, m.pinned_fit, p.version FROM models m JOIN panels p ON p.id = m.panel_id
        WHERE m.pinned_fit IS NOT NULL
        """
    )
