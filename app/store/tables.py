"""The schema. Every change here needs a migration in `alembic/versions`."""

from datetime import UTC, datetime
from typing import Any, ClassVar, Literal

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    ForeignKey,
    Index,
    LargeBinary,
    MetaData,
    Text,
    UniqueConstraint,
    func,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, column_property, mapped_column
from sqlalchemy.types import TypeDecorator

Json = dict[str, Any]
JobKind = Literal["fit", "forecast", "backtest", "backtest_part"]
"""Queued jobs are stored under these names, so none may change."""
# Caches are keyed by id, so SQLite must not give a deleted row's id to a new one.
_FRESH_IDS = {"sqlite_autoincrement": True}
RULES = 2
"""It rises whenever a release gives stored rows another meaning, so that an upgrade goes through them again."""


def now() -> datetime:
    return datetime.now(UTC)


class _Utc(TypeDecorator[datetime]):
    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class _Text(TypeDecorator[str]):
    """PostgreSQL takes no NUL in a text."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\0", "\N{REPLACEMENT CHARACTER}")


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "pk": "pk_%(table_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        Json: JSON(none_as_null=True),
        str: _Text,
        bytes: LargeBinary,
        datetime: _Utc,
    }


class PanelRow(Base):
    __tablename__ = "panels"
    __table_args__ = (_FRESH_IDS,)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    schema: Mapped[Json]
    version: Mapped[int]
    rules: Mapped[int] = mapped_column(default=RULES, server_default="0")
    """The `RULES` that its schema, its findings and its fits have been brought under."""


class VersionRow(Base):
    """Never changes. Keys are dates as whole numbers: see `Table.keys`."""

    __tablename__ = "panel_versions"

    panel_id: Mapped[int] = mapped_column(ForeignKey("panels.id", ondelete="CASCADE"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    changed_from: Mapped[int] = mapped_column(BigInteger)
    """The earliest stored row that this version added or changed, or `FOREVER` if it changes no row. The history of an
    asset that it adds is no change."""
    sent_from: Mapped[int | None] = mapped_column(BigInteger)
    """The earliest row that an append brought. `changed_from` is earlier if that put stored rows in doubt."""
    changed_to: Mapped[int | None] = mapped_column(BigInteger)
    """The last row that its events changed. It is NULL for an append."""
    reverts_to: Mapped[int | None]
    """The earlier version that this one equals."""
    change: Mapped[str]
    """What it did, in words."""
    open_findings: Mapped[int]
    last_stored: Mapped[int] = mapped_column(BigInteger)
    start: Mapped[int] = mapped_column(BigInteger)
    end: Mapped[int] = mapped_column(BigInteger)
    rows: Mapped[int]
    report: Mapped[bytes]
    """The warnings, and how the upload was read. It is compressed JSON, since it would outweigh a day's row."""
    schema: Mapped[Json | None] = mapped_column(deferred=True)
    """Only a version that changes the schema, as by adding assets, stores it."""
    schema_version: Mapped[int | None]
    """The version that stores this one's schema. NULL means the panel's own, which is that of its creation."""
    coverage: Mapped[bytes] = mapped_column(deferred=True)
    """`Coverage.to_bytes`."""
    created_at: Mapped[datetime] = mapped_column(default=now)


