"""This model has one market factor with moving betas, and residuals whose correlations are fixed in factor form.

Every moving part is an exponential mean that skips gaps, so the model needs no search and carries young assets.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from models_core.arrays import Array, Cube, Matrix, Vector, outer, to_correlation
from models_core.codec import stored
from models_core.correlation.shrinkage import shrunk_correlation
from models_core.errors import Notice
from models_core.gaps import mean_of_seen
from models_core.models.contract import Estimated, Target
from models_core.models.draws import draw_returns
from models_core.optimisation.estimates import sample_mean
from models_core.panel import Panel
from models_core.variance.fading_mean import FadingMean
from models_core.young import PRIOR_ROWS, is_mature, long_run_levels

# The half-lives of each variance's terms, from the quickest to the long-run one, and their weights at one step. With
# each further step, row i of a transition passes on some of term i's weight, until all of it is on the last term.
_MARKET_LIVES, _MARKET_WEIGHTS = (5, 21, 250), np.array([0.45, 0.40, 0.15])
_MARKET_TRANSITION = np.array([[0.935, 0.065, 0], [0, 0.96, 0.04], [0, 0, 1]])
_COMMON_LIVES, _OWN_LIVES, _SPECIFIC_WEIGHTS = (3, 10), (10, 42, 125), np.array([0.5, 0.0, 0.15, 0.25, 0.1])
_SPECIFIC_TRANSITION = np.array(
    [[0.75, 0.25, 0, 0, 0], [0, 0.94, 0, 0, 0.06], [0, 0, 0.96, 0.04, 0], [0, 0, 0, 0.98, 0.02], [0, 0, 0, 0, 1]]
)
_BETA_LIFE = 125
_MOST_COMPONENTS = 60
_CORRELATION_PRIOR_ROWS = 100
"""Residuals' correlations are typically about 0.1, which is also the standard error of one from this many rows."""
_FLOOR = 1e-8
"""No variance falls below this share of the asset's long-run one. A lone asset is the market, and has no residual."""


class FactorForm(NamedTuple):
    """This is the covariance matrix `loadings @ loadings.T + diag(specific_variance)`. The market comes first."""

    loadings: Matrix
    specific_variance: Vector

    def matrix(self) -> Matrix:
        """Return the (k, k) covariance."""
        return self.loadings @ self.loadings.T + np.diag(self.specific_variance)


def _through(means: Sequence[FadingMean], series: Sequence[Matrix]) -> tuple[list[Matrix], tuple[FadingMean, ...]]:
    moved = [mean.through(values) for mean, values in zip(means, series, strict=True)]
    return [path for path, _ in moved], tuple(after for _, after in moved)


def _weighted(weights: Vector, terms: Sequence[Array]) -> Array:
    return np.maximum(sum(weight * term for weight, term in zip(weights, terms, strict=True)), _FLOOR)


def _specific_terms(common: Sequence[Array], own: Sequence[Array]) -> list[Array]:
    return [*(own[-1] * level for level in common), *own]


class _Path(NamedTuple):
    """These were known before each of T rows, but for the residuals, which each row brought."""

    market_variance: Matrix
    betas: Matrix
    specific_variances: Matrix
    residuals: Matrix


