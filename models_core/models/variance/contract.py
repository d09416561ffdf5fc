"""What a whole model asks of a variance component."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self

import numpy as np

from models_core.data.panel import Panel
from models_core.models.draws import draw_realized
from models_core.models.drivers import Driver
from models_core.models.optimisation.estimates import Estimates
from models_core.numerics.arrays import Array, Cube, Mask, Matrix, Vector
from models_core.numerics.horizons import pick
from models_core.utils.errors import Notice


class Variance(ABC):
    """A variance component holds fixed parameters for k assets, and their state after some row."""

    drivers: tuple[Driver, ...]
    """The observed terms that move it."""

    @abstractmethod
    def advance(self, rows: Panel, mean: Vector) -> tuple[Matrix, Self]:
        """Run the component through T further rows, whose returns have the (k,) `mean`.

        Returns:
            The (T, k) variances forecast before each row, and the component after the last row.
        """

    @abstractmethod
    def steps(self, realized: Iterator[Vector], notices: list[Notice]) -> Iterator[Vector]:
        """Yield the (k,) variance forecasts for steps 1, 2, ..., without end.

        Args:
            realized: The forecasts of the realized variances for the same steps, read only if they drive this one.
            notices: A list to which any warnings are appended.
        """

    def steps_at(self, wanted: Sequence[int], realized: Iterator[Vector], notices: list[Notice]) -> Iterator[Vector]:
        """Yield the forecasts of these rising steps alone."""
        return pick(self.steps(realized, notices), wanted)

    def draw_realized(
        self, generator: np.random.Generator, covariance: Matrix, count: int, anchor: Matrix
    ) -> dict[str, Array]:
        """Draw the realized measures that move it, from `count` intraday returns with this covariance."""
        return draw_realized(generator, covariance, count, anchor)

    def draw_beside_returns(self, generator: np.random.Generator, covariance: Matrix) -> dict[str, Array]:
        """Draw any other table that moves it, beside returns with this covariance."""
        return {}

    def forecasts_over_paths(self, steps: int) -> Matrix | float:
        """Return the (steps, k) ratios of its forecasts to the means of its own simulated paths."""
        return 1.0


@dataclass(frozen=True)
class Sensitivity:
    """A sensitivity says how each asset's estimation error reaches its residuals.

    The cubes are (k, parameters, days).
    """

    log_slopes: Cube
    """The slopes d log h[t] / d theta."""
    influence: Cube
    """Each day's term in the error of theta."""
    mean_influence: Matrix | None
    """The (k, days) terms that make the means' errors, in the panel's units. They are None if no mean is estimated."""

    def effect(self, by_log_variance: Matrix, by_mean: Vector) -> Vector:
        """Return each day's effect, through the error in the variances' estimates, on the loss of a later step.

        Args:
            by_log_variance: The (k, days) slopes of that loss in the logarithms of the fitted variances.
            by_mean: Its (k,) slopes in the means.

        Returns:
            The (days,) effects, which the later step adds to its daily losses before it takes their scores.
        """
        by_theta = self.log_slopes @ by_log_variance[..., None]
        effect = by_theta.ravel() @ self.influence.reshape(by_theta.size, -1)
        return effect if self.mean_influence is None else effect + by_mean @ self.mean_influence


@dataclass(frozen=True)
class VarianceFit:
    """The result of estimating a variance component: the first of a model's two steps."""

    variance: Variance
    """The component in its state before the first row."""
    mean: Vector
    """The (k,) mean of the returns, or zeros if it is not estimated."""
    estimates: list[Estimates]
    sensitivity: Sensitivity | None
    """None without inference."""
    notices: tuple[Notice, ...] = ()


class VarianceEstimator(Protocol):
    """A variance estimator is the first of two steps. `VarianceRecipe` and `HarRecipe` are such estimators."""

    asset_axes: ClassVar[Mapping[str, int]]
    """For each field of the estimated equation that differs by asset, this is the axis that holds the assets."""

    @property
    def tables(self) -> tuple[str, ...]:
        """Return the names of the panel's tables that the equation reads."""

    def estimate(self, panel: Panel, inference: bool) -> VarianceFit:
        """Estimate every asset's equation on complete rows, with what standard errors need only if `inference`."""

    def borrow(self, fit: VarianceFit, panel: Panel, mature: Mask) -> VarianceFit:
        """Return equations for the young assets, with the typical dynamics in the `fit` of the `mature` ones."""
