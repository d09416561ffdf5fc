"""A backtest's design says which rows each fit sees, and what is forecast from it."""

from collections.abc import Sequence
from dataclasses import dataclass

from models_core.numerics.compounding import ReturnConvention, ReturnType


@dataclass(frozen=True)
class BacktestDesign:
    """A design says when a backtest fits and forecasts, and how it judges the portfolios.

    Attributes:
        window: The number of rows that each fit sees or, if `expanding`, that the first one sees.
        expanding: Whether every fit starts at the panel's first row.
        refit_every: The number of rows between fits. In between, the model is only updated.
        horizons: The steps ahead that are scored.
        cumulative: Whether a forecast covers all the periods up to its horizon, and not the last one alone.
        origin_every: The number of rows between origins, which is also how long a portfolio is held.
        confidences: The levels at which the value at risk and the expected shortfall are tested.
        target_return: The expected return that the target-return portfolios aim for.
        risk_free_rate: The rate at which those portfolios lend and borrow, and over which Sharpe ratios are taken.
        periods_per_year: The number of rows in a year.
        unit: The size of a return of 100% in the panel's units.
        seed: The seed of the bootstraps and of the simulated risk.
        return_type: Whether the panel's returns are `log` or `simple`.
        cost: What a trade costs, as a decimal share of the amount that is traded.
        in_sample: Whether one fit of all the rows serves every origin.
        currency: The currency that the portfolios earn their returns in, if those are to be converted.
        has_book: Whether the user's own holdings are judged, which they are on every row.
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
    """The rate and the target return are both decimal, and for a year."""
    periods_per_year: float = 252.0
    unit: float = 1.0
    """The unit is 100 where the returns are in percent."""
    seed: int = 0
    return_type: ReturnType = "log"
    cost: float = 0.0
    in_sample: bool = False
    currency: str | None = None
    has_book: bool = False

    @property
    def convention(self) -> ReturnConvention:
        """Return how the panel's numbers stand for returns."""
        return ReturnConvention(self.unit, self.return_type)

    def per_period(self, yearly: float) -> float:
        """Convert a decimal rate for a year to a rate for one row, in the panel's units and without compounding."""
        return yearly * self.unit / self.periods_per_year

    def scored_origins(self, rows: int) -> range:
        """Return the origins whose forecasts are scored, in a panel of this length."""
        return range(self.window, rows - min(self.horizons) + 1, self.origin_every)

    def windows(self, rows: int) -> dict[int, list[int]]:
        """Return the origins that each fit serves in a panel of this length, under the origin at which it is made."""
        found: dict[int, list[int]] = {}
        for origin in range(self.window, rows) if self.has_book else self.scored_origins(rows):
            fitted_at = rows if self.in_sample else origin - (origin - self.window) % self.refit_every
            found.setdefault(fitted_at, []).append(origin)
        return found

    def estimation_rows(self, seen: int) -> slice:
        """Return the rows of the fit that is made when `seen` rows are known."""
        return slice(0 if self.expanding or self.in_sample else seen - self.window, seen)
