"""Returns that follow earlier ones make the covariance of a long period differ from the sum of its rows'.

Two causes are allowed for. A smoothed mark follows its own last return, as an autoregression. Markets that close at
different hours follow each other, which shows in the lagged covariances of the panel's leading components.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from models_core.arrays import Cube, Matrix, Vector, diagonal, outer, to_correlation
from models_core.codec import stored
from models_core.gaps import mean_of_seen
from models_core.gate import positive_definite

_LAGS = 5
_MOST_COMPONENTS = 30
_ROWS_FOR_A_COMPONENT = 20
_LEAST_SMOOTHING, _MOST_SMOOTHING = 0.2, 0.95
"""A lower autocorrelation is left to the components, since real prices show that much now and then."""
_OWN_ERRORS, _JOINT_ERRORS = 3.5, 2.5
"""A correction must stand this many standard errors above what noise alone would give."""


def _lag_weights(horizon: int) -> Vector:
    """These are exact for up to six periods. Beyond that they stay Bartlett's, which keep the sum definite."""
    return np.maximum(1 - np.arange(1, _LAGS + 1) / min(horizon, _LAGS + 1), 0.0)


@stored("lead_lag")
@dataclass(frozen=True)
class LeadLag:
    """This turns the sum of some periods' covariances into the covariance of the return over all of them.

    Attributes:
        smoothing: Each asset's first autocorrelation, or zero where it shows none. (k,)
        components: The leading eigenvectors of the correlations of what the autoregressions leave, (k, m).
        lagged: For each of five lags, the shrunk lagged correlations of those components plus their transpose.
    """

    smoothing: Vector
    components: Matrix
    lagged: Cube

    def _with_lags(self, covariance: Matrix, horizon: int) -> Matrix:
        if not self.components.size:
            return covariance
        scale = np.sqrt(diagonal(covariance))[:, None]
        exposures = covariance @ (self.components / scale)
        values, vectors = np.linalg.eigh((self.components / scale).T @ exposures)
        loadings = exposures @ (vectors / np.sqrt(values)) @ vectors.T
        change = loadings @ np.tensordot(_lag_weights(horizon), self.lagged, 1) @ loadings.T
        return covariance + (change + change.T) / 2

    def over(self, total: Matrix, horizon: int) -> Matrix:
        """Return the covariance of the return over `horizon` periods, whose own covariances add up to `total`."""
        if horizon == 1:
            return total
        if not self.smoothing.any():
            return self._with_lags(total, horizon)
        rate = self.smoothing
        news_share = 1 - outer(rate)
        news, _ = positive_definite(total * news_share, lambda: to_correlation(total))
        echoes = rate / (1 - rate) * (1 - (1 - rate**horizon) / (horizon * (1 - rate)))
        return self._with_lags(news, horizon) * (1 + (echoes[:, None] + echoes)) / news_share


def _standardised(residuals: Matrix) -> Matrix:
    """Divide by each asset's volatility and by the panel's over two months, and clip, so that no crisis dominates."""

    def to_unit(values: Matrix) -> Matrix:
        centred = values - mean_of_seen(values)
        return centred / np.sqrt(np.maximum(mean_of_seen(centred**2), 1e-300))

    scores = to_unit(residuals)
    level = uniform_filter1d(mean_of_seen(scores**2, axis=1, otherwise=1.0), 41)
    return to_unit(np.clip(to_unit(scores / np.sqrt(np.maximum(level, 1e-3))[:, None]), -3.5, 3.5))


def _smoothing(returns: Matrix) -> Vector:
    scores = _standardised(returns)
    products = scores[1:] * scores[:-1]
    rate, count = mean_of_seen(products, otherwise=0.0), (~np.isnan(products)).sum(axis=0)
    shown = (rate > _LEAST_SMOOTHING) & (rate * np.sqrt(count) > _OWN_ERRORS)
    return np.where(shown, np.minimum(rate, _MOST_SMOOTHING), 0.0)


def _lagged_components(scores: Matrix) -> tuple[Matrix, Cube]:
    """Keep the leading components whose lagged correlations promise most, and shrink those by their share of noise."""
    n, k = scores.shape
    wide = k > n
    values, vectors = np.linalg.eigh(scores @ scores.T if wide else scores.T @ scores)
    most = min(_MOST_COMPONENTS, n // _ROWS_FOR_A_COMPONENT, int((values > 1e-8 * values[-1]).sum()))
    values, vectors = values[::-1][:most], vectors[:, ::-1][:, :most]
    components = scores.T @ vectors / np.sqrt(values) if wide else vectors
    white = scores @ components / np.sqrt(values)
    lagged = np.array([white[lag:].T @ white[:-lag] for lag in range(1, _LAGS + 1)])
    lagged += lagged.transpose(0, 2, 1)
    weights, sizes = _lag_weights(_LAGS + 1), np.arange(1, most + 1)
    total = (np.tensordot(weights, lagged, 1) ** 2).cumsum(axis=0).cumsum(axis=1).diagonal()
    freedom = sizes * (sizes + 1) / 2
    noise = 4 * freedom * (weights @ weights) / n
    # Noise alone makes the total a chi-square, whose cube root is nearly normal.
    errors = (np.cbrt(total / noise) - 1 + 2 / (9 * freedom)) / np.sqrt(2 / (9 * freedom))
    gains = np.where(errors > _JOINT_ERRORS, (total - noise) ** 2 / np.maximum(total, 1e-300), 0.0)
    if not gains.any():
        return np.zeros((k, 0)), np.zeros((_LAGS, 0, 0))
    size = int(gains.argmax()) + 1
    return components[:, :size].copy(), lagged[:, :size, :size] * (1 - noise[size - 1] / total[size - 1])


def estimate_lead_lag(returns: Matrix) -> LeadLag | None:
    """Estimate the correction from a window's (T, k) returns, with NaN for gaps. Return None if it shows no lags."""
    if len(returns) <= _ROWS_FOR_A_COMPONENT:
        return None
    smoothing = _smoothing(returns)
    news = returns[1:] - smoothing * np.nan_to_num(returns[:-1])
    components, lagged = _lagged_components(np.nan_to_num(_standardised(news)))
    return LeadLag(smoothing, components, lagged) if smoothing.any() or components.size else None
