"""A wide factor model's days are split into the factors' shocks and each asset's own, which need no whole matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from models_core.numerics.arrays import Index, Matrix, Vector, second_moment, transposed
from models_core.numerics.covariance import FactorForm

_DAYS = 4000
"""The days are repeated until there are this many. Chance then moves a hedged book's volatility by about 1%."""
_KEPT_FACTORS = 10
"""Up to this many factors keep their signs in the repeats, so that a crash stays one."""
_BLOCK_ASSETS = 32


def _split(standardised: Matrix, correlation: FactorForm, generator: np.random.Generator) -> tuple[Matrix, Matrix]:
    """Return each day's expected factors, and what they leave of each asset. A gap's rest is drawn from all the others.

    The factors count a gap as what they themselves expect there, which a few rounds settle.
    """
    missing, loadings = np.isnan(standardised), correlation.loadings
    filled = np.where(missing, 0.0, standardised)
    for _ in range(4 if missing.any() else 1):
        factors = correlation.expected_factors(filled.T).T
        np.copyto(filled, explained := factors @ loadings.T, where=missing)
    own = np.subtract(filled, explained, out=filled)
    own /= np.sqrt(np.einsum("ti,ti->i", own, own) / (~missing).sum(axis=0))
    own[missing] = generator.choice(own[~missing], missing.sum()) * generator.choice([-1.0, 1.0], missing.sum())
    return factors, own


def _signs(bits: NDArray[np.bool_ | np.uint8]) -> Matrix:
    return 1.0 - 2.0 * bits


@dataclass(frozen=True)
class FactorShocks:
    """N days of shocks to r factors and to k assets. They repeat T real days, with random signs.

    All have a mean of exactly zero and a variance of exactly one, and the factors' are exactly uncorrelated with every
    other series. So each asset has the forecast's variance, and only the pairs of own shocks are left to chance. The
    own shocks are made when they are wanted, since all of them would fill N k cells.

    Attributes:
        factors: The (N, 1 + r) shocks of the factors, after a column of ones.
        real: Each asset's own shocks on the real days, (k, T).
        flips: Whether each of them changes its sign on each of the N days, as (k, N / 8) bytes of bits.
        slopes: The (k, 1 + r) slopes of the signed shocks on `factors`, which are taken off them.
        sizes: The (k,) standard deviations of what that leaves.
    """

    factors: Matrix
    real: Matrix
    flips: NDArray[np.uint8]
    slopes: Matrix
    sizes: Vector

    @classmethod
    def of(cls, standardised: Matrix, correlation: FactorForm, generator: np.random.Generator) -> Self:
        """Split the (T, k) returns over their forecast volatilities, with NaN for gaps, by their correlations."""
        (days, k), (factors, own) = standardised.shape, _split(standardised, correlation, generator)
        factors, kept = np.tile(factors, (-(-_DAYS // days), 1)), min(1 + days // 50, _KEPT_FACTORS)
        factors[days:, kept:] *= _signs(generator.random(factors[days:, kept:].shape) < 0.5)
        factors += 1e-6 * generator.standard_normal(factors.shape)  # A factor without loadings has no shocks.
        factors -= factors.mean(axis=0)
        white = solve_triangular(np.linalg.cholesky(second_moment(factors)), factors.T, lower=True).T
        flips = generator.integers(256, size=(k, -(-len(white) // 8)), dtype=np.uint8)
        flips[:, : days // 8] = 0
        found = cls(
            np.insert(white, 0, 1.0, axis=1), transposed(own), flips, np.empty((k, 1 + white.shape[1])), np.empty(k)
        )
        for block in found.blocks(np.arange(k)):
            found.slopes[block] = (signed := found._signed(block)) @ found.factors / len(white)
            found.sizes[block] = np.sqrt((signed**2).mean(axis=1) - (found.slopes[block] ** 2).sum(axis=1))
        return found

    def __len__(self) -> int:
        return len(self.factors)

    @property
    def nbytes(self) -> int:
        """Return about how much memory they take."""
        return self.factors.nbytes + self.real.nbytes + self.flips.nbytes + self.slopes.nbytes

    def blocks(self, wanted: Index) -> list[Index]:
        """Cut some assets' positions into blocks whose shocks fit a processor's cache."""
        return np.array_split(wanted, -(-len(wanted) // _BLOCK_ASSETS))

    def _signed(self, wanted: Index) -> Matrix:
        signed = _signs(np.unpackbits(self.flips[wanted], axis=1, count=len(self)))
        return (signed.reshape(len(wanted), -1, self.real.shape[1]) * self.real[wanted, None]).reshape(signed.shape)

    def coloured(self, correlation: FactorForm, wanted: Index) -> Matrix:
        """Return the (N, wanted) shocks of some assets, with these correlations among all of them.

        A sum over many steps has further factors, which explain about a thousandth of what the components do. They
        count as specific.
        """
        loadings = correlation.loadings[wanted, : self.factors.shape[1] - 1]
        own = (np.sqrt(1 - np.vecdot(loadings, loadings)) / self.sizes[wanted])[:, None]
        coloured = self.factors @ (np.insert(loadings, 0, 0.0, axis=1) - own * self.slopes[wanted]).T
        coloured += (own * self._signed(wanted)).T
        return coloured
