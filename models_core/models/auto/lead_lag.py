"""Returns that follow earlier ones make the covariance of a long period differ from the sum of its rows'.

Two causes are allowed for. A smoothed mark follows its own last return, as an autoregression. Markets that close at
different hours follow each other, which shows in the lagged covariances of the panel's leading components.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from models_core.models.factor import WIDE_FROM
from models_core.numerics.arrays import Cube, Matrix, Vector, diagonal, outer, to_correlation
from models_core.numerics.covariance import FactorForm
from models_core.numerics.gaps import mean_of_seen
from models_core.numerics.repair import repaired_matrix
from models_core.utils.codec import stored

_LAGS = 5
_MOST_COMPONENTS = 30
_ROWS_FOR_A_COMPONENT = 20
_LEAST_SMOOTHING, _MOST_SMOOTHING = 0.2, 0.95
"""A lower autocorrelation is left to the components, since real prices show that much now and then."""
_OWN_ERRORS, _JOINT_ERRORS = 3.5, 2.5
"""A correction must stand this many standard errors above what noise alone would give."""


def _lag_weights(horizon: int) -> Vector:
    """The weights are exact for up to six periods. Beyond that they stay Bartlett's, which keep the sum definite."""
    return np.maximum(1 - np.arange(1, _LAGS + 1) / min(horizon, _LAGS + 1), 0.0)


@stored("lead_lag")
@dataclass(frozen=True)
class LeadLag:
    """The correction from the sum of some periods' covariances to the covariance of the return over all of them.

    Attributes:
        smoothing: Each asset's first autocorrelation, or zero where it shows none. (k,)
        components: The leading eigenvectors of the correlations of what the autoregressions leave, (k, m). A wide
            book keeps them in single precision, since they only name portfolios.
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

    def _echoes(self, horizon: int) -> Vector:
        """Return how much of each asset's return comes again within the period, on average."""
        rate = self.smoothing
        return rate / (1 - rate) * (1 - (1 - rate**horizon) / (horizon * (1 - rate)))

    def over(self, total: Matrix, horizon: int) -> Matrix:
        """Return the covariance of the return over `horizon` periods, whose own covariances add up to `total`."""
        if not self.smoothing.any():
            return self._with_lags(total, horizon)
        news_share, echoes = 1 - outer(self.smoothing), self._echoes(horizon)
        news, _ = repaired_matrix(total * news_share, lambda: to_correlation(total))
        return self._with_lags(news, horizon) * (1 + (echoes[:, None] + echoes)) / news_share

    def _factors_with_lags(self, total: FactorForm, horizon: int) -> FactorForm:
        """Give the factors the covariance I + G M G', where G is their part in the whitened components."""
        portfolios = self.components / np.sqrt(total.variances)[:, None]
        exposures = total.loadings.T @ portfolios
        values, vectors = np.linalg.eigh(exposures.T @ exposures + portfolios.T * total.specific_variance @ portfolios)
        span, parts = np.linalg.qr(exposures @ (vectors / np.sqrt(values)) @ vectors.T)
        changes, turn = np.linalg.eigh(parts @ np.tensordot(_lag_weights(horizon), self.lagged, 1) @ parts.T)
        span, growth = span @ turn, np.sqrt(np.maximum(1 + changes, 0.0)) - 1
        return FactorForm(total.loadings + (total.loadings @ span * growth) @ span.T, total.specific_variance)

    def over_factors(self, total: FactorForm, horizon: int) -> FactorForm:
        """Do what `over` does, as nearly as the same factors allow.

        The lags act on the factors alone. With e an asset's echoes, its variance grows by 1 + 2 e as in `over`, and its
        loadings so that its covariance with an asset of average echoes is right too.
        """
        form = self._factors_with_lags(total, horizon) if self.components.size else total
        if not self.smoothing.any():
            return form
        echoes, common = self._echoes(horizon), form.variances - form.specific_variance
        variances, typical = form.variances * (1 + 2 * echoes), echoes.mean()
        wanted = common * (1 + echoes + typical) ** 2 / (1 + 2 * typical)
        explained = np.minimum(wanted, variances - form.specific_variance)
        growth = np.sqrt(explained / np.maximum(common, 1e-300))
        return FactorForm(form.loadings * growth[:, None], variances - explained)


