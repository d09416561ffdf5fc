"""What the service keeps about a panel's tables, beyond their conventions."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from app.dialects import Dialects
from models_core import InputError
from models_core.data import Missing, PanelSchema, Table, kind_of


class StoredSchema(PanelSchema):
    """How a panel's tables are understood. Assets are only ever added, at the end.

    It is stored as JSON, so a new field needs a default.
    """

    dropped_assets: tuple[str, ...] = ()
    missing: Missing | None = None
    dropped_until: int | None = None
    """Dates with gaps were dropped up to this key, so an upload that repeats the history has them dropped again."""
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

    def columns(self, table: str) -> tuple[str, ...]:
        return self.assets if kind_of(table).of_assets else self.exogenous

    def parse_key(self, text: str, parameter: str) -> int:
        """Read a date or row number from a query, as a key of this panel's rows."""
        numbered = self.calendar == "int64"
        try:
            if numbered or text[4:5] == "-":
                key = int(text) if numbered else self.key(text.replace(" ", "T").removesuffix("Z"))
                if abs(key) < 2**62:
                    return key
        except (ValueError, OverflowError):
            pass
        wanted = "a row number, as this panel has no dates" if numbered else "a date like 2024-01-31"
        raise InputError("invalid_date", f"{parameter} must be {wanted}, not '{text}'.")


def empty_table(name: str, schema: StoredSchema) -> Table:
    """Return one of a panel's tables, with no rows."""
    columns, kind = schema.columns(name), kind_of(name)
    values = np.empty((0, *kind.row_shape(len(columns))))
    return Table(np.empty(0, dtype=schema.calendar), columns, values, kind.cell == "matrix")
