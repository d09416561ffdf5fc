"""The factor model's estimates are the means, the long-run volatilities and the residuals' leading components."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from models_core.data.panel import Panel
from models_core.models.contract import Estimated
from models_core.models.correlation.shrinkage import shrunk_correlation, shrunk_correlation_by_rows
from models_core.models.factor.model import WIDE_FROM, Factor
from models_core.models.factor.sectors import sector_members, toward_sectors
from models_core.models.factor.state import FactorState
from models_core.models.optimisation.estimates import sample_mean
from models_core.models.young import long_run_levels
from models_core.numerics.arrays import Matrix, Vector, outer

_MOST_COMPONENTS = 60
_CORRELATION_PRIOR_ROWS = 100
"""Residuals' correlations are typically about 0.1, which is also the standard error of one from this many rows."""
_SEARCHED = 2 * _MOST_COMPONENTS
"""A wide panel's components are sought among this many directions."""


def _of_whole_matrix(scores: Matrix, trust: Vector) -> tuple[Vector, Matrix]:
    """Return the leading eigenvalues and eigenvectors of the shrunk correlation matrix, from the greatest down."""
    correlation = shrunk_correlation(scores) * outer(np.sqrt(trust))
    np.fill_diagonal(correlation, 1.0)
    k, kept = len(correlation), min(len(correlation) - 1, _MOST_COMPONENTS)
    few = 4 * kept < k  # Only then is it quicker to find the leading ones alone.
    values, vectors = eigh(correlation, subset_by_index=(k - kept, k - 1)) if few else np.linalg.eigh(correlation)
    return values[::-1][:kept], vectors[:, ::-1][:, :kept]


def _of_wide_panel(scores: Matrix, trust: Vector) -> tuple[Vector, Matrix]:
    """Return the same with no matrix of assets by assets, where there are more assets than rows.

    The matrix M is of low rank but for its diagonal, so its leading directions Q lie near those of that part. They give
    Nystrom's approximation M Q (Q' M Q)^-1 Q' M, which never exceeds M, so every specific variance stays positive.
    """
    vectors, weights = shrunk_correlation_by_rows(scores)
    vectors *= np.sqrt(trust)[:, None]
    rest = 1 - np.einsum("ij,ij,j->i", vectors, vectors, weights)

    def times(basis: Matrix) -> Matrix:
        return vectors @ (weights[:, None] * (vectors.T @ basis)) + rest[:, None] * basis

    basis = vectors[:, np.argsort(-weights)[:_SEARCHED]]
    basis = times(basis) - rest.min() * basis
    sizes, turn = np.linalg.eigh(basis.T @ basis)
    basis = basis @ (turn[:, (distinct := sizes > 1e-13 * sizes[-1])] / np.sqrt(sizes[distinct]))
    image = times(basis)
    values, turn = (part[..., ::-1][..., :_MOST_COMPONENTS] for part in eigh(image.T @ image, basis.T @ image))
    return values, image @ turn / np.sqrt(values)


def leading_components(standardised: Matrix) -> Matrix:
    """Return C, (k, up to 60), such that C C' is the shrunk correlation off the diagonal, but for what is left out.

    A gap counts as 0, which draws a young asset's correlations with the old ones toward zero. Two young assets share
    their few rows, so each asset's correlations are also shrunk by its count of values.
    Each eigenvalue keeps only its excess over the mean of those left out. Up to 61 assets, that loses nothing.
    """
    rows, k = standardised.shape
    if k == 1:
        return np.zeros((1, 0))
    missing = np.isnan(standardised)
    counts, scores = rows - missing.sum(axis=0), np.where(missing, 0.0, standardised)
    trust = counts / (counts + _CORRELATION_PRIOR_ROWS)
    leading = _of_wide_panel if k > rows and k >= WIDE_FROM else _of_whole_matrix
    values, vectors = leading(scores, trust / trust.max())
    left_out = (k - values.sum()) / (k - len(values))
    return np.ascontiguousarray(vectors * np.sqrt(np.maximum(values - left_out, 0.0) * (1 - 1e-6)))


@dataclass(frozen=True)
class FactorRecipe:
    """The estimator finds the means, the long-run volatilities and the residuals' correlation. The rest is fixed."""

    constant_mean: bool

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Run the exponential means through the window, and shrink the correlation of the clipped residuals."""
        estimates = [sample_mean(panel.returns, panel.assets, inference)] if self.constant_mean else []
        mean = estimates[0].values if estimates else np.zeros(len(panel.assets))
        returns = np.subtract(panel.returns, mean, order="C")
        returns /= (scale := np.sqrt(long_run_levels(returns**2)))
        ranges = panel.ranges if "ranges" in panel.tables else None
        path, after = (start := FactorState.starting_at(returns, ranges)).through(returns, ranges)
        standardised = np.divide(path.residuals, np.sqrt(path.specific_variances, out=returns), out=returns)
        del path
        components = leading_components(standardised.clip(-4, 4, out=standardised))
        if panel.attributes.tags and (members := sector_members(panel)).size:
            components = toward_sectors(components, standardised, members)
        model = Factor(mean, scale, components, start)
        return Estimated(model, estimates, after=replace(model, state=after))
