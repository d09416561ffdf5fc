"""Hold attributes against the values that they describe, and judge those again where they come to read otherwise."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from models_core.data.attributes import AssetAttributes, Attributes
from models_core.data.tables.adjusting import apply_marks
from models_core.data.tables.checks import check_values
from models_core.data.tables.derive import derive_tables
from models_core.data.tables.marks import RATIOS, Marks
from models_core.data.tables.rates import check_rate_sizes, with_quotes, with_yields
from models_core.data.tables.scanning import scan
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.sessions import check_calendars
from models_core.data.tables.table import Table
from models_core.data.tables.units import typical_sizes
from models_core.utils.errors import Notice, listing

_Schema = TypeVar("_Schema", bound=PanelSchema)


def described(
    attributes: Attributes, tables: Mapping[str, Table], new: Collection[str], notices: list[Notice]
) -> Attributes:
    """Return the attributes with what the values add to them. The `new` assets have not been looked at before.

    Raises:
        InputError: An asset needs a kind or a quote, or the rows can have no calendar.
    """
    check_calendars(tables, attributes, notices)
    return with_quotes(with_yields(attributes, tables, new, notices), tables, notices)


def redescribe(
    tables: Mapping[str, Table], marks: Marks, old: _Schema, changes: Sequence[AssetAttributes], notices: list[Notice]
) -> tuple[_Schema, Marks]:
    """Return the schema and the marks of a panel's whole tables, after some changes to its attributes."""
    attributes = described(old.attributes.changed(changes, old.assets, notices), tables, (), notices)
    schema = old.model_copy(update={"attributes": attributes})
    if attributes.reads_like(old.attributes):
        return schema, marks
    check_values(tables, [], appending=True, attributes=attributes)
    check_rate_sizes(tables, schema)
    if ended := [one for one in marks.of_kind(*RATIOS) if old.assets[one.column] in attributes.rates]:
        names = listing(dict.fromkeys(old.assets[one.column] for one in ended))
        notices.append(
            Notice("events_skipped", f"A rate has no splits or dividends, so those of {names} were withdrawn.")
        )
    changed = {
        column for column, name in enumerate(old.assets) if attributes.rates.get(name) != old.attributes.rates.get(name)
    }
    standing = frozenset(one for one in marks.findings if not (one.open and one.column in changed))
    marks = scan(tables, replace(marks.changed(ended), findings=standing), schema)
    typical = typical_sizes(derive_tables(apply_marks(tables, marks, schema), schema.as_sent))
    return schema.model_copy(update={"typical": typical}), marks
