"""This contract says what every model provides. `FittedModel` builds all of its methods on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, Self

import numpy as np

from models_core.data.panel import Panel
from models_core.models.optimisation.estimates import Estimates
from models_core.models.wishart import WishartFit
from models_core.numerics.arrays import Cube, Matrix, Vector
from models_core.utils.errors import Notice

Target = Literal["returns", "realized"]


class Dynamics(Protocol):
    """A model's dynamics are its fixed parameters, and its state after some row. They are immutable, and `@stored`."""

    @property
    def describes(self) -> Target:
        """Return whose conditional mean its matrices are: the residuals' outer product, or the realized covariance."""

    @property
    def mean(self) -> Vector:
        """Return the (k,) mean of one period's returns."""

    @property
    def dof(self) -> float | None:
        """Return the degrees of freedom of Student-t returns, or None for Gaussian ones."""

    @property
    def anchor(self) -> Matrix:
        """Return a positive definite (k, k) correlation matrix, toward which a forecast can be shrunk."""

    def advance(self, rows: Panel, out: Cube | None = None) -> Self:
        """Return the model after these rows, with the same parameters.

        Args:
            rows: T further rows, with the model's assets in the model's order.
            out: An optional (T, k, k) output, in which out[t] gets the covariance forecast made before row t.
        """

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the (k, k) covariance of steps 1, 2, ..., each alone and without end.

        The matrices have not yet been checked to be positive definite. Any warnings are appended to `notices`.
        """

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the matrices of `steps` for these rising step numbers alone, with little work for those between."""

    def draw(self, generator: np.random.Generator) -> dict[str, Any]:
        """Return one simulated row of each table that the model reads, under the table's name.

        The entry `exogenous` is a dictionary of numbers.
        """


@dataclass(frozen=True)
class Estimated:
    """This is what an estimator found, from which `complete_fit` builds a `FittedModel`."""

    dynamics: Dynamics
    """This is the model in its state before the first row."""
    estimates: Sequence[Estimates]
    notices: Sequence[Notice] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """These entries join the fit's diagnostics."""
    scale: Vector | None = None
    """These (k,) factors multiply the volatilities of each forecast on its way out."""
    after: Dynamics | None = None
    """This is the model after the last row, if the estimator has that at hand."""
    wishart: WishartFit | None = None
    """These are the degrees of freedom of the realized covariance, if the estimator needed them for simulation."""

    def after_rows(self, window: Panel) -> Dynamics:
        """Return the model after the last row of the window that it was estimated on."""
        return self.after or self.dynamics.advance(window)


class Estimator(Protocol):
    """An estimator is a model with its options chosen, ready to be fitted. The catalogue's recipes return these."""

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Estimate the model on all the panel's rows, with what standard errors need only if `inference`."""
        ...
