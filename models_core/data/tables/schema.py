"""Conventions say how a panel's tables are to be understood."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from models_core.data.attributes import NO_ATTRIBUTES, Attributes
from models_core.data.calendars import Timetable
from models_core.data.kinds import LEVELS
from models_core.data.panel import Label, label
from models_core.data.tables.spacing import Spacing
from models_core.data.tables.table import UNIT_SIZE, Frequency, Units
from models_core.numerics.compounding import ReturnConvention, ReturnType
from models_core.utils.codec import stored
from models_core.utils.errors import InputError, Notice

_STEPS: dict[int, Frequency] = {52: "weekly", 12: "monthly"}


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
    spacing: Spacing = Spacing()
    """By default each row is one period after the one before."""
    return_type: ReturnType = "log"
    stated: tuple[str, ...] = ()
    """Which of `return_type` and `periods_per_year` are known, and not assumed."""
    ambiguous_units: bool = False
    """Whether `units` are a guess, so that no money may be made of them."""
    attributes: Attributes = NO_ATTRIBUTES

    @property
    def has_daily_rows(self) -> bool:
        """Return whether the rows were sent as days."""
        return self.calendar == "datetime64[D]" and self.spacing.unit in ("weekdays", "days") and self.spacing.usual < 2

    @property
    def markets(self) -> Attributes:
        """Return the attributes whose calendars say which stored rows are sessions. Weeks and months have none."""
        return self.attributes if self.attributes.calendar and self.has_daily_rows else NO_ATTRIBUTES

    @property
    def timetable(self) -> Timetable | None:
        """Return the rows to come, if assets have calendars. Any others count only by the weekends that they have."""
        attributes, sent_per_year = self.attributes, round(365 / self.spacing.usual)
        step = self.frequency or ("daily" if self.has_daily_rows else _STEPS.get(sent_per_year))
        if not attributes.calendar or step is None:
            return None
        at_weekends = (
            self.has_daily_rows and self.spacing.unit == "days" and len(attributes.calendar) < len(self.assets)
        )
        return Timetable(attributes.calendars + ("24/7",) * at_weekends, step)

    def with_assets(self, assets: tuple[str, ...]) -> Self:
        """Return the schema with these names for its columns."""
        names = {old: new for old, new in zip(self.assets, assets, strict=True) if old != new}
        attributes = self.attributes.renamed(names).checked(assets) if names else self.attributes
        return self.model_copy(update={"assets": assets, "attributes": attributes})

    @property
    def may_be_simple(self) -> bool:
        """Return whether returns that were sent are only assumed to be log returns."""
        return self.has_own_returns and self.return_type == "log" and "return_type" not in self.stated

    @property
    def convention(self) -> ReturnConvention:
        """Return how the panel's numbers stand for returns."""
        return ReturnConvention(UNIT_SIZE[self.units], self.return_type)

    @property
    def has_own_returns(self) -> bool:
        """Whether returns were sent as such. Those from open to close, made from intraday prices, were not."""
        return "returns" in self.tables and self.intraday is None

    @property
    def has_levels(self) -> bool:
        """Return whether it stores prices or bars."""
        return any(name in self.tables for name in LEVELS)

    @property
    def as_sent(self) -> Self:
        """The same panel before it is made weekly or monthly."""
        return self.model_copy(update={"frequency": None})

    @property
    def return_scale(self) -> "ReturnScale":
        """Return what the panel's numbers stand for."""
        known = self.units, self.return_type, self.periods_per_year, (), self.stated, self.ambiguous_units
        return ReturnScale(*known, attributes=self.attributes, timetable=self.timetable)

    @property
    def day(self) -> int:
        """Return how far apart the keys of two days are, or 1 where the rows are numbered."""
        return 86_400 if self.calendar == "datetime64[s]" else 1

    def label(self, key: int) -> Label:
        """Return the date or the number of the row with this key."""
        return label(np.array(key, dtype=np.int64).astype(self.calendar)[()])

    def key(self, date: Label) -> int:
        """Return a row's date or number as a whole number."""
        return int(np.array(date).astype(self.calendar).astype(np.int64))

    def parse_key(self, text: str, parameter: str) -> int:
        """Read a user's date or row number as a key of this panel's rows."""
        numbered = self.calendar == "int64"
        with suppress(ValueError, OverflowError):
            if numbered or text[4:5] == "-":
                key = int(text) if numbered else self.key(text.replace(" ", "T").removesuffix("Z"))
                if abs(key) < 2**62:
                    return key
        wanted = "a row number, as this panel has no dates" if numbered else "a date like 2024-01-31"
        raise InputError("invalid_date", f"{parameter} must be {wanted}, not '{text}'.")

    def keys_in(self, periods: float) -> int:
        """Return about how far apart the keys of two rows are that lie so many periods apart."""
        if self.calendar == "int64":
            return int(periods * self.spacing.usual)
        return int(periods / min(self.periods_per_year, 252) * 366 * self.day)

    def start_of(self, key: int) -> int:
        """Return a key from before the stored rows that make up the panel's row with this key."""
        days = {None: 0, "weekly": 6, "monthly": 30}[self.frequency]
        return key - days * self.day


@stored("return_scale")
@dataclass(frozen=True)
class ReturnScale:
    """What the numbers of a fit stand for. Money, yearly figures, dates ahead and other currencies depend on it."""

    units: Units = "decimal"
    return_type: ReturnType = "log"
    periods_per_year: float = 252.0
    assumed: tuple[Notice, ...] = ()
    """What was inferred, and not stated."""
    stated: tuple[str, ...] = ()
    ambiguous_units: bool = False
    day_early: bool = False
    """Whether its frames are stamped with local midnights in UTC, which one row cannot show."""
    attributes: Attributes = NO_ATTRIBUTES
    timetable: Timetable | None = None

    @property
    def convention(self) -> ReturnConvention:
        """Return how the numbers stand for returns."""
        return ReturnConvention(UNIT_SIZE[self.units], self.return_type)

    @property
    def markets(self) -> Attributes:
        """Return the attributes whose calendars say which rows are sessions, as they do where those are days."""
        return self.attributes if self.timetable and self.timetable.step == "daily" else NO_ATTRIBUTES

    def in_units(self, units: Units) -> "ReturnScale":
        """Return the scale, now that the user has said what the units are."""
        assumed = tuple(notice for notice in self.assumed if notice.code != "units_inferred")
        return replace(self, units=units, assumed=assumed, ambiguous_units=False)

    def check_money(self) -> None:
        """Raise `InputError` unless the units are sure enough to turn returns into money."""
        if self.ambiguous_units:
            raise InputError(
                "ambiguous_units",
                "The returns' sizes do not show whether they are decimal, percent or basis_points, so any money could "
                "be 100 times wrong. Make the panel again with 'units'. In Python, `risk` takes them too.",
            )

    @property
    def units_are_known(self) -> bool:
        """Return whether the units were stated, and not inferred."""
        return all(notice.code != "units_inferred" for notice in self.assumed)