@stored("factor_state")
@dataclass(frozen=True)
class FactorState:
    """These are the exponential means of the model, which run on returns divided by their long-run volatility."""

    market: tuple[FadingMean, ...]
    """These are of the market's square. In the two quick ones a fall counts three times as much as a rise."""
    exposure: tuple[FadingMean, ...]
    """A beta is the ratio of these two: of w r m and of w m^2, where w makes wild days count less."""
    own: tuple[FadingMean, ...]
    """These are of each asset's squared residual."""
    common: tuple[FadingMean, ...]
    """These are of how high all the squared residuals stood, as a multiple of their long-run means."""

    @classmethod
    def starting_at(cls, returns: Matrix) -> Self:
        """Return the state before a window: a beta of one, and the window's market and residual variances.

        A young asset starts from the median residual variance of the mature ones. Residuals have heavy tails, so
        that prior counts double.
        """
        market, ones = mean_of_seen(returns, axis=1)[:, None], np.ones(returns.shape[1])
        mature, market_variance = is_mature((~np.isnan(returns)).sum(axis=0)), mean_of_seen(market**2)
        specific = mean_of_seen((returns - market) ** 2)
        specific = np.where(mature, specific, np.median(specific[mature]))
        return cls(
            market=tuple(FadingMean.starting_at(life, market_variance, PRIOR_ROWS) for life in _MARKET_LIVES),
            exposure=(FadingMean.starting_at(_BETA_LIFE, ones, PRIOR_ROWS),) * 2,
            own=tuple(FadingMean.starting_at(life, specific, 2 * PRIOR_ROWS) for life in _OWN_LIVES),
            common=tuple(FadingMean.starting_at(life, ones[:1], PRIOR_ROWS) for life in _COMMON_LIVES),
        )

    def through(self, returns: Matrix) -> tuple[_Path, "FactorState"]:
        """Return what was known before each of these (T, k) returns, and the state after the last."""
        market = mean_of_seen(returns, axis=1)[:, None]
        tilted = np.where(market < 0, 1.5, 0.5) * market**2
        terms, market_after = _through(self.market, (tilted, tilted, market**2))
        market_variance = _weighted(_MARKET_WEIGHTS, terms)
        weighted = market / np.maximum(market_variance, market**2 / 9)
        exposure = weighted * returns, np.where(np.isnan(returns), np.nan, weighted * market)
        (above, below), exposure_after = _through(self.exposure, exposure)
        betas = above / np.maximum(below, _FLOOR)
        residuals = returns - betas * market
        own, own_after = _through(self.own, [residuals**2] * len(self.own))
        surprise = mean_of_seen(np.minimum(residuals**2 / np.maximum(own[-1], _FLOOR), 25), axis=1)[:, None]
        common, common_after = _through(self.common, [surprise] * len(self.common))
        specific = _weighted(_SPECIFIC_WEIGHTS, _specific_terms(common, own))
        path = _Path(market_variance, betas, specific, residuals)
        return path, FactorState(market_after, exposure_after, own_after, common_after)