class ChunkRow(Base):
    """Some rows that a version brought to one table. They never change, and so lack the assets that came later."""

    __tablename__ = "panel_chunks"
    __table_args__ = (
        Index(None, "panel_id", "table_name", "last_key"),
        Index(None, "panel_id", "table_name", "first_key"),
        Index(None, "panel_id", "table_name", "until"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    panel_id: Mapped[int] = mapped_column(ForeignKey("panels.id", ondelete="CASCADE"))
    version: Mapped[int]
    until: Mapped[int | None]
    """The first version that no longer has this chunk: a revert, or one that joined it with others."""
    table_name: Mapped[str]
    first_key: Mapped[int] = mapped_column(BigInteger)
    last_key: Mapped[int] = mapped_column(BigInteger)
    data: Mapped[bytes]


class MarkRow(Base):
    """A finding or an event, as the versions from `version` to the one before `until` have it."""

    __tablename__ = "panel_marks"
    __table_args__ = (Index(None, "panel_id", "last_key"),)

    id: Mapped[int] = mapped_column(primary_key=True)
    panel_id: Mapped[int] = mapped_column(ForeignKey("panels.id", ondelete="CASCADE"))
    version: Mapped[int]
    until: Mapped[int | None]
    kind: Mapped[str]
    """A finding's code, or an adjustment's kind."""
    asset: Mapped[int]
    """Its position among the panel's assets, which a new name does not change."""
    first_key: Mapped[int] = mapped_column(BigInteger)
    last_key: Mapped[int] = mapped_column(BigInteger)
    open: Mapped[bool]
    facts: Mapped[Json]


class ModelRow(Base):
    __tablename__ = "models"
    __table_args__ = (_FRESH_IDS,)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    panel_id: Mapped[int] = mapped_column(ForeignKey("panels.id"), index=True)
    spec: Mapped[Json]
    window: Mapped[int | None]
    latest_fit: Mapped[int | None]
    """The number of the newest fit that passed its checks."""
    pinned_fit: Mapped[int | None]
    error: Mapped[Json | None]
    """Why the last attempt to fit failed, until one succeeds."""
    keep_fits: Mapped[int | None]
    refit: Mapped[Json | None]
    next_refit_at: Mapped[datetime | None] = mapped_column(index=True)
    refit_rows: Mapped[int] = mapped_column(default=0)
    """How many rows the panel had when a fit was last started."""
    revision: Mapped[int] = mapped_column(default=1)
    """Rises whenever what the model serves may have changed, other than by an append."""
    created_at: Mapped[datetime] = mapped_column(default=now)

    @property
    def served_fit(self) -> int | None:
        return self.pinned_fit or self.latest_fit


class FitRow(Base):
    """Never changes, unless its model's `keep_fits` prunes it to a summary."""

    __tablename__ = "fits"
    __table_args__ = (UniqueConstraint("model_id", "number"), _FRESH_IDS)

    id: Mapped[int] = mapped_column(primary_key=True)
    model_id: Mapped[int] = mapped_column(ForeignKey("models.id", ondelete="CASCADE"))
    number: Mapped[int]
    panel_version: Mapped[int]
    passed: Mapped[bool]
    created_at: Mapped[datetime] = mapped_column(default=now)
    report: Mapped[Json] = mapped_column(deferred=True)
    """A pruned fit's has, under `scores`, what the scorecard needs of the days on which it was served."""
    data: Mapped[bytes] = mapped_column(deferred=True)
    """`FittedModel.to_bytes`, or nothing once it is pruned."""
    size: Mapped[int] = column_property(func.length(data))
    pruned: Mapped[bool] = column_property(func.length(data) == 0)


class ServingRow(Base):
    """A model began to serve a fit while its panel was at this version. Never changes."""

    __tablename__ = "servings"

    id: Mapped[int] = mapped_column(primary_key=True)
    model_id: Mapped[int] = mapped_column(ForeignKey("models.id", ondelete="CASCADE"), index=True)
    fit: Mapped[int]
    panel_version: Mapped[int]
    created_at: Mapped[datetime | None] = mapped_column(default=now)
    """It is NULL where only the order of fits and versions is known."""


class JobRow(Base):
    __tablename__ = "jobs"
    __table_args__ = (_FRESH_IDS,)

    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    kind: Mapped[str]
    state: Mapped[str] = mapped_column(index=True, default="queued")
    progress: Mapped[float] = mapped_column(default=0.0)
    attempts: Mapped[int] = mapped_column(default=0)
    claim: Mapped[str | None]
    """Names the worker and the attempt that may finish the job. An earlier attempt cannot."""
    model_id: Mapped[int | None] = mapped_column(ForeignKey("models.id", ondelete="SET NULL"), index=True)
    parent: Mapped[int | None] = mapped_column(ForeignKey("jobs.number", ondelete="CASCADE"), index=True)
    priority: Mapped[int] = mapped_column(default=1, server_default="1")
    """A lower one runs sooner."""
    size: Mapped[int] = mapped_column(default=1, server_default="1")
    """How much of its parent's work a part has, in any unit that the parts share."""
    arguments: Mapped[Json]
    result: Mapped[str | None]
    error: Mapped[Json | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None] = mapped_column(index=True)
    input: Mapped[bytes | None] = mapped_column(deferred=True)
    output: Mapped[bytes | None] = mapped_column(deferred=True)


class BacktestRow(Base):
    """Never changes. It outlives its job and its panel."""

    __tablename__ = "backtests"
    __table_args__ = (_FRESH_IDS,)

    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    panel_id: Mapped[int | None]
    """No later panel gets the same id, whatever its name."""
    heading: Mapped[Json]
    result: Mapped[bytes] = mapped_column(deferred=True)
    """The JSON document."""
    series: Mapped[bytes] = mapped_column(deferred=True)


class KeyRow(Base):
    __tablename__ = "api_keys"
    __table_args__ = (_FRESH_IDS,)

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(unique=True)
    digest: Mapped[str] = mapped_column(unique=True)
    scope: Mapped[str]
    rate_limit: Mapped[int | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    revoked_at: Mapped[datetime | None]


class RetryRow(Base):
    """The answer to a request that had an `Idempotency-Key`."""

    __tablename__ = "retries"

    key: Mapped[str] = mapped_column(primary_key=True)
    fingerprint: Mapped[str]
    answer: Mapped[bytes]
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)


class WorkerRow(Base):
    """A heartbeat."""

    __tablename__ = "workers"

    id: Mapped[str] = mapped_column(primary_key=True)
    host: Mapped[str | None]
    warm: Mapped[int]
    faults: Mapped[int | None]
    """How many of its chores are failing."""
    seen_at: Mapped[datetime]
