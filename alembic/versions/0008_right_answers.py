"""Give models the default schedule, mark the backtests that were wrong, and record where an append's rows begin."""

import json

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def _faults(result):
    """Yield what was wrong with a stored backtest."""
    if result["portfolios"] and "return_type" not in result:
        yield "its portfolio figures added up log returns"
    if "diebold_mariano_pairs" not in result["tests"]:
        yield "its p-values for differences between models are too low"
    if result["proxy"] == "returns":
        yield "its losses of correlations alone favour a model that overstates volatilities"
    if any(warning["code"] == "proxy_scale" for warning in result["warnings"]):
        yield "its proxy left out the night, and so favours a model that understates risk"


def upgrade() -> None:
    op.add_column("panel_versions", sa.Column("sent_from", sa.BigInteger()))
    models = sa.table("models", sa.column("name", sa.Text()), sa.column("refit", sa.JSON()))
    unscheduled = models.c.refit.is_(None), ~models.c.name.startswith("~")  # Such a name is of a deleted model.
    op.execute(models.update().where(*unscheduled).values(refit={"every_rows": 21}))
    db, backtests = op.get_bind(), sa.table("backtests", sa.column("number"), sa.column("result", sa.LargeBinary()))
    for number in db.scalars(sa.select(backtests.c.number)).all():
        result = json.loads(db.scalar(sa.select(backtests.c.result).where(backtests.c.number == number)))
        if faults := list(_faults(result)):
            detail = f"An earlier release made this backtest, and {'; '.join(faults)}. Run it again."
            result["warnings"].insert(0, {"code": "superseded", "detail": detail})
            op.execute(
                backtests.update().where(backtests.c.number == number).values(result=json.dumps(result).encode())
            )
