"""Walk one model forward with the methods that serve forecasts, and keep only what grows with origins times assets.

An origin is the number of rows that a forecast may see.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from models_core.data.panel import Panel, label
from models_core.data.tables.schema import ReturnScale
from models_core.data.universe import INACTIVE_AFTER, idle_rows, is_usable
from models_core.evaluation.books import as_earned, holdable, without_books
from models_core.evaluation.design import BacktestDesign
from models_core.evaluation.own_book import OwnBook
from models_core.evaluation.report import Failure
from models_core.evaluation.scoring import Outcomes, score_origin
from models_core.evaluation.tail_risk import Tails, tail_risk_at
from models_core.numerics.arrays import Array, Cube, Mask, Vector
from models_core.numerics.gaps import mean_of_seen
from models_core.portfolios.window import Window
from models_core.results.fitted import FittedModel
from models_core.utils.errors import InputError


@dataclass
class WalkRecord:
    """A record holds what one model did in a walk. Each list in `values` has an array for each of `origins`.

    The values are `losses` and, where the panel has returns, `hedged`, `weights`, `volatility` and `tail_risk`.
    """

    origins: list[int] = field(default_factory=list)
    values: dict[str, list[Array]] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    notices: dict[str, int] = field(default_factory=dict)
    """The count of the forecasts that carried each warning, by its code."""
    days: list[list[float]] = field(default_factory=list)
    """Each `Day` of the user's own book."""
    refusals: dict[str, str] = field(default_factory=dict)
    """Why that book's risk was refused on any other day, by the error's code."""

    def extend(self, other: "WalkRecord") -> None:
        """Append the record of later origins to this one, in place."""
        self.origins += other.origins
        self.failures += other.failures
        self.days += other.days
        self.refusals = other.refusals | self.refusals
        for name, rows in other.values.items():
            self.values.setdefault(name, []).extend(rows)
        for code, count in other.notices.items():
            self.notices[code] = self.notices.get(code, 0) + count

    def fail(self, panel: Panel, origins: Sequence[int], code: str, detail: str) -> None:
        """Record that a fit failed to serve these origins, under the dates of the first and the last of them."""
        start, end = (label(panel.dates[origin - 1]) for origin in (origins[0], origins[-1]))
        self.failures.append({"start": start, "end": end, "code": code, "detail": detail})


def _walk_window(
    outcomes: Outcomes,
    earned: Outcomes | None,
    fit: Callable[[Panel], FittedModel],
    design: BacktestDesign,
    seen: int,
    origins: Sequence[int],
    book: OwnBook | None,
) -> WalkRecord:
    """Fit once, and again at any origin where an asset that the fit lacks has become eligible, as the service does.

    `earned` has the returns that portfolios earn, unless there can be none.
    """
    panel, record = outcomes.panel, WalkRecord()
    present, names = panel.seen(panel.main_table), np.array(panel.assets)

    def usable(rows: int) -> Mask:
        return is_usable(present[design.estimation_rows(rows)])

    def fit_at(rows: int) -> tuple[FittedModel, Mask, Vector | None, Tails | None]:
        window = panel[design.estimation_rows(rows)]
        fitted = replace(fit(window), _return_scale=ReturnScale(attributes=panel.attributes), _window=window)
        if design.in_sample:
            return fitted.rewind(), np.isin(names, fitted.assets), None, None
        if earned is None:
            return fitted, usable(rows), None, None
        expected = design.unit * mean_of_seen(
            design.convention.to_simple(earned.panel.returns[design.estimation_rows(rows)])
        )
        return fitted, usable(rows), expected, Tails.of(Window(fitted)) if design.confidences else None

    (fitted, covered, expected, tails), complete = fit_at(seen), present.all()
    for before, origin in zip([0 if design.in_sample else seen, *origins], origins, strict=False):
        if not (complete or design.in_sample) and (usable(origin) & ~covered).any():
            fitted, covered, expected, tails = fit_at(origin)
        else:
            fitted = fitted.advance(panel[before:origin])
        try:
            record.days += [list(day)] if book and (day := book.day(Window(fitted), origin)) else []
        except InputError as error:
            record.refusals.setdefault(error.code, error.detail)
        if origin not in design.scored_origins(len(panel)):
            continue
        assets = names[covered & (idle_rows(present[max(origin - INACTIVE_AFTER, 0) : origin]) < INACTIVE_AFTER)]
        found, codes, first = score_origin(fitted, assets.tolist(), outcomes, design, origin, expected)
        if tails is not None and earned is not None:
            held = holdable(panel, assets.tolist(), design.currency)
            found["tail_risk"] = tail_risk_at(fitted, first, tails, held, earned, design, origin)
        record.extend(WalkRecord([origin], {name: [row] for name, row in found.items()}, [], dict.fromkeys(codes, 1)))
    return record


def walk_windows(
    panel: Panel,
    fit: Callable[[Panel], FittedModel],
    design: BacktestDesign,
    windows: Mapping[int, Sequence[int]],
    proxy: Cube | None,
    book: OwnBook | None = None,
) -> Iterator[WalkRecord]:
    """Fit one model on some windows, and score its forecast at each of their origins.

    A forecast covers the assets that were active and eligible at its origin. It is scored on those of them that then
    have a value.

    Args:
        panel: All the rows of the backtest.
        fit: Fits the model to the rows of one window.
        design: The backtest's design.
        windows: All or some of the entries of `design.windows`.
        proxy: The (T, k, k) matrices that forecasts are scored against, one for each row of the panel. Without them,
            the proxy is the returns' outer products.
        book: The user's own holdings, if the design has any.

    Yields:
        Each window's record. One that meets an `InputError` or a singular matrix is recorded as a failure, and none of
        its origins count.
    """
    outcomes, earned = Outcomes(panel, proxy, design.convention), None
    if "returns" in panel.tables and not without_books(panel, design.currency):
        earned = replace(outcomes, panel=as_earned(panel, design)) if design.currency else outcomes
    for seen, origins in windows.items():
        try:
            record = _walk_window(outcomes, earned, fit, design, seen, origins, book)
        except (InputError, np.linalg.LinAlgError) as error:
            (record := WalkRecord()).fail(panel, origins, getattr(error, "code", "singular_matrix"), str(error))
        yield record


def walk_forward(
    panel: Panel,
    fit: Callable[[Panel], FittedModel],
    design: BacktestDesign,
    windows: Mapping[int, Sequence[int]],
    proxy: Cube | None,
    after_window: Callable[[], object] = lambda: None,
    book: OwnBook | None = None,
) -> WalkRecord:
    """Return the records of `walk_windows` as one. `after_window` is called whenever a window has ended."""
    record = WalkRecord()
    for walked in walk_windows(panel, fit, design, windows, proxy, book):
        record.extend(walked)
        after_window()
    return record
