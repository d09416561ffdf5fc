"""The likelihood-ratio and Wald tests of a smaller model, each given only where it keeps its size.

`benchmarks/sizes.py` measures the sizes that these rules rest on.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import binom, chdtrc, fdtrc

from models_core.models.parameter import Parameter
from models_core.numerics.arrays import outer
from models_core.results.fitted import FittedModel
from models_core.results.inference.nesting import Kinship, Restrictions

_BARTLETT = 3.5
"""With weights for each asset, the statistic's mean was 1.17, 1.08 and 1.05 times its limit at 500, 1,500 and 4,000
simulated rows. That is one plus this over the root of the rows."""
_ARMA = ("phi", "theta")
_UNIDENTIFIED = "under constant correlations, the weights that govern their memory are not identified."


@dataclass(frozen=True)
class ChiSquare:
    """A test statistic, with its degrees of freedom and its p-value."""

    statistic: float
    """The test's statistic, which has no unit."""
    dof: int
    """Its degrees of freedom."""
    p_value: float
    """The probability of a statistic as large, under the null."""


@dataclass(frozen=True)
class LikelihoodRatio(ChiSquare):
    """The statistic is twice the gain in log-likelihood. The p-value is that of the statistic over `dispersion`."""

    dispersion: float
    """The ratio by which heavy tails, and a short window, inflate the statistic."""
    one_sided: int
    """How many of the restricted parameters cannot be negative. Each is a degree of freedom only half of the time."""


def chi_square(statistic: float, dof: int) -> ChiSquare:
    """Compare a statistic with the chi-square distribution."""
    return ChiSquare(statistic, dof, float(chdtrc(dof, max(statistic, 0.0))))


def _mixed_p_value(statistic: float, dof: int, one_sided: int) -> float:
    """Each one-sided estimate is taken to leave its bound with a chance of a half, whatever the others do."""
    if statistic <= 1e-6:
        return 1.0
    free = np.arange(one_sided + 1)
    counts = dof - one_sided + free
    return float(
        binom(one_sided, free) / 2**one_sided @ np.where(counts > 0, chdtrc(np.maximum(counts, 1), statistic), 0)
    )


def _is_one_sided(row: Parameter) -> bool:
    signed = row.name in ("mu", "alpha_error") or row.name.endswith("_slope") or row.name.startswith(_ARMA)
    return not signed and not (row.name == "gamma" and row.block.endswith("variance"))


def _loses_its_memory(restrictions: Restrictions) -> list[Parameter]:
    """Return the parameters of an equation that the smaller model holds constant."""
    blocks = {row.block for row in restrictions.zeroed if row.name == "beta"}
    return [row for row in restrictions.zeroed if row.block in blocks]


def _share_of_squares(fit: FittedModel) -> float:
    """Return how much of a change in the correlations shows in the whitened squares, and not their products."""
    order = np.argsort(fit.assets)
    whitening = np.linalg.inv(np.linalg.cholesky(fit._initial.anchor[np.ix_(order, order)]))
    precision, pairs = whitening.T @ whitening, np.triu_indices(len(order), 1)
    whole = (outer(precision.diagonal()) + precision**2)[pairs].sum()
    return float(2 * (whitening.T**2 @ whitening**2)[pairs].sum() / whole) if whole else 1.0


def _dispersion(large: FittedModel, restrictions: Restrictions) -> float:
    """A Student-t likelihood allows for the tails itself, and a mean's test does not depend on them."""
    if large.dof is not None:
        return 1.0
    squares, products = (large.diagnostics["dispersion"][part] for part in ("variance", "correlation"))
    of_pairs = products + (squares - products) * _share_of_squares(large)
    of_block = {"mean": 1.0, "correlation": of_pairs, "realized_correlation": of_pairs}
    # Two groupings of the assets differ by no listed parameter.
    return float(np.mean([of_block.get(row.block, squares) for row in restrictions.parameters] or [of_pairs]))