def _standardised(residuals: Matrix) -> Matrix:
    """Divide by each asset's volatility and by the panel's over two months, and clip, so that no crisis dominates."""

    def to_unit(values: Matrix) -> Matrix:
        centred = values - mean_of_seen(values)
        return centred / np.sqrt(np.maximum(mean_of_seen(centred**2), 1e-300))

    scores = to_unit(residuals)
    level = np.pad(mean_of_seen(scores**2, axis=1, otherwise=1.0), 20, "symmetric")
    level = np.convolve(level, np.full(41, 1 / 41), "valid")
    return to_unit(np.clip(to_unit(scores / np.sqrt(np.maximum(level, 1e-3))[:, None]), -3.5, 3.5))


def _smoothing(returns: Matrix) -> Vector:
    scores = _standardised(returns)
    products = scores[1:] * scores[:-1]
    rate, count = mean_of_seen(products, otherwise=0.0), (~np.isnan(products)).sum(axis=0)
    by_chance = np.sqrt(2 * np.log(len(rate)))  # The greatest of so many Gaussian errors is about this.
    shown = (rate > _LEAST_SMOOTHING) & (rate * np.sqrt(count) > max(_OWN_ERRORS, by_chance))
    return np.where(shown, np.minimum(rate, _MOST_SMOOTHING), 0.0)


def _noise_in_spells(white: Matrix, weights: Vector) -> Vector:
    """Return the noise in the lagged correlations of the first 1, 2, ... components, if their size comes in spells.

    With more assets than rows, a component that is mere noise gathers on a few wild weeks.
    """
    sizes, noise = (white**2).cumsum(axis=1), np.zeros(white.shape[1])
    for lag, weight in enumerate(weights, start=1):
        products = sizes[lag:] * sizes[:-lag] + (white[lag:] * white[:-lag]).cumsum(axis=1) ** 2
        noise += 2 * weight**2 * products.sum(axis=0)
    return noise


def _lagged_components(scores: Matrix) -> tuple[Matrix, Cube]:
    """Keep the leading components whose lagged correlations promise most, and shrink those by their share of noise."""
    n, k = scores.shape
    wide = k > n
    leading = max(min(n, k) - _MOST_COMPONENTS, 0), min(n, k) - 1
    values, vectors = eigh(scores @ scores.T if wide else scores.T @ scores, subset_by_index=leading)
    most = min(n // _ROWS_FOR_A_COMPONENT, int((values > 1e-8 * values[-1]).sum()))
    values, vectors = values[::-1][:most], vectors[:, ::-1][:, :most]
    components = scores.T @ vectors / np.sqrt(values) if wide else vectors
    white = scores @ components / np.sqrt(values)
    lagged = np.array([white[lag:].T @ white[:-lag] for lag in range(1, _LAGS + 1)])
    lagged += lagged.transpose(0, 2, 1)
    weights, sizes = _lag_weights(_LAGS + 1), np.arange(1, most + 1)
    total = (np.tensordot(weights, lagged, 1) ** 2).cumsum(axis=0).cumsum(axis=1).diagonal()
    freedom = sizes * (sizes + 1) / 2
    noise = 4 * freedom * (weights @ weights) / n
    if wide:
        noise = np.maximum(noise, _noise_in_spells(white, weights))
    # Noise alone makes the total a chi-square, whose cube root is nearly normal.
    errors = (np.cbrt(total / noise) - 1 + 2 / (9 * freedom)) / np.sqrt(2 / (9 * freedom))
    gains = np.where(errors > _JOINT_ERRORS, (total - noise) ** 2 / np.maximum(total, 1e-300), 0.0)
    if not gains.any():
        return np.zeros((k, 0)), np.zeros((_LAGS, 0, 0))
    size = int(gains.argmax()) + 1
    kept = components[:, :size].astype(np.float32 if k >= WIDE_FROM else np.float64, order="C")
    return kept, lagged[:, :size, :size] * (1 - noise[size - 1] / total[size - 1])


def estimate_lead_lag(returns: Matrix) -> LeadLag | None:
    """Estimate the correction from a window's (T, k) returns, with NaN for gaps. Return None if it shows no lags."""
    if len(returns) <= _ROWS_FOR_A_COMPONENT:
        return None
    smoothing = _smoothing(returns)
    news = returns[1:] - smoothing * np.nan_to_num(returns[:-1])
    components, lagged = _lagged_components(np.nan_to_num(_standardised(news)))
    return LeadLag(smoothing, components, lagged) if smoothing.any() or components.size else None
