"""What the service keeps about a panel's tables, beyond their conventions."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from pydantic import Field

from app.dialects import Dialects
from models_core.data import Missing, PanelSchema, Table, kind_of, spelling


class StoredSchema(PanelSchema):
    """How a panel's tables are understood. Assets are only ever added, at the end.

    It is stored as JSON, so a new field needs a default.
    """

    dropped_assets: tuple[str, ...] = ()
    missing: Missing | None = None
    joins_dropped: bool = False
    """Whether `DROPPED_RETURNS` is stored."""
    first_names: dict[int, str] = Field(default_factory=dict)
    """The name that each renamed column had when it was added. With its position, that identifies an asset."""
    former_names: dict[str, int] = Field(default_factory=dict)
    """The column of each name that a rename has ended."""
    dialects: Dialects = Dialects()
    usual_calendar: str | None = None
    """The `calendar` that the panel was created with, which later assets get unless they have their own."""

    def identities(self) -> list[tuple[int, str, float | None]]:
        """A column that has become a rate is another series, of which a fit of its log returns knows nothing."""
        rates = self.attributes.rates if self.has_levels else {}
        return [
            (column, self.first_names.get(column, name), rates.get(name)) for column, name in enumerate(self.assets)
        ]

    def names_alike(self, then: "StoredSchema") -> bool:
        """Return whether it is plain that the assets of another version have the same names in this one."""
        return (
            not self.first_names
            and not then.first_names
            and (self.attributes.rates == then.attributes.rates or not self.has_levels)
        )

    def names_of(self, assets: Sequence[str], then: "StoredSchema") -> tuple[str, ...]:
        """Return what this version calls assets of another version. One that it lacks gets a name that it lacks."""
        if self.names_alike(then):
            return tuple(assets)
        now, taken = dict(zip(self.identities(), self.assets, strict=True)), set(self.assets)
        known = dict(zip(then.assets, map(now.get, then.identities()), strict=True))
        return tuple(
            known.get(name) or (f"{name} (as it was)" if name in taken and name in known else name) for name in assets
        )

    def with_names(self, assets: tuple[str, ...]) -> "StoredSchema":
        """Return the schema with these names for its columns."""
        first = {column: self.first_names.get(column, name) for column, name in enumerate(self.assets)}
        renamed = {column: name for column, name in first.items() if name != assets[column]}
        ended = {name: column for column, name in enumerate(self.assets) if name != assets[column]}
        return self.with_assets(assets).model_copy(
            update={"first_names": renamed, "former_names": self.former_names | ended}
        )

    def renamed_among(self, names: Iterable[str]) -> dict[str, str]:
        """Return the present name of each of these that an asset once had, however it is spelled."""
        former = {old: column for column, old in self.first_names.items()} | self.former_names
        present = {spelling(old): self.assets[column] for old, column in former.items()}
        return {name: present[spelling(name)] for name in names if spelling(name) in present}

    @property
    def longest_name(self) -> int:
        return max(map(len, self.assets))

    def with_only(self, tables: Collection[str]) -> "StoredSchema":
        """Return the schema of some of its tables."""
        kept = tuple(name for name in self.tables if name in tables)
        return self.model_copy(update={"tables": kept, "joins_dropped": self.joins_dropped and "returns" in kept})

    def columns(self, table: str) -> tuple[str, ...]:
        return self.assets if kind_of(table).of_assets else self.exogenous


def empty_table(name: str, schema: StoredSchema) -> Table:
    """Return one of a panel's tables, with no rows."""
    columns, kind = schema.columns(name), kind_of(name)
    values = np.empty((0, *kind.row_shape(len(columns))))
    return Table(np.empty(0, dtype=schema.calendar), columns, values, kind.cell == "matrix")
