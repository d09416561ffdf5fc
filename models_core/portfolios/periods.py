"""A past period's returns, for a replay and for a historical value at risk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models_core.data.panel import Label, positions
from models_core.data.tables.history import History
from models_core.data.tables.marks import suspect_data
from models_core.data.tables.suspects import remedy_of
from models_core.data.tables.table import Table
from models_core.numerics.arrays import Mask, Matrix
from models_core.numerics.compounding import SIMPLE
from models_core.numerics.covariance import Covariance, FactorForm
from models_core.numerics.gaps import ConditionalRows
from models_core.portfolios.view import RiskModelView
from models_core.utils.errors import InputError, Notice, listing
from models_core.utils.interrupts import before_matrices, stop_if_abandoned


def _with_conditional_means(series: Matrix, covariance: Covariance) -> Matrix:
    """Fill each gap of (n, k) rows with its conditional normal mean, given the rest of its row."""
    patterns, places = np.unique(missing := np.isnan(series), axis=0, return_inverse=True)
    if not isinstance(covariance, FactorForm):
        before_matrices.get()(int(missing.sum(axis=1).max()), len(patterns))
        return ConditionalRows(series, covariance.values).means
    filled = series.copy()
    for place, unseen in enumerate(patterns):
        stop_if_abandoned()
        rows, seen = np.flatnonzero(places == place), np.flatnonzero(~unseen)
        factors = covariance.select(seen).expected_factors(series[np.ix_(rows, seen)].T)
        filled[np.ix_(rows, unseen)] = (covariance.loadings[unseen] @ factors).T
    return filled


def revalued(logs: Matrix, rates: Mask) -> Matrix:
    """Return the profit on one unit of each asset: its simple return, or the change of a rate."""
    return np.where(rates, logs, SIMPLE.from_log(logs))


@dataclass(frozen=True)
class PastPeriod:
    """Some rows of a panel's history, as a view's investor had them.

    Attributes:
        dates: The closes that it runs between.
    """

    view: RiskModelView
    history: History
    rows: slice
    dates: list[Label]

    @cached_property
    def _moves(self) -> Table:
        return self.history.over(self.rows)

    def returns(self, assets: Sequence[str], horizon: int) -> Matrix:
        """Return each asset's return over every run of so many rows. Without history, it has its conditional mean."""
        whole, sources, moves = self.view.whole, self.view.sources(assets), self._moves
        if np.isnan(logs := moves.select(sources).values).any():
            logs = _with_conditional_means(moves.select(whole.assets).values, whole._risk)
            logs = logs[:, positions(sources, whole.assets)]
        sums = np.pad(self.view.converted(logs, sources, assets), [(1, 0), (0, 0)]).cumsum(axis=0)
        return revalued(sums[horizon:] - sums[:-horizon], self.view.scale.attributes.are_rates(assets))

    def refuse_doubts(self, held: Sequence[str]) -> None:
        """Raise `InputError` if a held asset's move may be a split or a crash, which only the user can tell apart."""
        marks, schema = self.history.marks, self.history.schema
        if not (
            found := [one for one in self.history.doubts_in(self.rows, set(self.view.sources(held))) if one.withholds]
        ):
            return
        remedies = [remedy_of(one, marks, schema, schema.label) for one in found]
        places = listing((f"{one.asset[:40]} on {one.date}" for one in remedies), 20)
        confirm = replace(remedies[0], kind="confirm", ratio=None)
        raise InputError(
            "move_in_doubt",
            f"These moves in the period may be real, or be splits or other units, and the profit depends on which: "
            f"{places}. For each that is real, give an event such as {confirm}. For any other, give its finding's "
            f"remedy, such as {remedies[0]}.",
        )

    def notices(self, assets: Sequence[str]) -> list[Notice]:
        """Name those of some assets whose returns are not the ones that were sent."""
        own = self._moves.select(sources := self.view.sources(assets))
        doubts, counts = self.history.doubts_in(self.rows, set(sources)), np.isnan(own.values).sum(axis=0).tolist()
        found = suspect_data(
            doubts, self.history.schema, "The period has values in doubt", "Its findings have the remedies."
        )
        if lacking := {asset: count for asset, count in zip(sources, counts, strict=True) if count}:
            names = listing((f"{name} ({count})" for name, count in lacking.items()), 20)
            detail = (
                f"These have no history on some of the period's {len(own)} rows, and there got their conditional mean "
                f"given the others, which has none of their own risk: {names}."
            )
            found.append(Notice("history_filled", detail, tuple(lacking)))
        return found
