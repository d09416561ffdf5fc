"""What a whole model asks of a variance component."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from models_core.arrays import Matrix, Vector
from models_core.errors import Notice
from models_core.optimisation.estimates import Estimates
from models_core.panel import Panel


class Variance(Protocol):
    """Fixed parameters for k assets, and their state after some row."""

    def advance(self, rows: Panel, mean: Vector) -> tuple[Matrix, Self]:
        """The (T, k) variances forecast before each row, and the component after the last."""

    def steps(self, realized: Iterator[Vector], notices: list[Notice]) -> Iterator[Vector]:
        """Forecasts for steps 1, 2, ... `realized` gives those of the realized variances, if they drive this one."""


@dataclass(frozen=True)
class Sensitivity:
    """How one asset's estimation error reaches its residuals. The matrices are (parameters, days)."""

    log_slopes: Matrix
    """d log h[t] / d theta."""
    influence: Matrix
    mean_influence: Vector | None


@dataclass(frozen=True)
class VarianceFit:
    variance: Variance
    """Before the first row."""
    mean: Vector
    estimates: list[Estimates]
    sensitivities: list[Sensitivity]
    """Empty without inference."""
    notices: tuple[Notice, ...] = ()

    def first_step_effect(self, by_log_variance: Matrix, by_mean: Vector) -> Vector:
        """Each day's effect, through these estimates, on a loss with these slopes: (k, days) and (k,)."""
        effect = np.zeros(by_log_variance.shape[1])
        for part, slope, drift in zip(self.sensitivities, by_log_variance, by_mean, strict=True):
            effect += (part.log_slopes @ slope) @ part.influence
            if part.mean_influence is not None:
                effect += drift * part.mean_influence
        return effect
