"""What a panel's assets really earned, as a ledger has it. Replays and backtests of holdings are made of this."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from models_core.data.findings import Finding
from models_core.data.panel import Label, Panel
from models_core.data.tables.adjusting import apply_marks
from models_core.data.tables.derive import derive_tables
from models_core.data.tables.exchange_rates import exchange_rates, spot_rates
from models_core.data.tables.marks import Adjustment, Marks
from models_core.data.tables.schema import PanelSchema, ReturnScale
from models_core.data.tables.spacing import Spacing
from models_core.data.tables.table import Table
from models_core.data.universe import INACTIVE_AFTER, idle_rows
from models_core.numerics.arrays import Mask, Matrix
from models_core.numerics.gaps import latest_marked
from models_core.utils.errors import InputError

_NO_RETURNS = "The panel has no returns, so it does not show what was earned. Make it with returns or prices."


def schema_of(panel: Panel, scale: ReturnScale) -> PanelSchema:
    """Return the schema of a panel in the library, in the scale's units. A plain one has learned only its spacing."""
    if panel._reading is not None:
        return panel._reading.schema.model_copy(update={"units": scale.units})
    known = {name: getattr(scale, name) for name in ("units", "periods_per_year", "return_type", "attributes")}
    layout = {"assets": panel.assets, "tables": panel.tables, "calendar": str(panel.dates.dtype)}
    return PanelSchema(**layout, **known, spacing=Spacing.learn(panel.dates))


