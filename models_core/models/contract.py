"""What every model provides. Callers use this contract alone, and never test a model's class or options."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, Protocol, Self

import numpy as np

from models_core.data.announcements import Announcements
from models_core.data.panel import Panel
from models_core.data.universe import Exclusion
from models_core.models.optimisation.estimates import Estimates
from models_core.models.optimisation_bias import OptimisationBias
from models_core.models.wishart import WishartFit
from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.covariance import Covariance, FactorForm
from models_core.numerics.horizons import pick
from models_core.numerics.stacks import blocks_of_rows, empty_stack, variances_in
from models_core.utils.errors import Notice
from models_core.utils.interrupts import stop_if_abandoned

if TYPE_CHECKING:
    from models_core.models.factor.model import Factor
    from models_core.models.news import NewsFilter

Target = Literal["returns", "realized"]


class Dynamics(ABC):
    """A model's fixed parameters, and its state after some row. It is immutable, and `@stored`.

    A model implements the abstract methods. The others have defaults, which it overrides to differ or to be quicker.
    """

    describes: Target
    """Whose conditional mean its matrices are: the residuals' outer product, or the realized covariance."""
    mean: Vector
    """The (k,) mean of one period's returns."""
    dof: float | None
    """The degrees of freedom of Student-t returns, or None for Gaussian ones."""

    @property
    @abstractmethod
    def anchor(self) -> Matrix:
        """Return a positive definite (k, k) correlation matrix, toward which a forecast can be shrunk."""

    @abstractmethod
    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Return the model after T further rows of its assets. The stack `out` gets the forecast before each."""

    @abstractmethod
    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the (k, k) covariance of steps 1, 2, ..., each alone and without end.

        The matrices have not yet been checked to be positive definite. Any warnings are appended to `notices`.
        """

    @abstractmethod
    def draw(self, generator: np.random.Generator) -> dict[str, Any]:
        """Return one simulated row of each table that the model reads, by name. `exogenous` is a dictionary."""

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the matrices of `steps` for these rising step numbers alone."""
        return pick(self.steps(notices), wanted)

    def variances_at(self, wanted: Sequence[int]) -> Matrix:
        """Return the (n, k) variances of n rising steps, each alone."""
        return np.array([matrix.diagonal().copy() for matrix in self.steps_at(wanted, [])])

    def one_step_forecasts(self, rows: Panel) -> Iterator[tuple[Panel, Matrix, Self]]:
        """Yield each block of n rows, the (n, m) packed forecasts made before each, and the model after them."""
        model = self
        for part in blocks_of_rows(len(rows), len(rows.assets)):
            stop_if_abandoned()
            block = rows[part]
            model = model.advance(block, forecasts := empty_stack(len(block), len(rows.assets)))
            yield block, forecasts, model

    def one_step_variances(self, rows: Panel) -> Matrix:
        """Return the (T, k) variances that are forecast before each of these rows."""
        return np.concatenate([variances_in(forecasts) for _, forecasts, _ in self.one_step_forecasts(rows)])

    def over_periods(self, total: Covariance, horizon: int) -> Covariance:
        """Return the covariance of the return over `horizon` periods, whose own covariances add up to `total`."""
        return total

    @property
    def factor_model(self) -> "Factor | None":
        """Return the factor model behind the forecasts, if they have a factor form."""
        return None

    def forms_at(self, wanted: Sequence[int], cumulative: bool) -> Iterator[FactorForm]:
        """Yield the factor form of each of these rising steps, or of the sum up to it, given a `factor_model`."""
        raise NotImplementedError

    @property
    def news_filter(self) -> "NewsFilter | None":
        """Return what takes announcements and jumps out of its rows, if anything does."""
        return None

    @property
    def jump_variances(self) -> Vector:
        """Return the (k,) variances that jumps add to each step, and that its paths lack."""
        return np.zeros(len(self.mean))

    def heeding(self, announcements: Announcements | None) -> "Dynamics":
        """Return the same state with another schedule, given a `news_filter`."""
        return self

    def on_ordinary_days(self, rows: Panel) -> tuple["Dynamics", Panel, Vector]:
        """Return the model and some rows without their announcements, and those announcements' standardised moves."""
        return self, rows, np.zeros(0)

    def optimisation_bias(self, of_window: OptimisationBias) -> OptimisationBias:
        """Return the bias of portfolios that are optimised on its forecasts, given that of the window's covariance."""
        return of_window

    def for_paths(self, rows: int) -> tuple["Dynamics", Matrix]:
        """Return the model that simulated paths follow, and the (rows, k) ratios of forecast variances to theirs."""
        return self, np.ones((rows, len(self.mean)))

    def lifted(self, covariance: Matrix, step: int) -> Matrix:
        """Return a matrix of the recursion with the correlations that a forecast of this step has."""
        return covariance


class Layer(Dynamics):
    """A layer adjusts another model's forecasts, and keeps what those describe, their tails and their anchor."""

    model: Dynamics

    @property
    def describes(self) -> Target:  # type: ignore[override]
        """Return what the model describes."""
        return self.model.describes

    @property
    def dof(self) -> float | None:  # type: ignore[override]
        """Return the model's degrees of freedom."""
        return self.model.dof

    @property
    def anchor(self) -> Matrix:
        """Return the model's anchor."""
        return self.model.anchor


@dataclass(frozen=True)
class InSample:
    """What an estimation found about its one-step forecasts, in a window without gaps."""

    variances: Matrix
    """The (T, k) variances."""
    losses: Vector
    """The full likelihood's (T,) losses of the standardised observations."""
    white: Matrix
    """The (T, k) whitened observations, with the assets taken in the order of their names."""


@dataclass(frozen=True)
class Estimated:
    """What an estimator found, from which `complete_fit` builds a `FittedModel`."""

    dynamics: Dynamics
    """The model in its state before the first row."""
    estimates: Sequence[Estimates]
    notices: Sequence[Notice] = ()
    details: dict[str, Any] = field(default_factory=dict)
    """Entries that join the fit's diagnostics."""
    scale: Vector | None = None
    """The (k,) factors that multiply the volatilities of each forecast on its way out."""
    after: Dynamics | None = None
    """The model after the last row, if the estimator has that at hand."""
    wishart: WishartFit | None = None
    """The degrees of freedom of the realized covariance, if the estimator needed them for simulation."""
    in_sample: InSample | None = None
    """What the diagnostics need, if the estimator can spare them a run through the window."""

    def after_rows(self, window: Panel) -> Dynamics:
        """Return the model after the last row of the window that it was estimated on."""
        return self.after or self.dynamics.advance(window)


class Estimator(Protocol):
    """An estimator is a model with its options chosen, ready to be fitted. The catalogue's recipes return these."""

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Estimate the model on all the panel's rows, with what standard errors need only if `inference`."""
        ...


@dataclass(frozen=True)
class Plan:
    """A plan is a model that the data allow, ready to be estimated."""

    spec: dict[str, Any]
    """The spec holds the model's name and all of its options, with the defaults filled in."""
    estimator: Estimator
    notices: list[Notice]
    """The warnings that the checks gave."""
    full_rank: bool
    """Whether the returns were required to have a correlation matrix that is not singular."""
    panel: Panel
    """The rows to estimate on: the active and eligible assets, with each return scaled to one period."""
    tables: tuple[str, ...]
    """The model reads these tables."""
    excluded: tuple[Exclusion, ...]
    bounds_jumps: bool
    """Whether the estimator is to see the rows without their jumps."""