def why_no_likelihood_ratio(
    large: FittedModel, small: FittedModel, restrictions: Restrictions, kinship: Kinship
) -> str | None:
    """Return why the likelihood ratio of these two fits would not keep its size, or None if it does."""
    if "composite" in (large.diagnostics.get("likelihood"), small.diagnostics.get("likelihood")):
        return "a composite estimate does not maximise the likelihood. Fit both with likelihood=full."
    if any(row.block == kinship.least_squares for row in restrictions.parameters):
        return "least squares does not maximise the likelihood."
    if len(_loses_its_memory(restrictions)) > 2:
        return f"{_UNIDENTIFIED} Compare each of the two with the model that has only an alpha and a beta."
    if kinship.chosen_groups in (*large.spec.items(), *small.spec.items()):
        return "the groups were chosen to suit these rows. Leave 'groups' out."
    if any(row.name.startswith("omega") for row in restrictions.unlisted):
        return "a targeted intercept is estimated too, so it restricts nothing."
    if "dispersion" not in large.diagnostics:
        return "the larger fit was stored without its residuals' kurtosis. Fit it again."
    return None


def likelihood_ratio(large: FittedModel, gain: float, dof: int, restrictions: Restrictions) -> LikelihoodRatio:
    """Test the larger model's `gain` in log-likelihood, allowing for heavy tails and for bounds at zero."""
    dispersion = _dispersion(large, restrictions) * (1 + _BARTLETT / large.rows**0.5 * bool(restrictions.equalised))
    one_sided = min(sum(map(_is_one_sided, restrictions.zeroed)) + len(restrictions.unlisted), dof)
    return LikelihoodRatio(2 * gain, dof, _mixed_p_value(2 * gain / dispersion, dof, one_sided), dispersion, one_sided)


def why_no_wald(large: FittedModel, restrictions: Restrictions) -> str | None:
    """Return why the Wald test of these restrictions would not keep its size or cannot be made, or None."""
    if _loses_its_memory(restrictions):
        return _UNIDENTIFIED
    if restrictions.unlisted or not len(restrictions.matrix):
        return "the smaller model is no linear restriction of the larger one's parameters."
    if restrictions.equalised or any(_is_one_sided(row) or "_slope" in row.name for row in restrictions.zeroed):
        return "for weights that are near a bound or govern memory, it rejects far too often or too seldom."
    if all(any(row.name.startswith(kind) for row in restrictions.zeroed) for kind in _ARMA):
        return "a further lag of both phi and theta cancels out. Add one of them at a time."
    if len(restrictions.matrix) > large.diagnostics.get("std_error_dof", np.inf) / 2:
        return "the subsamples are too few for so many restrictions."
    used = np.flatnonzero(restrictions.matrix.any(axis=0))
    if large._covariance is None or np.isnan(large._covariance.diagonal()[used]).any():
        return "the restricted parameters have no joint standard errors."
    return None


def wald(large: FittedModel, restrictions: Restrictions) -> ChiSquare:
    """Test the restrictions with the robust covariance of the estimates. A direction that a limit holds is left out."""
    assert large._covariance is not None
    used = np.flatnonzero(restrictions.matrix.any(axis=0))
    gaps, matrix = restrictions.matrix @ [row.estimate for row in large.parameters], restrictions.matrix[:, used]
    spread = matrix @ large._covariance[np.ix_(used, used)] @ matrix.T
    size = np.sqrt(np.maximum(spread.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(spread / size / size[:, None])
    ratios, free = np.where(size > 1e-100, gaps / size, 0) @ vectors, values > 1e-9
    statistic, dof = float((ratios[free] ** 2 / values[free]).sum()), max(int(free.sum()), 1)
    if (samples := large.diagnostics.get("std_error_dof")) is None:
        return chi_square(statistic, dof)
    left = samples - dof + 1  # The covariance is itself noisy, so the statistic is Hotelling's.
    return ChiSquare(statistic, dof, float(fdtrc(dof, left, statistic * left / samples / dof)))