@stored("factor")
@dataclass(frozen=True)
class Factor:
    """This model forecasts H = h_m beta beta' + D R D.

    The market is the mean of the returns that were seen, each divided by its long-run volatility in `scale`, so that a
    bond counts as much as a stock. h_m is its variance, D holds the residuals' volatilities, and their correlation R is
    `components @ components.T` off the diagonal.
    """

    mean: Vector
    scale: Vector
    components: Matrix
    state: FactorState

    @property
    def describes(self) -> Target:
        """Return `returns`."""
        return "returns"

    @property
    def dof(self) -> float | None:
        """Return None, since the returns are Gaussian."""
        return None

    @property
    def anchor(self) -> Matrix:
        """Return the correlations of the next step, moved a little toward the identity to be surely definite."""
        return 0.99 * to_correlation(next(self.forms()).matrix()) + 0.01 * np.eye(len(self.scale))

    def _form(self, market_variance: Vector, betas: Vector, specific: Vector) -> FactorForm:
        loadings = np.column_stack([np.sqrt(market_variance) * betas, np.sqrt(specific)[:, None] * self.components])
        alone = specific * (1 - (self.components**2).sum(axis=1))
        return FactorForm(loadings * self.scale[:, None], alone * self.scale**2)

    def _through(self, rows: Panel) -> tuple[_Path, FactorState]:
        return self.state.through(np.ascontiguousarray((rows.returns - self.mean) / self.scale))

    def advance(self, rows: Panel, out: Cube | None = None) -> Self:
        """Move every exponential mean through the rows. An asset's own means stand still through its gaps."""
        path, state = self._through(rows)
        if out is not None:
            correlation = self.components @ self.components.T
            np.fill_diagonal(correlation, 1.0)
            out[:] = outer(np.sqrt(path.market_variance) * path.betas * self.scale)
            out += correlation * outer(np.sqrt(path.specific_variances) * self.scale)
        return replace(self, state=state)

    def one_step_variances(self, rows: Panel) -> Matrix:
        """Return the (T, k) variances that are forecast before each of these rows."""
        path, _ = self._through(rows)
        return (path.market_variance * path.betas**2 + path.specific_variances) * self.scale**2

    def one_step_forms(self, rows: Panel) -> Iterator[FactorForm]:
        """Yield the forecast that is made before each of these rows, in factor form."""
        path, _ = self._through(rows)
        return map(self._form, path.market_variance, path.betas, path.specific_variances)

    def forms(self, wanted: Iterable[int] | None = None) -> Iterator[FactorForm]:
        """Yield the covariance of these steps, or of all, in factor form. The betas stay, and the variances revert."""
        market, (above, below), own, common = ([mean.value for mean in means] for means in vars(self.state).values())
        betas, specific = above / np.maximum(below, _FLOOR), _specific_terms(common, own)
        for step in count(1) if wanted is None else wanted:
            market_weights = _MARKET_WEIGHTS @ np.linalg.matrix_power(_MARKET_TRANSITION, step - 1)
            specific_weights = _SPECIFIC_WEIGHTS @ np.linalg.matrix_power(_SPECIFIC_TRANSITION, step - 1)
            yield self._form(_weighted(market_weights, market), betas, _weighted(specific_weights, specific))

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield each step's whole matrix."""
        return (form.matrix() for form in self.forms())

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the whole matrices of these steps alone."""
        return (form.matrix() for form in self.forms(wanted))

    def draw(self, generator: np.random.Generator) -> dict[str, Array]:
        """Draw Gaussian returns with the next step's covariance."""
        return {"returns": draw_returns(generator, self.mean, next(self.steps([])), None, self.anchor)}


def _leading_components(standardised: Matrix) -> Matrix:
    """Return C, (k, up to 60), such that C C' is the shrunk correlation off the diagonal, but for what is left out.

    A gap counts as 0, which draws a young asset's correlations with the old ones toward zero. Two young assets share
    their few rows, so each asset's correlations are also shrunk by its count of values.
    Each eigenvalue keeps only its excess over the mean of those left out. Up to 61 assets, that loses nothing.
    """
    k = standardised.shape[1]
    if k == 1:
        return np.zeros((1, 0))
    counts = (~np.isnan(standardised)).sum(axis=0)
    trust = counts / (counts + _CORRELATION_PRIOR_ROWS)
    correlation = shrunk_correlation(np.nan_to_num(standardised)) * outer(np.sqrt(trust / trust.max()))
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    dropped = max(k - _MOST_COMPONENTS, 1)
    components = vectors[:, dropped:] * np.sqrt(np.maximum(values[dropped:] - values[:dropped].mean(), 0.0))
    return components[:, ::-1] * np.sqrt(1 - 1e-6)


@dataclass(frozen=True)
class FactorRecipe:
    """This estimator finds the means, the long-run volatilities and the residuals' correlation. The rest is fixed."""

    constant_mean: bool

    def estimate(self, panel: Panel, inference: bool) -> Estimated:
        """Run the exponential means through the window, and shrink the correlation of the clipped residuals."""
        estimates = [sample_mean(panel.returns, panel.assets, inference)] if self.constant_mean else []
        mean = estimates[0].values if estimates else np.zeros(len(panel.assets))
        scale = np.sqrt(long_run_levels((panel.returns - mean) ** 2))
        returns = np.ascontiguousarray((panel.returns - mean) / scale)
        start = FactorState.starting_at(returns)
        path, after = start.through(returns)
        standardised = np.clip(path.residuals / np.sqrt(path.specific_variances), -4, 4)
        model = Factor(mean, scale, _leading_components(standardised), start)
        return Estimated(model, estimates, after=replace(model, state=after))
