"""The prices of a panel's `fx` assets, at which money is converted."""

from collections.abc import Mapping

import numpy as np

from models_core.data.findings import FOREVER, covered
from models_core.data.tables.marks import Adjustment, Marks
from models_core.data.tables.returns import closes
from models_core.data.tables.schema import PanelSchema
from models_core.data.tables.table import Table
from models_core.data.universe import INACTIVE_AFTER


def exchange_rates(stored: Mapping[str, Table], marks: Marks, schema: PanelSchema) -> Table | None:
    """Return those that are not in doubt, if the panel has any. After a leap that nobody has settled, all are."""
    if not schema.attributes.pair or (levels := closes(stored)) is None:
        return None
    leaps = (
        Adjustment("ignore", one.column, one.first, FOREVER) for one in marks.doubted if one.ratio and not one.is_run
    )
    doubts = covered([*marks.gaps, *marks.doubted, *leaps], levels.keys, len(levels.columns))
    return levels.blanked(doubts).select(list(schema.attributes.pair))


def spot_rates(rates: Table | None, schema: PanelSchema, as_of: int) -> dict[str, float]:
    """Return each one's last price up to a key, unless that is so old that the asset is inactive."""
    if rates is None:
        return {}
    values = rates.values[(rates.keys >= as_of - schema.keys_in(INACTIVE_AFTER)) & (rates.keys <= as_of)]
    seen = ((name, column[~np.isnan(column)]) for name, column in zip(rates.columns, values.T, strict=True))
    return {name: float(column[-1]) for name, column in seen if len(column)}
