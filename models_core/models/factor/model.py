"""The factor model's dynamics."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Self

import numpy as np
from scipy.linalg import lapack

from models_core.data.panel import Panel
from models_core.models.contract import Dynamics
from models_core.models.draws import draw_in_factor_form
from models_core.models.factor.state import FactorPath, FactorState
from models_core.models.factor.sums import ScalesAt, summed_forms
from models_core.numerics.arrays import Array, Cube, Matrix, Vector, pack, to_correlation
from models_core.numerics.covariance import FactorForm
from models_core.numerics.stacks import add_rescaled, rescale
from models_core.utils.codec import stored
from models_core.utils.errors import Notice
from models_core.utils.interrupts import stop_if_abandoned

WIDE_FROM = 500
"""From this many assets on, `auto` is the factor model alone, and nothing of assets by assets is made unasked."""


@stored("factor")
@dataclass(frozen=True)
class Factor(Dynamics):
    """The model forecasts H = h_m beta beta' + D R D.

    The market is the mean of the returns that were seen, each divided by its long-run volatility in `scale`, so that a
    bond counts as much as a stock. h_m is its variance, D holds the residuals' volatilities, and their correlation R is
    `components @ components.T` off the diagonal.
    """

    mean: Vector
    scale: Vector
    components: Matrix
    state: FactorState

    describes = "returns"
    dof = None

    @property
    def factor_model(self) -> "Factor":
        """Return the model itself."""
        return self

    @property
    def anchor(self) -> Matrix:
        """Return the correlations of the next step, moved a little toward the identity to be surely definite."""
        return 0.99 * to_correlation(next(self.forms()).matrix()) + 0.01 * np.eye(len(self.scale))

    @cached_property
    def unshared(self) -> Vector:
        """Return the (k,) share of each residual's variance that the components leave."""
        return 1 - np.vecdot(self.components, self.components)

    @property
    def _correlation(self) -> Vector:
        """Return R, packed."""
        correlation = self.components @ self.components.T
        np.fill_diagonal(correlation, 1.0)
        return pack(correlation)

    def through(self, rows: Panel, keep_path: bool = True) -> tuple[FactorPath, Self]:
        """Return what was known before each of these rows, in units of `scale`, and the model after them."""
        returns = np.subtract(rows.returns, self.mean, order="C")
        ranges = rows.ranges if "ranges" in rows.tables else None
        path, state = self.state.through(np.divide(returns, self.scale, out=returns), ranges, keep_path)
        return path, replace(self, state=state)

    def advance(self, rows: Panel, out: Matrix | None = None) -> Self:
        """Move every exponential mean through the rows. An asset's own means stand still through its gaps."""
        path, after = self.through(rows, out is not None)
        if out is not None:
            out[:] = self._correlation
            rescale(out, np.sqrt(path.specific_variances) * self.scale)
            add_rescaled(out, np.ones(out.shape[1]), np.sqrt(path.market_variance) * path.betas * self.scale)
        return after

    def one_step_variances(self, rows: Panel) -> Matrix:
        """Return the (T, k) variances that are forecast before each of these rows."""
        return self.variances_along(self.through(rows)[0])

    def variances_along(self, path: FactorPath) -> Matrix:
        """Return the (T, k) variances that a path forecasts."""
        return (path.market_variance * path.betas**2 + path.specific_variances) * self.scale**2

    def variances_at(self, wanted: Sequence[int]) -> Matrix:
        """Return the (n, k) variances of n steps."""
        market, specific = self.state.variances_at(wanted)
        return (market[:, None] * self.state.betas**2 + specific) * self.scale**2

    def forms(self, wanted: Iterable[int] | None = None) -> Iterator[FactorForm]:
        """Yield the covariance of these steps, or of all, with the market as the first factor."""
        exposures = self.state.betas * self.scale
        for step in count(1) if wanted is None else wanted:
            (market,), (specific,) = self.state.variances_at([step])
            specific = specific * self.scale**2
            loadings = np.column_stack([np.sqrt(market) * exposures, np.sqrt(specific)[:, None] * self.components])
            yield FactorForm(loadings, specific * self.unshared)

    def forms_at(
        self, wanted: Sequence[int], cumulative: bool, scales_at: ScalesAt = np.ones_like
    ) -> Iterator[FactorForm]:
        """Yield the covariance of each of these steps, or of the return up to it, with each step times its scale."""
        if cumulative:
            yield from summed_forms(self, wanted, scales_at)
            return
        for scale, form in zip(scales_at(np.array(wanted)), self.forms(wanted), strict=True):
            stop_if_abandoned()
            yield form if scale == 1 else form.scaled(scale)

    def steps(self, notices: list[Notice]) -> Iterator[Matrix]:
        """Yield each step's whole matrix."""
        return (form.matrix() for form in self.forms())

    def steps_at(self, wanted: Sequence[int], notices: list[Notice]) -> Iterator[Matrix]:
        """Yield the whole matrices of these steps alone."""
        return (form.matrix() for form in self.forms(wanted))

    def draw(self, generator: np.random.Generator) -> dict[str, Array]:
        """Draw Gaussian returns with the next step's covariance."""
        return {"returns": draw_in_factor_form(generator, self.mean, next(self.forms()), None)}


def one_step_products(model: Factor, path: FactorPath, residuals: Matrix) -> tuple[Cube, Vector]:
    """Return each row's X' H^-1 X, (T, 2, 2), and the sum of its H, among its seen assets. A blank row has NaN.

    H is the row's one-step forecast in `path`, and the two columns of X are the row's `residuals` and ones. In units of
    the residuals' volatilities, H is a fixed correlation R plus the market's outer product. So R^-1 comes from
    Woodbury's identity, whose core changes only with the gaps, and the market from Sherman and Morrison's.
    """
    components, unshared = model.components, model.unshared
    weighted, identity = components / np.sqrt(unshared)[:, None], np.eye(components.shape[1])
    whole = identity + weighted.T @ weighted
    found, totals = np.full((len(residuals), 2, 2), np.nan), np.full(len(residuals), np.nan)
    for row, missing in enumerate(np.isnan(residuals)):
        stop_if_abandoned()
        if missing.all():
            continue
        few = 2 * missing.sum() < len(missing)
        part = weighted[missing if few else ~missing]
        core = whole - part.T @ part if few else identity + part.T @ part
        specific = np.sqrt(path.specific_variances[row])
        market, volatility = np.sqrt(path.market_variance[row]) * path.betas[row] / specific, specific * model.scale
        sides = np.array([residuals[row] / volatility, 1 / volatility, market, volatility * unshared])
        sides[:, missing] = 0.0
        divided = sides / unshared
        exposures = divided @ components
        solved = lapack.dposv(core, exposures[:3].T)[1] if core.size else exposures[:3].T
        products = sides[:3] @ divided[:3].T - exposures[:3] @ solved
        found[row] = products[:2, :2] - np.outer(products[:2, 2], products[:2, 2]) / (1 + products[2, 2])
        totals[row] = (market @ divided[3]) ** 2 + exposures[3] @ exposures[3] + sides[3] @ divided[3]
    return found, totals
