"""The optimisation bias as part of a matrix, so that whoever optimises it is told the risk that they will meet.

A minimum-variance portfolio is one whose betas seem to cancel. Their errors do not, so it keeps some of the market's
risk. The remedy gives a share of the market's variance to a factor on which every investment has the same beta:

    H + share (u u' - l l')

l has each asset's loading on the market, and u their mean. The equally weighted book keeps its risk, and the matrix
stays positive definite. An asset that is no investment has its own loading in u.
"""

import numpy as np

from models_core.numerics.arrays import Mask, Matrix, Vector
from models_core.numerics.covariance import Covariance, DenseCovariance, FactorForm, among

_MOST_SHARE = 0.5


def _loadings(covariance: Covariance, invested: Mask) -> tuple[Vector, Vector]:
    """Return l and u. The market is a factor form's first factor, and otherwise the equally weighted book."""
    if isinstance(covariance, FactorForm):
        market = covariance.loadings[:, 0]
    else:
        market = (exposures := covariance.times(1.0 * invested)) / np.sqrt(abs(exposures @ invested))
    return market, np.where(invested, market[invested].mean(), market)


def share_for(covariance: Covariance, invested: Mask, bias: float) -> tuple[float, float]:
    """Return the share that allows for a minimum-variance portfolio whose variance is `bias` times its forecast.

    With it comes the bias that remains, which is one unless that would take over half of the market's variance.
    """
    if bias <= 1 or invested.sum() < 2:
        return 0.0, 1.0
    least = 1 / among(covariance, np.flatnonzero(invested)).solve(np.ones(invested.sum())).sum()
    market = _loadings(covariance, invested)[1][invested][0] ** 2
    if not (least > 0 and market > 0):
        return 0.0, bias
    added = min((bias - 1) * least, _MOST_SHARE * market)
    return added / market, (bias * least / (least + added) if added == _MOST_SHARE * market else 1.0)


def adjusted_matrix(matrix: Matrix, invested: Mask, share: float) -> Matrix:
    """Return a whole matrix with this share of the market's variance spread evenly."""
    if not share:
        return matrix
    market, even = (np.sqrt(share) * one for one in _loadings(DenseCovariance(matrix), invested))
    return matrix + (np.outer(even, even) - np.outer(market, market))


def adjusted_form(form: FactorForm, invested: Mask, share: float) -> FactorForm:
    """Return the same of a factor form. The new factor is the second, even if it has no loadings."""
    market, even = _loadings(form, invested)
    loadings = np.column_stack([np.sqrt(1 - share) * market, np.sqrt(share) * even, form.loadings[:, 1:]])
    return FactorForm(loadings, form.specific_variance)


def adjusted(covariance: Covariance, invested: Mask, share: float) -> Covariance:
    """Return the same of a covariance in either form."""
    if isinstance(covariance, FactorForm):
        return adjusted_form(covariance, invested, share)
    return DenseCovariance(adjusted_matrix(covariance.values, invested, share))


def unadjusted(covariance: Covariance, invested: Mask, share: float) -> Covariance:
    """Return what `adjusted` was given."""
    if isinstance(covariance, FactorForm):
        loadings = np.delete(covariance.loadings, 1, axis=1)
        loadings[:, 0] /= np.sqrt(1 - share)
        return FactorForm(loadings, covariance.specific_variance)
    mixed, even = _loadings(covariance, invested)
    market = (mixed - share * even) / (1 - share)
    return DenseCovariance(covariance.values - share * (np.outer(even, even) - np.outer(market, market)))
