"""Chain a download on to the stored prices, where the vendor has adjusted it for a dividend or a split since.

The rows are stored as they were sent. A `link` before the first of them keeps the return into it what it was.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from app.schema import StoredSchema
from models_core import InputError, Notice
from models_core.data import (
    RATIOS,
    UNIT_SIZE,
    Adjustment,
    Marks,
    Table,
    apply_marks,
    by_column,
    closes,
    covered,
    overall_moves,
    returns_of,
)
from models_core.numerics import Index, Mask, Vector
from models_core.utils import listing

_SIX_DIGITS = 1e-5
_USUAL_MOVE = 0.02
"""A stand-in for the usual move of an asset that has too few returns."""


@dataclass(frozen=True)
class Chained:
    marks: Marks
    replaced: Mask
    """The assets whose stored prices may be replaced without `overwrite`."""
    linked: Mask


@dataclass(frozen=True)
class _Overlap:
    """One asset's closes on the dates that have both a stored and a sent one."""

    keys: Index
    shifts: Vector
    """Each is the logarithm of the sent price over the stored one."""
    rounding: Vector
    returns: Vector
    """Each is the stored return into that row, in usual moves."""
    usual: float

    @property
    def lengths(self) -> Index:
        """Return how many rows each stretch with one factor has."""
        steps = np.abs(np.diff(self.shifts)) > self.rounding[1:] + self.rounding[:-1]
        return np.diff(np.flatnonzero(np.concatenate([[True], steps, [True]])))

    @property
    def ends_as_stored(self) -> bool:
        return bool(abs(self.shifts[-1]) <= self.rounding[-1])

    @property
    def has_corrections(self) -> bool:
        """A factor that holds for one row alone, after the first, is a corrected price and no ex-date."""
        lengths = self.lengths
        return bool((lengths[1 : len(lengths) - self.ends_as_stored] == 1).any())

    def gain(self, row: int, shift: float) -> float:
        """Return by how much a row's squared return would shrink, if this were added to it."""
        return float(np.nan_to_num(self.returns[row] ** 2 - (self.returns[row] + shift / self.usual) ** 2))

    def proves_new_basis(self, ex_dates: set[int]) -> bool:
        """Two rows with one factor prove it, unless that factor undoes a jump into them and so is a correction.

        One row does where it is followed by a known ex-date, or by a stored move that the factor explains.
        """
        if len(self.keys) < 2 or abs(self.shifts[0]) <= self.rounding[0] or self.gain(0, self.shifts[0]) > 25:
            return False
        if self.lengths[0] > 1:
            return True
        explains = min(-self.gain(0, self.shifts[0]), self.gain(1, self.shifts[1] - self.shifts[0])) > 2
        return not self.has_corrections and (explains or any(self.keys[0] < key <= self.keys[1] for key in ex_dates))


def _rounding(prices: Vector) -> Vector:
    """Return the relative error that each price may have, from the fewest decimals that all of them fit."""
    fits = (places for places in (2, 3, 4) if np.allclose(prices, prices.round(places), rtol=1e-9, atol=0))
    return 0.5 * 10.0 ** -next(fits, 6) / prices + _SIX_DIGITS


def _still_due(dividend: Adjustment, key: int, price: float, overlap: _Overlap) -> list[Adjustment]:
    """Return the dividend on the download's basis, or none if the vendor has taken it off the earlier prices."""
    place = int(overlap.keys.searchsorted(key))
    before = float(overlap.shifts[max(place - 1, 0)])
    after = float(overlap.shifts[place]) if place < len(overlap.keys) else 0.0
    amount = dividend.amount * float(np.exp(after))
    return [] if after - before > np.log1p(amount / price) / 2 else [replace(dividend, amount=amount)]


def _relinked(ratios: list[Adjustment], column: int, sent: Table, stored: Table, overlap: _Overlap) -> list[Adjustment]:
    """Link wherever sent prices meet stored ones. Inside the download, drop what the vendor has now adjusted for.

    It takes and returns one column's splits, links and dividends.
    """
    mine, theirs = (table.keys[~np.isnan(table.values[:, column])] for table in (sent, stored))
    keys, kept = np.union1d(mine, theirs), list[Adjustment]()
    is_sent, prices = np.isin(keys, mine), sent.values[~np.isnan(sent.values[:, column]), column]
    for one in ratios:
        row = int(keys.searchsorted(one.first))
        if not (0 < row < len(keys) and is_sent[row - 1] and is_sent[row]):
            kept.append(one)
            continue
        before, price = prices[mine.searchsorted(keys[row - 1 : row + 1])]
        if one.kind == "dividend":
            kept += _still_due(one, int(keys[row]), price, overlap)
        elif one.kind == "split" and abs(np.log(price / before)) >= abs(np.log(price / before * one.ratio)):
            kept.append(one)
    links = {one.first: one for one in kept if one.kind == "link"}
    for row in (np.flatnonzero(is_sent[1:] != is_sent[:-1]) + 1).tolist():
        key, place = int(keys[row]), int(overlap.keys.searchsorted(keys[row]))
        nearest = min(place, len(overlap.keys) - 1) if is_sent[row] else max(place - 1, 0)
        if abs(shift := float(overlap.shifts[nearest])) > 1e-12:
            ratio = float(np.exp(-shift if is_sent[row] else shift)) * (links[key].ratio if key in links else 1.0)
            links[key] = Adjustment("link", column, key, key, ratio)
    return [*(one for one in kept if one.kind != "link"), *links.values()]


