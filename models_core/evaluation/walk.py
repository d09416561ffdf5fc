"""Walk one model forward with the methods that serve forecasts, and keep only what grows with origins times assets.

An origin is the number of rows that a forecast may see.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from models_core.arrays import Array, Cube, Matrix, Vector, diagonal
from models_core.errors import InputError
from models_core.evaluation.losses import FLOORS, LOSSES, score
from models_core.evaluation.report import Failure
from models_core.fitted import FittedModel
from models_core.panel import Panel, label
from models_core.portfolio.limits import Limit, fully_invested, return_limits
from models_core.portfolio.program import least_variance
from models_core.portfolio.risk import tail_factors

PORTFOLIOS = ("min_variance", "min_variance_long_only", "target_return", "target_return_long_only")
_LONG_ONLY = Limit("no short sales", None, 0.0)


@dataclass(frozen=True)
class BacktestDesign:
    """A design says when a backtest fits and forecasts, and how it judges the portfolios.

    Attributes:
        window: The number of rows that each fit sees or, if `expanding`, that the first one sees.
        expanding: Whether every fit starts at the panel's first row.
        refit_every: The number of rows between fits. In between, the model is only updated.
        horizons: The steps ahead that are scored.
        cumulative: Whether a forecast covers all the periods up to its horizon, and not the last one alone.
        origin_every: The number of rows between origins.
        confidences: The levels at which the value at risk is tested.
        target_return: The expected return that the target-return portfolios aim for.
        risk_free_rate: The rate at which those portfolios lend and borrow, and over which Sharpe ratios are taken.
        periods_per_year: The number of rows in a year.
        unit: The size of a return of 100% in the panel's units.
        block_length: The length of the bootstraps' blocks. By default it follows from the number of forecasts.
        seed: The seed of the bootstraps.
    """

    window: int
    expanding: bool = False
    refit_every: int = 21
    horizons: Sequence[int] = (1,)
    cumulative: bool = False
    origin_every: int = 1
    confidences: Sequence[float] = (0.95, 0.99)
    target_return: float = 0.10
    risk_free_rate: float = 0.03
    """This rate and the target return are both decimal, and for a year."""
    periods_per_year: float = 252.0
    unit: float = 1.0
    """The unit is 100 where the returns are in percent."""
    block_length: int | None = None
    seed: int = 0

    def per_period(self, yearly: float) -> float:
        """Convert a decimal rate for a year to a rate for one row, in the panel's units and without compounding."""
        return yearly * self.unit / self.periods_per_year

    def windows(self, rows: int) -> dict[int, list[int]]:
        """Return the origins that each fit serves in a panel of this length, under the origin at which it is made."""
        found: dict[int, list[int]] = {}
        for origin in range(self.window, rows - min(self.horizons) + 1, self.origin_every):
            found.setdefault(origin - (origin - self.window) % self.refit_every, []).append(origin)
        return found


@dataclass
class WalkRecord:
    """A record holds what one model did in a walk. Each list in `values` has an array for each of `origins`.

    The values are `losses` and, where the panel has returns, `hedged`, `value_at_risk` and `weights`.
    """

    origins: list[int] = field(default_factory=list)
    values: dict[str, list[Array]] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    notices: dict[str, int] = field(default_factory=dict)
    """This counts the forecasts that carried each warning, by its code."""

    def extend(self, other: "WalkRecord") -> None:
        """Append the record of later origins to this one, in place."""
        self.origins += other.origins
        self.failures += other.failures
        for name, rows in other.values.items():
            self.values.setdefault(name, []).extend(rows)
        for code, count in other.notices.items():
            self.notices[code] = self.notices.get(code, 0) + count

    def fail(self, panel: Panel, origins: Sequence[int], code: str, detail: str) -> None:
        """Record that a fit failed to serve these origins, under the dates of the first and the last of them."""
        start, end = (label(panel.dates[origin - 1]) for origin in (origins[0], origins[-1]))
        self.failures.append({"start": start, "end": end, "code": code, "detail": detail})


