"""A path must advance its model thousands of times, so the model's response to a day is read off its own forecasts.

The forms are GJR-GARCH's for each variance, and scalar DCC's for the correlations. For a model of that form, the
regressions return its own recursion. For any other, they return the nearest one of that form.
"""

from dataclasses import dataclass

import numpy as np

from models_core.models.young import is_mature
from models_core.numerics.arrays import Cube, Index, Matrix
from models_core.numerics.gaps import mean_of_seen

_MOST_PERSISTENCE = 0.999
_MOST_REACTION = 0.3
_BLOCK_CELLS = 2**18


@dataclass(frozen=True)
class VarianceResponse:
    """After a standardised return u on day t, a variance h becomes a constant plus h times a growth.

        growth = background[t] + u^2 (weights[0] + weights[1] [u < 0])

    Attributes:
        weights: The (2, k) weights of a square, and the further weights of a fall's.
        background: The (T, k) rest of each day's growth. In GARCH it is beta. In other models it also holds whatever
            else moved the forecast on that day, such as the realized variance, the range or the market.
    """

    weights: Matrix
    background: Matrix

    def of_assets(self, index: Index, days: int) -> "VarianceResponse":
        """Return the response of these assets alone, with its days repeated until there are so many."""
        background = np.resize(self.background.take(index, axis=1), (days, len(index)))
        return VarianceResponse(self.weights.take(index, axis=1), background)


def _terms(variances: Matrix, standardised: Matrix) -> tuple[Matrix, Cube]:
    """Return the (T - 1, k) growths of the variances, and the three terms that they are regressed on."""
    shocks, before = standardised[:-1], variances[:-1]
    lowness = 1 / (before * mean_of_seen(np.where(np.isnan(shocks), np.nan, 1 / before), otherwise=1.0))
    return variances[1:] / before, np.array([lowness, shocks**2, np.minimum(shocks, 0) ** 2])


def _slopes(ratios: Matrix, terms: Cube) -> Matrix:
    seen = ~np.isnan(terms[1])
    design = np.where(seen, np.concatenate([np.ones((1, *seen.shape)), terms]), 0.0).transpose(2, 0, 1).copy()
    inverse = np.linalg.pinv(design @ design.transpose(0, 2, 1), rcond=1e-13, hermitian=True)
    return (inverse @ (design @ ratios.T[:, :, None]))[:, 1:, 0].T


def variance_response(variances: Matrix, standardised: Matrix) -> VarianceResponse:
    """Regress each h[t+1] / h[t] on 1, 1 / h[t], u[t]^2 and u[t]^2 [u[t] < 0].

    Args:
        variances: The (T, k) one-step forecasts h.
        standardised: The (T, k) standardised returns u, with NaN for gaps. A young asset gets the median weights of
            the mature ones, and a day without a value gets the asset's mean background.
    """
    k, width = standardised.shape[1], max(_BLOCK_CELLS // len(standardised), 1)
    blocks = [slice(first, first + width) for first in range(0, k, width)]
    found = np.hstack([_slopes(*_terms(variances[:, block], standardised[:, block])) for block in blocks])
    mature = is_mature((~np.isnan(standardised[:-1])).sum(axis=0))
    pull, rise, fall = np.where(mature, found, np.median(found[:, mature], axis=1)[:, None])
    pull, rise = np.clip(pull, 0.0, 0.9), np.maximum(rise, 0.0)
    slopes, background = np.array([pull, rise, np.maximum(fall, -rise)]), np.empty(standardised.shape)
    for block in blocks:
        ratios, terms = _terms(variances[:, block], standardised[:, block])
        rest = ratios - (slopes[:, None, block] * terms).sum(axis=0)
        background[-1, block] = usual = mean_of_seen(rest, otherwise=1.0)
        background[:-1, block] = np.where(np.isnan(rest), usual, rest)
    return VarianceResponse(slopes[1:], background)


@dataclass(frozen=True)
class CorrelationResponse:
    """After standardised returns u, a matrix Q with the target R becomes (1 - a - b) R + a u u' + b Q."""

    reaction: float = 0.0
    """The weight a."""
    memory: float = 0.0
    """The weight b."""


def correlation_response(correlations: Cube, standardised: Matrix) -> CorrelationResponse:
    """Regress the daily changes of all (T, k, k) forecast correlations on the terms of DCC's recursion.

    To first order, a correlation r moves by a (u v - r (u^2 + v^2) / 2) - (1 - a - b) (r - its mean). That order is
    too low for a large day, which therefore counts for less. Pairs with a gap in the (T, k) `standardised` are skipped.
    """
    first, second = np.tril_indices(standardised.shape[1], -1)
    pairs = correlations.reshape(len(correlations), -1).take(first * standardised.shape[1] + second, axis=1)
    one, other = standardised[:-1].take(first, axis=1), standardised[:-1].take(second, axis=1)
    size, level = (one**2 + other**2) / 2, pairs[:-1]
    trust = np.nan_to_num(1 / (1 + size))
    news, distance = np.nan_to_num(one * other - level * size) * trust, (level.mean(axis=0) - level) * trust
    terms = np.array([news.ravel(), distance.ravel()])
    (reaction, reversion), *_ = np.linalg.lstsq(terms @ terms.T, terms @ (np.diff(pairs, axis=0) * trust).ravel())
    if reaction < 1e-6:
        return CorrelationResponse()
    reaction = min(float(reaction), _MOST_REACTION)
    return CorrelationResponse(reaction, float(np.clip(1 - reversion, reaction, _MOST_PERSISTENCE)) - reaction)
