"""What the service keeps about a panel's tables, beyond their conventions."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from app.dialects import Dialects
from models_core.data import Missing, PanelSchema, Table, kind_of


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
    dialects: Dialects = Dialects()

    def names_of(self, assets: Sequence[str], then: "StoredSchema") -> tuple[str, ...]:
        """Return what this version calls assets of another version. One that it lacks gets a name that it lacks."""
        if not self.first_names and not then.first_names:
            return tuple(assets)
        now = {(column, self.first_names.get(column, name)): name for column, name in enumerate(self.assets)}
        known = {name: now.get((column, then.first_names.get(column, name))) for column, name in enumerate(then.assets)}
        taken = set(known.values())
        return tuple(known.get(name) or (f"{name} (added later)" if name in taken else name) for name in assets)

    def with_names(self, assets: tuple[str, ...]) -> "StoredSchema":
        """Return the schema with these names for its columns."""
        first = {column: self.first_names.get(column, name) for column, name in enumerate(self.assets)}
        renamed = {column: name for column, name in first.items() if name != assets[column]}
        return self.model_copy(update={"assets": assets, "first_names": renamed})

    def columns(self, table: str) -> tuple[str, ...]:
        return self.assets if kind_of(table).of_assets else self.exogenous


def empty_table(name: str, schema: StoredSchema) -> Table:
    """Return one of a panel's tables, with no rows."""
    columns, kind = schema.columns(name), kind_of(name)
    values = np.empty((0, *kind.row_shape(len(columns))))
    return Table(np.empty(0, dtype=schema.calendar), columns, values, kind.cell == "matrix")
