"""The layer takes announcements and jumps out of the rows that its model sees, and adds their variance back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from models_core.data.announcements import Announcements
from models_core.data.panel import Panel
from models_core.models.contract import Dynamics, Estimated, Estimator, Layer
from models_core.models.factor import Factor
from models_core.models.news.filter import NewsFilter
from models_core.models.optimisation_bias import OptimisationBias
from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.covariance import Covariance, DenseCovariance, FactorForm
from models_core.numerics.stacks import diagonal_places
from models_core.utils.codec import stored
from models_core.utils.errors import Notice

_ALONE = 1 / 3
"""An asset's jumps are all its own if the other assets leave this share of its own moves unexplained."""


@stored("own_news")
@dataclass(frozen=True)
class OwnNews(Layer):
    """A model of ordinary days, with each asset's news as a variance of its own.

    Its steps hold the jumps, which may come on any day. A forecast adds the announcements, since only it has dates.
    """

    model: Dynamics
    news: NewsFilter
    mean: Vector
    unshared: Vector | float = 1.0
    """The share of each asset's jumps that is added. Two classes of one stock jump together, so their spread stays."""

    @property
    def factor_model(self) -> Factor | None:
        """Return the model's factor model."""
        return self.model.factor_model

    @property
    def news_filter(self) -> NewsFilter:
        """Return what tells news from ordinary moves."""
        return self.news

    @cached_property
    def jump_variances(self) -> Vector:
        """Return the (k,) variances that jumps add to each step."""
        return self.unshared * self.news.expected("returns")[1] if self.news.bounded else np.zeros(len(self.mean))

    def heeding(self, announcements: Announcements | None) -> Self:
        """Return the same state with another schedule."""
        return replace(self, news=replace(self.news, announcements=announcements))

    def on_ordinary_days(self, rows: Panel) -> tuple[Dynamics, Panel, Vector]:
        """Take the announcements out of the rows, and leave the jumps in."""
        if not self.news.announcements or "returns" not in self.news.tables.keys() & set(rows.tables):
            return self, rows, np.zeros(0)
        (calm, variances, _), _ = replace(self.news, bounded=False).through(rows, "returns")
        cells = variances > 0
        return self.heeding(None), calm, (rows.returns[cells] - calm.returns[cells]) / np.sqrt(variances[cells])

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Advance the model through the rows without their news. The forecasts in `out` have that of their row."""
        calmed, news = self.news.through(rows, None if out is None else self.describes)
        model = self.model.advance(calmed.rows, out)
        if out is not None:
            out[:, diagonal_places(out.shape[1])] += calmed.announced + self.unshared * calmed.jumps
        return replace(self, model=model, news=news)

    def one_step_variances(self, rows: Panel) -> Matrix:
        """Return the variances that are forecast before each row, with its news."""
        calmed, _ = self.news.through(rows, self.describes)
        return self.model.one_step_variances(calmed.rows) + calmed.announced + self.unshared * calmed.jumps

    def _with_jumps(self, matrices: Iterator[Matrix]) -> Iterator[Matrix]:
        return (matrix + np.diag(self.jump_variances) for matrix in matrices) if self.news.bounded else matrices

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the model's steps, with the jumps."""
        return self._with_jumps(self.model.steps(notices))

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield these steps alone."""
        return self._with_jumps(self.model.steps_at(wanted, notices))

    def variances_at(self, wanted: Sequence[int]) -> Matrix:
        """Return the variances of these steps."""
        return self.model.variances_at(wanted) + self.jump_variances

    def forms_at(self, wanted: Sequence[int], cumulative: bool) -> Iterator[FactorForm]:
        """Yield the model's forms, with the jumps of their steps."""
        for step, form in zip(wanted, self.model.forms_at(wanted, cumulative), strict=True):
            yield form.plus_diagonal(self.jump_variances * (step if cumulative else 1))

    def over_periods(self, total: Covariance, horizon: int) -> Covariance:
        """Return the model's."""
        return self.model.over_periods(total, horizon)

    def optimisation_bias(self, of_window: OptimisationBias) -> OptimisationBias:
        """Return the model's."""
        return self.model.optimisation_bias(of_window)

    def for_paths(self, rows: int) -> tuple[Dynamics, Matrix]:
        """Let paths follow the model of ordinary days. The news is drawn apart from it."""
        return self.model.for_paths(rows)

    def draw(self, generator: np.random.Generator) -> dict[str, Any]:
        """Draw an ordinary day."""
        return self.model.draw(generator)


def _unshared(model: Dynamics, own_variances: Vector) -> Vector:
    forecast = next(model.forms_at([1], False)) if model.factor_model else DenseCovariance(next(model.steps([])))
    return np.clip(1 / (_ALONE * own_variances * forecast.precisions()), 0.0, 1.0)


@dataclass(frozen=True)
class WithOwnNews:
    """The estimator fits another to the window without its announcements and, if `bounded`, without its jumps."""

    inner: Estimator
    bounded: bool

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Estimate the inner model, and put the layer around it. The mean return holds the news too."""
        calmed, news = (start := NewsFilter.before(panel, self.bounded)).through(panel)
        found = self.inner.estimate(calmed.rows, inference)
        mean, after = found.dynamics.mean, found.after_rows(calmed.rows)
        if mean.any():
            mean = mean + np.nansum(panel.returns - calmed.rows.returns, axis=0) / len(panel)
        unshared = _unshared(after, news.tables["returns"].variances) if self.bounded else 1.0
        before, after = OwnNews(found.dynamics, start, mean, unshared), OwnNews(after, news, mean, unshared)
        return replace(found, dynamics=before, after=after, in_sample=None)