def _portfolios(covariance: Matrix, expected: Vector, design: BacktestDesign) -> Iterator[Vector]:
    budget = [fully_invested(len(expected))]
    excess = expected - design.per_period(design.risk_free_rate)
    target = return_limits(expected, design.per_period(design.target_return), design.per_period(design.risk_free_rate))
    wanted = design.per_period(design.target_return - design.risk_free_rate)
    solved = np.linalg.solve(covariance, np.column_stack([np.ones(len(expected)), excess]))
    yield solved[:, 0] / solved[:, 0].sum()
    yield least_variance(covariance, [*budget, _LONG_ONLY])
    yield wanted * solved[:, 1] / (excess @ solved[:, 1]) if excess.any() else 0 * excess
    # Where no asset is expected to beat the risk-free rate, only that can be held.
    yield least_variance(covariance, [*target, _LONG_ONLY]) if (excess * wanted > 0).any() else 0 * excess


def _observe(
    fitted: FittedModel, panel: Panel, proxy: Cube | None, design: BacktestDesign, origin: int, expected: Vector | None
) -> tuple[dict[str, Array], set[str]]:
    ahead = panel.returns[origin:] if expected is not None else None
    losses, reach = np.full((len(design.horizons), len(LOSSES) + FLOORS), np.nan), len(panel) - origin
    found, codes = {"losses": losses}, set()
    for forecast in fitted.term_structure(min(max(design.horizons), reach), cumulative=design.cumulative):
        step, matrix = forecast.horizon, forecast.covariance
        if step in design.horizons:
            span = slice(0 if design.cumulative else step - 1, step)
            observed = proxy[origin:][span].sum(axis=0) if proxy is not None else None
            if observed is None:
                observed = panel.returns[origin:][span].T @ panel.returns[origin:][span]
            total = None if ahead is None else ahead[span].sum(axis=0)
            losses[list(design.horizons).index(step)] = score(matrix, observed, total, noisy=proxy is None)
            codes |= {notice.code for notice in forecast._notices}
        if ahead is not None and step == 1:
            inverse, risk = np.linalg.inv(matrix), np.sqrt(matrix.mean())
            found["hedged"] = np.array([inverse @ ahead[0], np.ones(len(matrix))]) / diagonal(inverse)
            found["value_at_risk"] = np.array([risk * tail_factors(c, fitted.dof)[0] for c in design.confidences])
        if expected is not None and step == min(design.horizons):
            found["weights"] = np.array(list(_portfolios(matrix, expected, design)))
    return found, codes


def walk(
    panel: Panel,
    fit: Callable[[Panel], FittedModel],
    design: BacktestDesign,
    windows: Mapping[int, Sequence[int]],
    proxy: Cube | None,
) -> WalkRecord:
    """Fit one model on some windows, and score its forecast at each of their origins.

    Args:
        panel: All the rows of the backtest.
        fit: Fits the model to the rows of one window.
        design: The backtest's design.
        windows: All or some of the entries of `design.windows`.
        proxy: The (T, k, k) matrices that forecasts are scored against, one for each row of the panel. Without them,
            the proxy is the returns' outer products.

    Returns:
        The record. A window that meets an `InputError` or a singular matrix is recorded as a failure, and none of its
        origins count.
    """
    record = WalkRecord()
    for seen, origins in windows.items():
        rows, part = panel[0 if design.expanding else seen - design.window : seen], WalkRecord(list(origins))
        expected = rows.returns.mean(axis=0) if "returns" in panel.tables else None
        try:
            fitted = fit(rows)
            for before, origin in zip([seen, *origins], origins, strict=False):
                fitted = fitted.update(panel[before:origin])
                found, codes = _observe(fitted, panel, proxy, design, origin, expected)
                part.extend(WalkRecord([], {name: [row] for name, row in found.items()}, [], dict.fromkeys(codes, 1)))
        except (InputError, np.linalg.LinAlgError) as error:
            record.fail(panel, origins, getattr(error, "code", "singular_matrix"), str(error))
        else:
            record.extend(part)
    return record
