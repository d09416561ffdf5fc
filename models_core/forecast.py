"""A labelled covariance forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models_core.arrays import Matrix, Vector, diagonal, to_correlation
from models_core.errors import Notice
from models_core.gate import eigenvalues_exceed
from models_core.models.contract import Target
from models_core.panel import Label, positions

_NEARLY_SINGULAR = 1e-3


@dataclass(frozen=True, eq=False)
class Forecast:
    """The covariance of the period `horizon` steps after `as_of` or, if `cumulative`, of the return up to it."""

    assets: tuple[str, ...]
    covariance: Matrix
    as_of: Label | None
    horizon: int
    cumulative: bool
    target: Target
    _notices: tuple[Notice, ...] = ()

    @property
    def volatility(self) -> Vector:
        return np.sqrt(diagonal(self.covariance))

    @property
    def correlation(self) -> Matrix:
        return to_correlation(self.covariance)

    @property
    def warnings(self) -> tuple[Notice, ...]:
        if eigenvalues_exceed(self.covariance, _NEARLY_SINGULAR):
            return self._notices
        values = np.linalg.eigvalsh(self.correlation)
        detail = (
            f"The forecast is nearly singular: its correlation matrix has a condition number of "
            f"{values[-1] / values[0]:.3g}. Unconstrained weights will be extreme and unstable."
        )
        return (*self._notices, Notice("nearly_singular", detail))

    def select(self, assets: Sequence[str]) -> "Forecast":
        """These assets, in this order."""
        index = positions(assets, self.assets)
        return replace(self, assets=tuple(assets), covariance=self.covariance[np.ix_(index, index)])
