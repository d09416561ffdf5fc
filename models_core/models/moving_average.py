"""Models that average outer products. Nothing is estimated but the mean, and every step has the same forecast."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Self

import numpy as np

from models_core.data.panel import Panel
from models_core.models.contract import Dynamics, Estimated
from models_core.models.correlation.equation import MatrixEquation
from models_core.models.correlation.layout import Inputs
from models_core.models.correlation.ragged import ragged_covariance
from models_core.models.correlation.shrinkage import shrunk_correlation
from models_core.models.draws import draw_returns
from models_core.models.drivers import Driver
from models_core.models.optimisation.estimates import sample_mean
from models_core.models.optimisation_bias import OptimisationBias
from models_core.models.young import shrunk_levels
from models_core.numerics.arrays import (
    Array,
    Matrix,
    Vector,
    diagonal,
    outer,
    pack,
    second_moment,
    to_correlation,
    triangle,
    unpack,
)
from models_core.numerics.gaps import ConditionalRows
from models_core.utils.codec import stored
from models_core.utils.errors import InputError, Notice


@dataclass(frozen=True)
class _Average(Dynamics):
    mean: Vector
    start: Matrix
    """The window's covariance, which stands in for the rows before it."""

    describes = "returns"
    dof = None

    @property
    def anchor(self) -> Matrix:
        """Return the window's correlation matrix."""
        return to_correlation(self.start)

    @abstractmethod
    def _current(self) -> Matrix: ...

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the current average for every step."""
        return repeat(self._current())

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the current average for each of these steps."""
        return repeat(self._current(), len(wanted))

    def draw(self, generator: np.random.Generator) -> dict[str, Array]:
        """Draw Gaussian returns whose covariance is the current average."""
        return {"returns": draw_returns(generator, self.mean, self._current(), None, self.anchor)}


@stored("fixed_average")
@dataclass(frozen=True)
class FixedAverage(_Average):
    """The model always forecasts `start`, the window's shrunk covariance, until it is fitted again."""

    def _current(self) -> Matrix:
        return self.start

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Return the model as it is, since new rows do not move it."""
        if out is not None:
            out[:] = pack(self.start)
        return self


@stored("equal_average")
@dataclass(frozen=True)
class EqualAverage(_Average):
    """The model forecasts the mean of the last `span` outer products. `start` stands in for any not yet seen."""

    span: int
    recent: Matrix
    """The last `span` residuals, or as many as there have been."""

    def _current(self) -> Matrix:
        total = self.recent.T @ self.recent
        if np.isnan(total).any():
            recent = ConditionalRows(self.recent, self.start)
            total = recent.means.T @ recent.means + recent.total_covariance()
        total += (self.span - len(self.recent)) * self.start
        return (total + total.T) / (2 * self.span)

    def optimisation_bias(self, of_window: OptimisationBias) -> OptimisationBias:
        """Return that of a plain mean of `span` rows."""
        return replace(of_window, rows=self.span)

    def _products(self, residuals: Matrix) -> Matrix:
        """Return each row's packed outer product or, with gaps, its expectation under the window's covariance."""
        if not np.isnan(residuals).any():
            return pack(outer(residuals))
        return ConditionalRows(residuals, self.start).products(*triangle(len(self.mean)))

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Slide the span over these rows."""
        history = np.concatenate([self.recent, rows.returns - self.mean])
        if out is not None:
            arriving = np.arange(len(self.recent), len(history) - 1)
            leaving = np.where(
                (arriving >= self.span)[:, None],
                self._products(history[np.maximum(arriving - self.span, 0)]),
                pack(self.start),
            )
            out[0] = pack(self._current())
            out[1:] = out[0] + np.cumsum(self._products(history[arriving]) - leaving, axis=0) / self.span
        return replace(self, recent=history[-self.span :].copy())


