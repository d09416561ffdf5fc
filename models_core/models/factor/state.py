"""The factor model's state is a set of exponential means, from which every step's variances follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from models_core.models.factor.bars import RangeSignal
from models_core.models.variance.exponential_mean import ExponentialMean
from models_core.models.young import PRIOR_ROWS, is_mature
from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.gaps import mean_of_seen
from models_core.numerics.kernels.factor import FLOOR, factor_filter
from models_core.utils.codec import stored

# The half-lives of each variance's terms, from the quickest to the long-run one, and their weights at one step. With
# each further step, row i of a transition passes on some of term i's weight, until all of it is on the last term.
_MARKET_LIVES, _MARKET_WEIGHTS = (5, 21, 250), np.array([0.45, 0.40, 0.15])
_MARKET_TRANSITION = np.array([[0.935, 0.065, 0], [0, 0.96, 0.04], [0, 0, 1]])
_COMMON_LIVES, _OWN_LIVES, _SPECIFIC_WEIGHTS = (3, 10), (10, 42, 125), np.array([0.5, 0.0, 0.15, 0.25, 0.1])
_SPECIFIC_TRANSITION = np.array(
    [[0.75, 0.25, 0, 0, 0], [0, 0.94, 0, 0, 0.06], [0, 0, 0.96, 0.04, 0], [0, 0, 0, 0.98, 0.02], [0, 0, 0, 0, 1]]
)
_BETA_LIFE = 125


@lru_cache(maxsize=1024)
def _weights_at(step: int) -> tuple[Vector, Vector]:
    return (
        _MARKET_WEIGHTS @ np.linalg.matrix_power(_MARKET_TRANSITION, step - 1),
        _SPECIFIC_WEIGHTS @ np.linalg.matrix_power(_SPECIFIC_TRANSITION, step - 1),
    )


class FactorPath(NamedTuple):
    """What was known before each of T rows, but for the residuals, which each row brought."""

    market_variance: Matrix
    """Its shape is (T, 1), where the others have (T, k)."""
    betas: Matrix
    specific_variances: Matrix
    residuals: Matrix


@stored("factor_state")
@dataclass(frozen=True)
class FactorState:
    """The exponential means of the model, which run on returns divided by their long-run volatility."""

    market: tuple[ExponentialMean, ...]
    """The means of the market's square. In the two quick ones a fall counts three times as much as a rise."""
    exposure: tuple[ExponentialMean, ...]
    """A beta is the ratio of these two: of w r m and of w m^2, where w makes wild days count less."""
    own: tuple[ExponentialMean, ...]
    """The means of each asset's squared residual."""
    common: tuple[ExponentialMean, ...]
    """The means of how high all the squared residuals stood, as a multiple of their long-run means."""
    bars: RangeSignal | None = None
    """What the ranges say of each residual's variance, where the window had them."""

    @classmethod
    def starting_at(cls, returns: Matrix, ranges: Matrix | None) -> Self:
        """Return the state before a window: a beta of one, and the window's market and residual variances.

        A young asset starts from the median residual variance of the mature ones. Residuals have heavy tails, so
        that prior counts double.
        """
        market, ones = mean_of_seen(returns, axis=1)[:, None], np.ones(returns.shape[1])
        mature, market_variance = is_mature((~np.isnan(returns)).sum(axis=0)), mean_of_seen(market**2)
        specific = mean_of_seen((returns - market) ** 2)
        specific = np.where(mature, specific, np.median(specific[mature]))
        return cls(
            market=tuple(ExponentialMean.starting_at(life, market_variance, PRIOR_ROWS) for life in _MARKET_LIVES),
            exposure=(ExponentialMean.starting_at(_BETA_LIFE, ones, PRIOR_ROWS),) * 2,
            own=tuple(ExponentialMean.starting_at(life, specific, 2 * PRIOR_ROWS) for life in _OWN_LIVES),
            common=tuple(ExponentialMean.starting_at(life, ones[:1], PRIOR_ROWS) for life in _COMMON_LIVES),
            bars=None if ranges is None else RangeSignal.starting_at(ranges),
        )

    def through(
        self, returns: Matrix, ranges: Matrix | None, keep_path: bool = True
    ) -> tuple[FactorPath, "FactorState"]:
        """Return what was known before each of these (T, k) returns, or the last alone, and the state after."""
        groups, (rows, k) = (self.market, self.exposure, self.own, self.common), returns.shape
        moving = [np.array([(mean.totals, mean.weights) for mean in group]) for group in groups]
        decays = [np.array([0.5 ** (1 / mean.half_life) for mean in group]) for group in groups]
        variances, path = np.empty(rows if keep_path else 1), np.empty((3, rows if keep_path else 1, k))
        means = (part for pair in zip(moving, decays, strict=True) for part in pair)
        factor_filter(returns, *means, _MARKET_WEIGHTS, _SPECIFIC_WEIGHTS, variances, path, np.empty(k), keep_path)
        market, exposure, own, common = (
            tuple(ExponentialMean(mean.half_life, *new) for mean, new in zip(group, moved, strict=True))
            for group, moved in zip(groups, moving, strict=True)
        )
        bars = self.bars and self.bars.through(ranges, path[1], rows)
        return FactorPath(variances[:, None], *path), FactorState(market, exposure, own, common, bars)

    @property
    def betas(self) -> Vector:
        """Return the (k,) betas, which are the same at every step."""
        return self.exposure[0].value / np.maximum(self.exposure[1].value, FLOOR)

    @cached_property
    def _terms(self) -> tuple[Vector, Matrix]:
        own = [mean.value for mean in self.own]
        specific = np.array([*(own[-1] * mean.value for mean in self.common), *own])
        return np.concatenate([mean.value for mean in self.market]), specific

    def variances_at(self, steps: Sequence[int]) -> tuple[Vector, Matrix]:
        """Return the market's variance, (n,), and the residuals' variances, (n, k), at each of n steps."""
        market, specific = (np.array(weights) for weights in zip(*map(_weights_at, steps), strict=True))
        specific = np.maximum(specific @ self._terms[1], FLOOR)
        return np.maximum(market @ self._terms[0], FLOOR), specific * self.bars.factors_at(
            steps
        ) if self.bars else specific
