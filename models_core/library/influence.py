"""Measure whether the values that are in doubt still bear on a model's forecast."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from models_core.catalog import CATALOG
from models_core.data.findings import Finding, covered
from models_core.data.kinds import kind_of
from models_core.data.panel import Panel
from models_core.numerics.arrays import Vector
from models_core.numerics.covariance import Covariance, DenseCovariance
from models_core.results.fitted import FittedModel

FRESH_ROWS = 5
"""A finding bears on its asset for this many rows, however little the model makes of it."""
_CERTAIN, _PROBABLE, _POSSIBLE = 0.1, 0.75, 2.0
"""After that it bears while it moves a volatility by this share, which is the larger the likelier it is to be real."""
_WINDOW_SHARE = 0.5
"""About this much of a change in the window's volatility reaches a forecast. The state carries the rest."""


@dataclass(frozen=True)
class Influence:
    """The findings that bear on a forecast. Their columns are those of the model's assets.

    Attributes:
        findings: Each bears on its own asset.
        spreading: These are the ones among them that the model passes on, as through a market factor.
        reached: These are the columns of the other assets whose volatility they move.
    """

    findings: tuple[Finding, ...] = ()
    spreading: tuple[Finding, ...] = ()
    reached: frozenset[int] = frozenset()

    def on(self, columns: set[int]) -> list[Finding]:
        """Return the findings that bear on an answer about these assets. One asset alone is never asynchronous."""
        own = [
            one for one in self.findings if one.column in columns and (len(columns) > 1 or one.code != "asynchronous")
        ]
        return list(dict.fromkeys([*own, *(self.spreading if columns & self.reached else ())]))


def without_values(rows: Panel, findings: Sequence[Finding]) -> Panel:
    """Return the rows with a gap in every table wherever a finding lies."""
    cells = covered(findings, rows.dates.astype(np.int64), len(rows.assets))
    if not cells.any():
        return rows
    tables = {name: rows.table(name) for name in rows.tables if kind_of(name).of_assets}
    return rows._with(
        **{
            name: np.where(cells if values.ndim == 2 else cells[:, :, None] | cells[:, None], np.nan, values)
            for name, values in tables.items()
        }
    )


def _limit(finding: Finding) -> float:
    """Stocks do fall by a third in a day, seldom by half, and all but never by two thirds."""
    if finding.is_run or finding.table != "returns" or abs(finding.size) > 1:
        return _CERTAIN
    return _POSSIBLE if finding.code == "jump" or finding.ratio == 1.5 else _PROBABLE


def _next_step(fitted: FittedModel) -> Covariance:
    model = fitted._current
    return next(model.forms_at([1], False)) if model.factor_model else DenseCovariance(next(model.steps([])))


def _on_state(fitted: FittedModel, without: FittedModel, columns: Iterable[int]) -> tuple[Vector, dict[int, float]]:
    """Return the relative change in each next volatility, and the mean change in these assets' correlations."""
    steps, others = (_next_step(fitted), _next_step(without)), max(len(fitted.assets) - 1, 1)
    with np.errstate(all="ignore"):
        ratios, (one, other) = np.sqrt(steps[0].variances / steps[1].variances), (step.correlation() for step in steps)
        rows = {column: slice(column, column + 1) for column in columns}
        moved = {column: np.abs(one.strip(row) - other.strip(row)).sum() / others for column, row in rows.items()}
        changes = np.nan_to_num(np.maximum(ratios, 1 / ratios) - 1, nan=np.inf)
    return changes, {column: float(np.nan_to_num(change)) for column, change in moved.items()}


def _on_window(findings: Sequence[Finding], window: tuple[int, int], values: float) -> float:
    """Return the relative change that one asset's findings make in its volatility over a window of so many values."""
    start, end, excess = *window, 0.0
    for one in findings:
        if one.is_run:
            share = max(min(one.last, end) - max(one.first, start), 0) / max(end - start, 1)
            excess += share * ((one.ratio or 0.0) ** 2 - 1)
        elif start <= one.first <= end:
            excess += (1 + (one.first < one.last)) * (one.size / one.usual) ** 2 / values
    ratio = np.sqrt(max(1 + excess, 1e-6))
    return float(max(ratio, 1 / ratio) - 1)


def influence_of(
    fitted: FittedModel,
    without: FittedModel,
    in_use: Sequence[Finding],
    window: tuple[int, int],
    values: float,
) -> Influence:
    """Find the findings whose effect on the state, or on the estimates, has not faded.

    The effect on the state is measured, against the same model after the same rows with the doubtful values as gaps.
    The effect on the estimates would take a second fit to measure, and is taken to be that on the window's volatility.

    Args:
        fitted: The model, at the date of the forecast.
        without: The same model, updated with `without_values` of the same rows.
        in_use: The open findings whose values the model has seen.
        window: The keys of the first and the last row of the estimation window.
        values: How many values each asset had in that window, before any resampling.
    """
    by_column = defaultdict(list)
    for one in in_use:
        by_column[one.column].append(one)
    volatility, correlation = _on_state(fitted, without, by_column)
    keeps_window = not CATALOG[fitted.spec["model"]].forgets_window
    found, spreading, least = [], [], np.inf
    for column, own in by_column.items():
        limit = min(map(_limit, own))
        if max(volatility[column], correlation[column]) > limit:
            spreading += own
            least = min(least, limit)
        elif keeps_window and _WINDOW_SHARE * _on_window(own, window, values) > limit:
            found += [one for one in own if one.first <= window[1]]
    return Influence((*found, *spreading), tuple(spreading), frozenset(np.flatnonzero(volatility > least).tolist()))