@stored("exponential_average")
@dataclass(frozen=True)
class ExponentialAverage(_Average):
    """The model forecasts H[t+1] = decay H[t] + (1 - decay) e[t] e[t]' for residuals e, from H[0] = `start`."""

    equation: MatrixEquation

    def _current(self) -> Matrix:
        return unpack(self.equation.target + self.equation.levels[0])

    def optimisation_bias(self, of_window: OptimisationBias) -> OptimisationBias:
        """Return that of an exponential mean, which counts as 2 / (1 - decay) rows."""
        return OptimisationBias(2 / (1 - float(self.equation.b[0, 0])), "exponential")

    def _steadied(self, covariance: Matrix, seen: int) -> Matrix:
        """Move the correlations toward the window's before a missing return is predicted from the others.

        The average holds few rows, so its own slopes on many assets would be mostly noise.
        """
        decay = self.equation.b[0, 0]
        weight = seen / (seen + (1 + decay) / (1 - decay))
        return (1 - weight) * covariance + weight * self.anchor * outer(np.sqrt(diagonal(covariance)))

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Run the matrix equation through the residuals of these rows."""
        return replace(self, equation=self.equation.advance(Inputs(rows.returns - self.mean), out, self._steadied))


@dataclass(frozen=True)
class MovingAverage:
    """The estimator sets up a moving average of outer products.

    With `shrink`, it is the window's covariance with nonlinearly shrunk correlations, held fixed. Otherwise it is
    exponential if it has a `decay`, and else equal, over `span` rows or as many as the window has.
    """

    constant_mean: bool
    span: int | None = None
    decay: float | None = None
    shrink: bool = False

    def check(self, panel: Panel) -> None:
        """Refuse options that do not suit the panel.

        Raises:
            InputError: `shrink` comes with a `span` or with fewer than 20 rows, or `span` does not exceed the number of
                assets, or it exceeds the number of rows.
        """
        k = len(panel.assets)
        if self.shrink and (self.span is not None or len(panel) < 20):
            raise InputError("invalid_option", "'shrink' takes the whole window, of 20 rows or more, and no 'span'.")
        if self.span is not None and not k < self.span <= len(panel):
            raise InputError(
                "invalid_span",
                f"span is {self.span}, but must exceed the {k} assets and not the {len(panel)} rows.",
            )

    def _window_covariance(self, residuals: Matrix, assets: Sequence[str]) -> Matrix:
        if (missing := np.isnan(residuals)).any():
            covariance = ragged_covariance(residuals, assets, self.shrink)
            variances = shrunk_levels(diagonal(covariance), (~missing).sum(axis=0))
            return to_correlation(covariance) * outer(np.sqrt(variances))
        if self.shrink:
            return shrunk_correlation(residuals) * outer(np.sqrt((residuals**2).mean(axis=0)))
        return second_moment(residuals)

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Take the sample mean if one is wanted, and start the average from the window's covariance."""
        k = len(panel.assets)
        estimates = [sample_mean(panel.returns, panel.assets, inference)] if self.constant_mean else []
        mean = estimates[0].values if estimates else np.zeros(k)
        residuals, complete = panel.returns - mean, panel.seen("returns").all()
        start = self._window_covariance(residuals, panel.assets)
        if self.shrink:
            return Estimated(FixedAverage(mean, start), estimates)
        if self.decay is None:
            return Estimated(EqualAverage(mean, start, self.span or len(panel), np.empty((0, k))), estimates)
        # A zero target keeps a quiet spell's small variances exact, where a difference from the start would not.
        zero = np.zeros((1, k * (k + 1) // 2))
        equation = MatrixEquation(
            source="returns",
            drivers=(Driver("alpha", "returns"),),
            n_assets=k,
            normalise=False,
            target=zero[0],
            means=zero,
            a=np.array([[1 - self.decay]]),
            b=np.array([[self.decay]]),
            shares=np.ones((1, 1)),
            levels=pack(start)[None],
            recent=zero[:0],
        )
        after = ExponentialAverage(mean, start, equation.fast_forward(Inputs(residuals))) if complete else None
        return Estimated(ExponentialAverage(mean, start, equation), estimates, after=after)
