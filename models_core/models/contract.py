"""What every model provides. `FittedModel` builds all of its verbs on this."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, Self

import numpy as np

from models_core.arrays import Cube, Matrix, Vector
from models_core.errors import Notice
from models_core.optimisation.estimates import Estimates
from models_core.panel import Panel

Target = Literal["returns", "realized"]


class Dynamics(Protocol):
    """Fixed parameters, and the state after some row. Immutable, and `@stored`."""

    @property
    def describes(self) -> Target:
        """Whose conditional mean its matrices are: the residuals' outer product, or the realized covariance."""

    @property
    def mean(self) -> Vector:
        """Of the returns."""

    @property
    def dof(self) -> float | None:
        """Of Student-t returns; None for Gaussian ones."""

    @property
    def anchor(self) -> Matrix:
        """A positive definite correlation matrix to shrink toward."""

    def advance(self, rows: Panel, out: Cube | None = None) -> Self:
        """The model after these rows. If given, out[t] gets the covariance forecast made before row t."""

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """The covariance of steps 1, 2, ..., each alone."""

    def draw(self, generator: np.random.Generator) -> dict[str, Any]:
        """One simulated row of each table that the model reads; `exogenous` is a dictionary of numbers."""


@dataclass(frozen=True)
class Estimated:
    dynamics: Dynamics
    """Before the first row."""
    estimates: Sequence[Estimates]
    notices: Sequence[Notice] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """Joins the fit's diagnostics."""
    scale: Vector | None = None
    """Multiplies each volatility on its way out."""
    after: Dynamics | None = None
    """Past the last row, if the estimator has that at hand."""


class Estimator(Protocol):
    def estimate(self, panel: Panel, inference: bool) -> Estimated: ...