def chain(
    sent_tables: Mapping[str, Table],
    stored_tables: Mapping[str, Table],
    marks: Marks,
    schema: StoredSchema,
    rebase: bool | None,
    notices: list[Notice],
) -> Chained:
    """Link the assets whose sent prices are on another basis. With `rebase` None, the shared rows must prove that."""
    sent, stored, k = closes(sent_tables), closes(stored_tables), len(schema.assets)
    replaced, linked, factors = np.zeros(k, dtype=bool), np.zeros(k, dtype=bool), {}
    if sent is None or stored is None or rebase is False:
        if rebase:
            raise InputError("invalid_value", "rebase=true applies only to prices and bars. Leave it out.")
        return Chained(marks, replaced, linked)
    old = stored.on_dates(sent.dates).values
    apart = covered(marks.of_kind("ignore"), sent.keys, k) | schema.attributes.are_rates(schema.assets)
    shifts = np.log(sent.values / np.where(apart, np.nan, old))  # A rate has no other basis.
    if rebase and np.isnan(shifts).all():
        detail = "rebase=true needs a date that the panel already has. Send its last date too, on the new basis."
        raise InputError("no_shared_row", detail)
    if not (differing := np.flatnonzero((np.abs(shifts) > 1e-12).any(axis=0))).size:
        return Chained(marks, replaced, linked)
    returns = returns_of(apply_marks(stored_tables, marks, schema), schema.as_sent)
    assert returns is not None
    usual = np.nan_to_num(overall_moves(returns.values / UNIT_SIZE[schema.units])[0], nan=_USUAL_MOVE)
    scores = returns.on_dates(sent.dates).values / UNIT_SIZE[schema.units] / usual
    ratios = by_column(before := marks.of_kind(*RATIOS))
    for column in differing.tolist():
        rows = ~np.isnan(shifts[:, column])
        rounding = _rounding(sent.values[rows, column]) + _rounding(old[rows, column])
        overlap = _Overlap(sent.keys[rows], shifts[rows, column], rounding, scores[rows, column], usual[column])
        ex_dates = {one.first for one in ratios[column]}
        # A vendor adjusts up to the present, so a factor that stops short of the last stored price is a correction.
        to_the_end = overlap.ends_as_stored or np.isnan(stored.values[stored.keys > overlap.keys[-1], column]).all()
        if abs(overlap.shifts[0]) > 1e-12 if rebase else to_the_end and overlap.proves_new_basis(ex_dates):
            ratios[column] = _relinked(ratios[column], column, sent, stored, overlap)
            linked[column], replaced[column] = True, not overlap.has_corrections
            factors[schema.assets[column]] = np.exp(overlap.shifts[0])
    if factors:
        marks = marks.changed(before, (one for own in ratios.values() for one in own))
        detail = (
            "These prices are on another basis than the stored ones, as after a dividend or a split, and were chained "
            f"on: {listing(f'{asset} (x {factor:.6g})' for asset, factor in factors.items())}. If they were meant as "
            "corrections, revert, and send them with rebase=false and overwrite=true."
        )
        notices.append(Notice("prices_rebased", detail, tuple(factors)))
    return Chained(marks, replaced, linked)


def with_first_dividends(
    marks: Marks,
    sent: Mapping[str, Table],
    old: Mapping[str, Table],
    yields: Mapping[str, float],
    notices: list[Notice],
) -> Marks:
    """Record a dividend that a file has on its first row, if that row is new and the price plainly falls by it.

    Stored prices that came from a later download allow for it already, and nothing else tells the two apart.
    """
    if not yields or "returns" in old or (new := closes(sent)) is None or (stored := closes(old)) is None:
        return marks
    posted, added = {(one.column, one.first) for one in marks.of_kind("dividend")}, dict[str, Adjustment]()
    for column, asset in ((column, asset) for column, asset in enumerate(new.columns) if asset in yields):
        rows, known = (np.flatnonzero(~np.isnan(table.values[:, column])) for table in (new, stored))
        if not len(rows) or len(known) < 3 or (key := int(new.keys[rows[0]])) <= stored.keys[known[-1]]:
            continue
        *earlier, move = np.diff(np.log(np.append(stored.values[known, column], price := new.values[rows[0], column])))
        gain = move**2 - (move + np.log1p(yields[asset])) ** 2
        if gain > 10 * np.mean(np.abs(earlier)) ** 2 and (column, key) not in posted:
            added[asset] = Adjustment("dividend", column, key, key, amount=yields[asset] * float(price))
    if added:
        detail = f"The dividends on the first new rows were recorded as events: {listing(added)}."
        notices.append(Notice("dividends_applied", detail, tuple(added)))
    return marks.changed(added=added.values())
