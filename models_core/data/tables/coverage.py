"""Coverage says which rows each asset has. Every version stores it, so that nobody reads the history to learn it."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from models_core.data.findings import by_strips
from models_core.data.tables.derive import panel_dates
from models_core.data.tables.table import Table, of_assets
from models_core.data.universe import INACTIVE_AFTER, idle_rows, is_eligible
from models_core.numerics.arrays import Dates, Index, Mask

_NEVER = np.iinfo(np.int64).max


def _seen_on(dates: Dates, table: Table) -> Mask:
    """Return which assets have a value on each of these dates, all of which the table has."""
    return np.asarray(~table.gaps[table.dates.searchsorted(dates)])


@dataclass(frozen=True)
class Coverage:
    """Each field has an entry for each asset. `first` and `last` are keys, and mean nothing unless it is `listed`."""

    first: Index
    last: Index
    rows: Index
    """How many returns it has, or how many realized covariances in a panel without returns."""
    idle: Index
    """How many rows have come since its last value in any table."""

    @classmethod
    def of(cls, tables: Mapping[str, Table], until: int = _NEVER) -> "Coverage":
        """Count in a panel's derived tables, up to the key `until`."""
        dates = panel_dates(tables)
        dates = dates[dates.astype(np.int64) <= until]
        seen = {name: _seen_on(dates, table) for name, table in of_assets(tables).items()}
        present = np.logical_or.reduce(list(seen.values()))
        keys = np.broadcast_to(dates.astype(np.int64)[:, None], present.shape)
        return cls(
            first=keys.min(axis=0, initial=_NEVER, where=present),
            last=keys.max(axis=0, initial=-_NEVER, where=present),
            rows=seen["returns" if "returns" in seen else "realized_covariance"].sum(axis=0),
            idle=by_strips(idle_rows, present),
        )

    def padded(self, assets: int) -> "Coverage":
        """Return the coverage of a panel that has grown to this many assets, before the new ones have any value."""
        blank = zip(vars(self).values(), (_NEVER, -_NEVER, 0, 0), strict=True)
        return Coverage(*(np.append(values, np.full(assets - len(values), fill)) for values, fill in blank))

    def after(self, old: "Coverage", new: "Coverage", added_rows: int) -> "Coverage":
        """Return the coverage once the panel's last rows have changed from `old` to `new`, and lost no first value."""
        idle = np.where(new.listed, new.idle, self.idle + added_rows)
        rows = self.rows + new.rows - old.rows
        return Coverage(np.minimum(self.first, new.first), np.where(new.listed, new.last, self.last), rows, idle)

    def without(self, delisted: list[int]) -> "Coverage":
        """Return the coverage with the assets in these columns inactive."""
        idle = self.idle.copy()
        idle[delisted] = np.maximum(idle[delisted], INACTIVE_AFTER)
        return replace(self, idle=idle)

    def has_lost(self, old: "Coverage") -> bool:
        """Return whether an asset's first value has gone, as a week's range does when one of its days is a gap."""
        return bool((self.first > old.first).any())

    @property
    def listed(self) -> Mask:
        """Return which assets have had a value."""
        return self.first <= self.last

    @property
    def active(self) -> Mask:
        """Return which assets have had a value lately, and are not delisted."""
        return self.listed & (self.idle < INACTIVE_AFTER)

    @property
    def usable(self) -> Mask:
        """Return which assets a new fit would cover."""
        return self.active & is_eligible(self.rows)

    def to_bytes(self) -> bytes:
        """Return the form that is stored."""
        return zlib.compress(np.array(list(vars(self).values()), dtype="<i8").tobytes(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Coverage":
        """Return the coverage that `to_bytes` stored."""
        return cls(*np.frombuffer(zlib.decompress(data), dtype="<i8").reshape(4, -1))
