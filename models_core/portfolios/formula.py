"""Risk by formula: the forecast gives its size, and a Student-t that is fitted to the book gives its tail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, ndtri, stdtrit

from models_core.data.panel import positions
from models_core.numerics.arrays import Array, Cube, Matrix, Vector
from models_core.numerics.compounding import LARGEST_LOG, SIMPLE, ReturnConvention
from models_core.numerics.kernels.recursions import student_tails
from models_core.portfolios.risk import PositionRisk, RiskMeasure
from models_core.portfolios.view import as_vector, by_asset
from models_core.results.forecast import Forecast

_INVERSES = np.linspace(1 / 100, 1 / 3, 24)
"""The values of 1 / dof that are weighed."""
_DOFS = 1 / _INVERSES
_PEAKS = gammaln((_DOFS + 1) / 2) - gammaln(_DOFS / 2) - np.log(_DOFS - 2) / 2
_PRIOR = -(((_INVERSES - 0.15) / 0.08) ** 2) / 2
"""Real books have about 4 to 14 degrees of freedom. This counts as much as about a hundred days."""
_ROUNDS = 8
_LEAST_SEEN = 0.75
"""A day counts if its values cover this share of the book. A calm that is due to gaps would pass for a heavy tail."""


def tail_factors(confidence: float, dof: float | None) -> tuple[float, float]:
    """Return the value at risk and the expected shortfall of a return with mean zero and variance one.

    Args:
        confidence: The level, such as 0.99.
        dof: The Student-t degrees of freedom, above 2, or None for the Gaussian.
    """
    if dof is None:
        quantile = float(ndtri(confidence))
        return quantile, math.exp(-(quantile**2) / 2) / math.sqrt(2 * math.pi) / (1 - confidence)
    quantile, unit = float(stdtrit(dof, confidence)), math.sqrt((dof - 2) / dof)
    peak = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2)) / math.sqrt(dof * math.pi)
    density = peak * (1 + quantile**2 / dof) ** (-(dof + 1) / 2)
    return quantile * unit, density * (dof + quantile**2) / (dof - 1) / (1 - confidence) * unit


def book_dof(residuals: Matrix, exposures: Vector) -> float:
    """Return the degrees of freedom of a Student-t for a book's profit, from the posterior mean of their inverse.

    Args:
        residuals: The (T, k) returns over their forecast volatilities, with NaN for gaps.
        exposures: The (k,) amounts times today's volatilities.
    """
    weights, missing = exposures / (np.abs(exposures).max() or 1.0), np.isnan(residuals)
    if np.count_nonzero(missing):
        enough = missing @ weights**2 <= (1 - _LEAST_SEEN) * (weights @ weights)
        residuals = np.where(missing, 0.0, residuals)[enough]
    profits, scores = residuals @ weights, _PRIOR
    if count := len(profits):
        profits -= profits.sum() / count
    if (total := profits @ profits) > 0:
        student_tails(profits**2 * (count / total), _DOFS, tails := np.empty(len(_DOFS)))
        scores = _PRIOR + count * _PEAKS - (_DOFS + 1) / 2 * tails
    likelihoods = np.exp(scores - scores.max())
    return float(likelihoods.sum() / (likelihoods @ _INVERSES))


def _in_own_currencies(forecast: Forecast, amounts: Vector) -> tuple[Forecast, Vector]:
    """Return the forecast before it was converted, and the amounts' exposures to its assets, which are A' p."""
    if (converted := forecast._converted) is None:
        return forecast, amounts
    held, (legs, weights) = by_asset(forecast.assets, amounts), converted.conversion.legs(forecast.assets)
    exposures = np.array([held.get(asset, 0.0) for asset in converted.local.assets])
    return converted.local, exposures + as_vector(by_asset(legs, amounts @ weights), converted.local.assets)


@dataclass(frozen=True)
class BookFormula:
    """The risk of the amounts p under a covariance H of decimal returns.

    The volatility is sqrt(p' H p). For the other two measures, p . x is set to minus that times their `tail_factors`.
    Each asset then gets the simple return that Gaussian returns x expect of it there, and the amounts are revalued at
    those. So a long position never loses more than it is worth. That changes the book's exposures, so the step is
    repeated with the revalued amounts for p, and the worst point is kept. A rate's profit is linear.

    Attributes:
        forecast: The forecast of the held assets.
        amounts: The (k,) amounts, in its order.
        convention: What its returns are.
        dof: The Student-t degrees of freedom, or None for the Gaussian.
        one_period: Whether the forecast spans one period. Over more, simple returns compound, and count as log returns
            with a mean of minus half their variance.
    """

    forecast: Forecast
    amounts: Vector
    convention: ReturnConvention
    dof: float | None
    one_period: bool = True

    @classmethod
    def of(
        cls,
        forecast: Forecast,
        amounts: Vector,
        convention: ReturnConvention,
        residuals: Matrix | None,
        one_period: bool,
    ) -> Self:
        """Fit the tail to the `standardised_residuals` of the forecast's fit. Without them, it is the model's own."""
        dof = None
        if forecast._origin:
            fitted, (local, own) = forecast._origin.fitted, _in_own_currencies(forecast, amounts)
            held, exposures = np.flatnonzero(own) if own.any() else np.zeros(1, np.int64), own * local.volatility
            columns = np.array(positions([local.assets[place] for place in held], fitted.assets))
            dof = fitted.dof if residuals is None else book_dof(residuals.take(columns, axis=1), exposures[held])
        return cls(forecast, amounts, convention, dof, one_period)

    def _slopes(self, books: Array) -> Array:
        """Return each asset's expected decimal return when each of (..., k) books gains one volatility."""
        exposures = self.forecast._risk.times(books.reshape(-1, len(self.amounts)).T).T.reshape(books.shape)
        volatilities = np.sqrt(np.maximum(np.vecdot(books, exposures)[..., None], 1e-300))
        return exposures / (volatilities * self.convention.unit)

    def tail_losses(self, confidence: float, mean: Vector | float = 0.0) -> Matrix:
        """Return each asset's part of the value at risk and of the expected shortfall, as (2, k).

        `mean` is the expected return over the forecast's horizon, in its units.
        """
        return self.tail_losses_at([confidence], mean)[0]

    def tail_losses_at(self, confidences: Sequence[float], mean: Vector | float = 0.0) -> Cube:
        """Return the `tail_losses` at each of n confidences, as (n, 2, k)."""
        unit, is_log = self.convention.unit, self.convention.kind == "log"
        factors = np.array([tail_factors(confidence, self.dof) for confidence in confidences])[:, :, None]
        if not is_log and self.one_period:
            return -self.amounts * np.maximum(mean / unit - factors * self._slopes(self.amounts), -1.0)
        drift = mean / unit + (is_log & ~self.forecast._are_rates) * self.forecast.form.variances / unit**2 / 2
        tried = self._revalued(self.amounts, factors, drift)
        # A small short position in a wild asset may lose more than the whole book does in its own direction.
        alone = -self.amounts * SIMPLE.from_log(factors[:, 1:] * self.forecast.volatility / unit)
        if (rival := (most := alone.max(axis=2, keepdims=True)) > tried[0][:, :1].sum(axis=2, keepdims=True) / 2).any():
            tried += self._revalued(self.amounts * ((alone == most) | ~rival), factors, drift)
        losses = np.array(tried)
        return losses[losses.sum(axis=3).argmax(axis=0), np.arange(len(factors))[:, None], [0, 1]]

    def _revalued(self, start: Array, factors: Cube, drift: Vector) -> list[Cube]:
        """Return the losses at the points of the tail, as those turn from the direction of `start` to the worst."""
        slopes, has_rates = self._slopes(start), np.count_nonzero(rates := self.forecast._are_rates)
        found, turning = list[Cube](), np.ones((len(factors), 1, 1), dtype=bool)
        while np.count_nonzero(turning) and len(found) < _ROUNDS:
            moves = drift - factors * slopes
            returns = growth = np.expm1(np.minimum(moves - slopes * slopes / 2, LARGEST_LOG))
            if has_rates:
                returns, growth = np.where(rates, moves, returns), np.where(rates, 0.0, returns)
            found.append(-self.amounts * returns)
            turned = self._slopes(self.amounts * (1 + growth))
            change, size = np.abs([turned - slopes, turned]).max(axis=(2, 3), keepdims=True)
            slopes = np.where(turning := turning & (change > 1e-3 * size), turned, slopes)
        return found

    def risk(self, confidence: float, mean: Vector | float = 0.0) -> PositionRisk:
        """Return the three measures, each with its split among the assets."""
        measures = self.amounts * self._slopes(self.amounts), *self.tail_losses(confidence, mean)
        assets = self.forecast.assets
        return PositionRisk(*(RiskMeasure(float(parts.sum()), by_asset(assets, parts + 0.0)) for parts in measures))
