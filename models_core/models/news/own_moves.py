"""How large each asset's own moves in one table usually are: on ordinary days, on announcements and in jumps."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models_core.models.young import long_run_levels, long_run_means
from models_core.numerics.arrays import Cube, Matrix, Vector
from models_core.numerics.covariance import Covariance
from models_core.numerics.gaps import mean_of_seen
from models_core.numerics.kernels import own_moves as kernel
from models_core.utils.codec import stored

_BOUND = 4.5
"""An own move of over so many usual ones is a jump."""
_PRIOR_EXCESS = 15 / 252
"""Until the panel shows otherwise, an announcement adds this share of a year's own variance."""


@stored("own_moves")
@dataclass(frozen=True)
class OwnMoves:
    """The state of `own_moves_filter`, which runs on each asset's values less `centre` and over `scale`."""

    centre: Vector
    scale: Vector
    state: Matrix
    has_market: bool
    """Returns have a market. Ranges and realized volatilities are all their asset's own."""

    @classmethod
    def _starting_at(cls, centre: Vector, scale: Vector, with_market: Vector | None, market: Vector | float) -> Self:
        """`market` is the variance of the mean of the other assets, and `with_market` its covariance with each."""
        state, exposure = np.zeros((kernel.STATE_ROWS, len(scale))), 0.0 if with_market is None else with_market
        state[kernel.EXPOSURE], state[kernel.MARKET] = exposure, market
        own = np.maximum(1 - exposure**2 / np.maximum(market, kernel.FLOOR), 1e-4)
        state[[kernel.QUICK, kernel.SLOW, kernel.LASTING]] = own
        return cls(centre, scale, state, with_market is not None)

    @classmethod
    def of_sizes(cls, squares: Vector) -> Self:
        """Return the state before some ranges or realized volatilities with about these mean squares."""
        return cls._starting_at(np.zeros(len(squares)), np.sqrt(np.where(squares > 0, squares, 1.0)), None, 0.0)

    @classmethod
    def of_forecast(cls, mean: Vector, covariance: Covariance) -> Self:
        """Return the state before some returns with this forecast."""
        summed, others = covariance.correlation().times(np.ones(len(mean))), max(len(mean) - 1, 1)
        moments = (summed - 1) / others, (summed.sum() - 2 * summed + 1) / others**2
        return cls._starting_at(mean, np.sqrt(covariance.variances), *moments)

    @classmethod
    def of_window(cls, returns: Matrix) -> Self:
        """Return the state before a window's (T, k) returns. Their tails are cut, so that no jump sets a scale."""
        scores = returns - (centre := long_run_means(returns))
        limit = 5 * np.sqrt(mean_of_seen(scores**2, otherwise=0.0))
        levels = long_run_levels(scores.clip(-limit, limit, out=scores) ** 2)
        scores /= (scale := np.sqrt(np.where(levels > 0, levels, 1.0)))
        seen = ~np.isnan(scores)
        scores[~seen] = 0.0
        market = np.subtract(scores.sum(axis=1, keepdims=True), scores)
        market /= np.maximum(seen.sum(axis=1, keepdims=True) - 1, 1)
        market *= seen
        pairs = (scores, scores), (scores, market), (market, market)
        own, both, others = (np.einsum("ti,ti->i", *pair) / np.maximum(seen.sum(axis=0), 1) for pair in pairs)
        return cls._starting_at(centre, scale, both / np.sqrt(np.maximum(own, kernel.FLOOR)), others)

    @property
    def variances(self) -> Vector:
        """Return the (k,) variances of the own moves of late."""
        return self.state[kernel.SLOW] * self.scale**2

    def through(
        self, values: Matrix, shares: Matrix, bounded: bool, periods_per_year: float, keep_path: bool = False
    ) -> tuple[Matrix, Cube, Self]:
        """Take announcements out of (T, k) values, of which each holds such a share of one, and jumps if `bounded`.

        Returns:
            The values as ordinary days would have had them; the (2, T, k) variances of an announcement and of the jumps
            that were expected before each row, or before the last alone; and the state after the rows.
        """
        calm, state, k = np.array(values, order="C"), self.state.copy(), len(self.scale)
        path, rules = np.empty((2, len(calm) if keep_path else 1, k)), (self.has_market, _BOUND if bounded else np.inf)
        excess = _PRIOR_EXCESS * periods_per_year
        kernel.own_moves_filter(calm, shares, self.centre, self.scale, state, *rules, excess, path, np.empty((5, k)))
        path *= self.scale**2
        path[1] *= bounded
        return calm, path, replace(self, state=state)