@dataclass(frozen=True)
class History:
    """All of a panel's returns, with the doubted ones in their places, and what is known about them."""

    returns: Table
    marks: Marks
    schema: PanelSchema
    exchange_rates: Table | None = None

    @classmethod
    def of_stored(cls, tables: Mapping[str, Table], marks: Marks, schema: PanelSchema) -> Self:
        """Return that of some tables as they were sent."""
        if (returns := derive_tables(apply_marks(tables, marks.without_doubts, schema), schema).get("returns")) is None:
            raise InputError("missing_table", _NO_RETURNS)
        return cls(returns, marks, schema, exchange_rates(tables, marks, schema))

    @classmethod
    def of_panel(cls, panel: Panel, scale: ReturnScale) -> Self:
        """Return that of a panel's rows, whose numbers stand for what the scale says."""
        if "returns" not in panel.tables:
            raise InputError("missing_table", _NO_RETURNS)
        returns, schema = Table(panel.dates, panel.assets, panel.returns), schema_of(panel, scale)
        if (reading := panel._reading) is None:
            return cls(returns, Marks(), schema)
        returns = reading.with_doubted.get("returns", returns).on_dates(panel.dates).select(schema.assets)
        return cls(returns, reading.marks, schema, reading.exchange_rates)

    def rows_of(self, one: Finding | Adjustment) -> slice:
        """Return the rows that hold a stretch of stored rows, which may be days in a panel of weeks."""
        keys = self.returns.keys
        before = one.last < self.schema.start_of(int(keys[0]))
        return slice(int(keys.searchsorted(one.first)), 0 if before else int(keys.searchsorted(one.last)) + 1)

    @cached_property
    def moves(self) -> Matrix:
        """Return the (T, k) decimal log returns, or a rate's changes. A spike's price counts as never sent."""
        convention, values = self.schema.convention, self.returns.values
        found = np.where(
            self.schema.attributes.are_rates(self.returns.columns), values / convention.unit, convention.to_log(values)
        )
        for one in self.marks.doubted:
            if one.code == "spike" and len(own := found[self.rows_of(one), one.column]) > 1:
                own[-1], own[:-1] = np.nansum(own), np.nan
        return found

    def _cells_of(self, stretches: Iterable[Finding | Adjustment]) -> Mask:
        cells = np.zeros(self.returns.values.shape, dtype=bool)
        for one in stretches:
            cells[self.rows_of(one), one.column] = True
        return cells

    @cached_property
    def breaks(self) -> Mask:
        """Return the (T, k) cells whose move an event has said to be no return."""
        return self._cells_of(self.marks.of_kind("break"))

    @cached_property
    def unknown(self) -> Mask:
        """Return the (T, k) cells whose move is a break, may be a split or in other units, or is half of a spike."""
        first, last = self.schema.start_of(int(self.returns.keys[0])), self.returns.keys[-1]
        doubted = (one for one in self.marks.doubted if one.code != "spike" or one.first < first or one.last > last)
        return self.breaks | self._cells_of(doubted)

    def doubts_in(self, rows: slice, assets: Collection[str]) -> list[Finding]:
        """Return the open findings that put some assets' returns on these rows in doubt."""
        own = (one for one in self.marks.open if one.is_gap and self.schema.assets[one.column] in assets)
        found = ((one, self.rows_of(one)) for one in own if one.table == "returns" or one.code != "spike")
        return [one for one, place in found if place.start < rows.stop and place.stop > rows.start]

    def over(self, rows: slice) -> Table:
        """Return the moves of some rows. A holiday or a halt is no move, since the next return covers it.

        NaN stands where an asset has no history: before its first value, in a long gap that reaches outside the rows,
        and where its move is `unknown`.
        """
        seen, moves = ~np.isnan(self.moves), self.moves[rows]
        inside, places = seen[rows], np.arange(len(moves))[:, None]
        earlier, later = idle_rows(seen[: rows.start]), idle_rows(seen[rows.stop :][::-1])
        before = np.vstack([np.full_like(earlier, -1), latest_marked(inside)[:-1]])
        after = len(moves) - 1 - latest_marked(inside[::-1])[::-1]
        gap = after - before - 1 + earlier * (before < 0) + later * (after == len(moves))
        reaches_outside = ((before < 0) & (earlier > 0)) | (after == len(moves))
        unlisted = (before < 0) & (earlier == rows.start)
        lacking = np.where(unlisted, after > places, (gap >= INACTIVE_AFTER) & reaches_outside) | self.unknown[rows]
        return Table(self.returns.dates[rows], self.returns.columns, np.where(lacking, np.nan, np.nan_to_num(moves)))

    def closing_key(self, text: str, parameter: str) -> int:
        """Return the key of a date's close. Where the rows have times of day, a bare date means that day's last."""
        return self.schema.parse_key(text, parameter) + (self.schema.day - 1) * (len(text) <= len("2024-01-31"))

    def between(self, period: Sequence[str], advice: str = "") -> tuple[slice, list[Label]]:
        """Return the rows from the close of one date to that of another, and the closes that stand for those dates.

        Raises:
            InputError: The dates are invalid, reach beyond the rows, or have no row between them.
        """
        start, end = (self.closing_key(text, "period") for text in period)
        keys, label = self.returns.keys, self.schema.label
        if self._misses_rows(start, end):
            known = f"which run from {label(keys[0])} to {label(keys[-1])}"
            detail = f"The period {label(start)} to {label(end)} reaches beyond the returns, {known}."
            raise InputError("invalid_period", f"{detail} Give dates between those.{advice}")
        first, stop = keys.searchsorted([start, end], "right").tolist()
        if stop <= first:
            raise InputError(
                "invalid_period",
                f"No row lies after {label(start)} and up to {label(end)}. A period runs from the close of its first "
                "date to that of its second, so give an earlier first date.",
            )
        return slice(first, stop), [label(keys[first - 1] if first else start), label(keys[stop - 1])]

    def _misses_rows(self, start: int, end: int) -> bool:
        """A period may start at the close before the first return, and may end on a weekend after the last."""
        schema, (first, last) = self.schema, self.returns.keys[[0, -1]].tolist()
        if schema.has_daily_rows and not schema.frequency:
            after_start, after_last = (schema.spacing.sessions_after(day, 1)[0] for day in (start, last))
            return bool(after_start < first or after_last <= end)
        steps = np.diff(self.returns.keys) if first < last else np.zeros(1)
        return bool(first - start > max(steps.max(), 1) or end - last >= max(steps.min(), schema.day))

    def spot_rates(self, row: int) -> dict[str, float]:
        """Return the price of each `fx` asset at a row's close."""
        return spot_rates(self.exchange_rates, self.schema, int(self.returns.keys[row]))

    def delisted_at(self, row: int) -> list[str]:
        """Return the assets that an event has delisted by a row."""
        return [self.schema.assets[column] for column in self.marks.delisted_at(int(self.returns.keys[row]))]
