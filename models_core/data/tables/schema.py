"""Conventions say how a panel's tables are to be understood."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from models_core.data.panel import Label, label
from models_core.data.tables.spacing import Spacing
from models_core.data.tables.table import UNIT_SIZE, Frequency, Units
from models_core.numerics.compounding import ReturnConvention, ReturnType
from models_core.utils.codec import stored
from models_core.utils.errors import Notice


class PanelSchema(BaseModel):
    """A panel's assets, tables, units and calendar. They are stored, so a new field needs a default."""

    model_config = ConfigDict(frozen=True)

    assets: tuple[str, ...]
    tables: tuple[str, ...]
    exogenous: tuple[str, ...] = ()
    calendar: str
    """The NumPy type of the dates."""
    units: Units
    periods_per_year: float
    frequency: Frequency | None = None
    intraday: dict[str, Any] | None = None
    """The options that turned intraday prices into its tables."""
    typical: dict[str, list[float]] = {}
    """Each asset's usual absolute value in a table, to notice an append in other units."""
    spacing: Spacing = Spacing(unit="rows", usual=1, holiday=1, learned_until=0, earlier_holiday=None)
    """By default each row is one period after the one before."""
    return_type: ReturnType = "log"

    @property
    def convention(self) -> ReturnConvention:
        """Return how the panel's numbers stand for returns."""
        return ReturnConvention(UNIT_SIZE[self.units], self.return_type)

    @property
    def has_own_returns(self) -> bool:
        """Whether returns were sent as such. Those from open to close, made from intraday prices, were not."""
        return "returns" in self.tables and self.intraday is None

    @property
    def as_sent(self) -> Self:
        """The same panel before it is made weekly or monthly."""
        return self.model_copy(update={"frequency": None})

    @property
    def return_scale(self) -> "ReturnScale":
        """Return what the panel's numbers stand for."""
        return ReturnScale(self.units, self.return_type, self.periods_per_year)

    def label(self, key: int) -> Label:
        """Return the date or the number of the row with this key."""
        return label(np.array(key, dtype=np.int64).astype(self.calendar)[()])

    def key(self, date: Label) -> int:
        """Return a row's date or number as a whole number."""
        return int(np.array(date).astype(self.calendar).astype(np.int64))

    def start_of(self, key: int) -> int:
        """Return a key from before the stored rows that make up the panel's row with this key."""
        days = {None: 0, "weekly": 6, "monthly": 30}[self.frequency]
        return key - days * (86_400 if self.calendar == "datetime64[s]" else 1)


@stored("return_scale")
@dataclass(frozen=True)
class ReturnScale:
    """What the numbers of a fit in the library stand for. Only money and yearly figures depend on it."""

    units: Units = "decimal"
    return_type: ReturnType = "log"
    periods_per_year: float = 252.0
    assumed: tuple[Notice, ...] = ()
    """What was inferred, and not stated."""

    @property
    def convention(self) -> ReturnConvention:
        """Return how the numbers stand for returns."""
        return ReturnConvention(UNIT_SIZE[self.units], self.return_type)

    @property
    def units_are_known(self) -> bool:
        """Return whether the units were stated, and not inferred."""
        return all(notice.code != "units_inferred" for notice in self.assumed)
