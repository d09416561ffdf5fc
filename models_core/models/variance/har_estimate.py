"""The HAR family is estimated by least squares, one asset at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import scipy

from models_core.data.panel import Panel
from models_core.models.drivers import HAR, persistence
from models_core.models.optimisation.estimates import Estimates, Name
from models_core.models.variance.contract import Sensitivity, VarianceFit
from models_core.models.variance.har import ERROR_TABLES, MONTH, Correction, HarEquation, combine
from models_core.models.young import long_run_levels
from models_core.numerics.arrays import Cube, Mask, Matrix, Vector
from models_core.utils.errors import Notice

_NAMES = ("omega", *(driver.name for driver in HAR), "alpha_error")
_MEANS = slice(1, 1 + len(HAR))


def _least_squares(regressors: Cube, target: Matrix, positive: bool) -> tuple[Matrix, Cube, Matrix]:
    """Regress each asset, and return the weights (n, k), their influence (k, n, T) and the residuals (T, k).

    If `positive`, a mean whose weight is held at zero is left out of its asset's regression. The influence is that
    of leaving a day out (HC3), since a few wild days hold most of the leverage, and pull the fit toward themselves.
    """
    design = regressors.transpose(2, 0, 1).copy()
    lower = np.full(len(regressors), -np.inf)
    lower[_MEANS] = 0.0
    for own, series in zip(design, target.T, strict=True) if positive else ():
        own[scipy.optimize.lsq_linear(own.T, series, (lower, np.inf), "bvls").active_mask != 0] = 0.0
    projector = np.linalg.pinv(design @ design.transpose(0, 2, 1), rcond=1e-13, hermitian=True) @ design
    projector[~design.any(axis=2)] = 0.0
    weights = (projector @ target.T[:, :, None])[..., 0].T
    residuals = target - combine(weights, regressors)
    leverage = np.minimum(np.einsum("knt,knt->kt", design, projector), 0.99)
    return weights, projector * (residuals.T / (1 - leverage))[:, None], residuals


@dataclass(frozen=True)
class HarRecipe:
    """A HAR recipe describes a `HarEquation` that is yet to be estimated."""

    correction: Correction | None = None
    logs: bool = False
    positive: bool = False
    """Whether the weights of the day, the week and the month are kept from falling below zero."""

    asset_axes: ClassVar[Mapping[str, int]] = {
        "size": 0,
        "weights": 1,
        "plain": 1,
        "smearing": 1,
        "limits": 1,
        "recent": 1,
        "error": 0,
        "error_ratio": 0,
        "scatter": 0,
    }

    @property
    def tables(self) -> tuple[str, ...]:
        """Return the realized covariance's name, and that of any table that corrects the daily weight."""
        errors = ERROR_TABLES.get(self.correction or "")
        return ("realized_covariance", errors) if errors else ("realized_covariance",)

    def _estimates(self, asset: str, weights: Vector, size: float, influence: Matrix | None) -> Estimates:
        units = np.array([1.0] * 5 if self.logs else [size, 1, 1, 1, 1 / size])[: len(weights)]
        names: list[Name] = [("realized_variance", asset, name) for name in _NAMES[: len(weights)]]
        known = None if influence is None else influence * units[:, None]
        return Estimates(names, weights * units, known, self.positive & (weights == 0))

    def borrow(self, fit: VarianceFit, panel: Panel, mature: Mask) -> VarianceFit:
        """Give each young asset the mean of the mature ones' equations, which are in units of each asset's own level.

        The equations are linear in their weights, so their mean keeps its long-run level where a median would not.
        """
        known, size = fit.variance, long_run_levels(panel.realized_variance)[~mature]
        assert isinstance(known, HarEquation)
        each = np.ones(len(size))
        shared: dict[str, Any] = {
            name: np.outer(getattr(known, name).mean(axis=1), each) for name in ("weights", "plain", "smearing")
        }
        for name in ("error_ratio", "scatter"):
            shared[name] = None if (values := getattr(known, name)) is None else values.mean() * each
        limits = np.outer([known.limits[0].min(), known.limits[1].max()], each)
        equation = replace(known, size=size, limits=limits, recent=np.ones((MONTH, len(size))), **shared)
        equation = replace(equation, error=equation.usual_error * each)
        estimates = [
            replace(self._estimates(asset, equation.weights[:, 0], level, None), count=1)
            for asset, level in zip(np.array(panel.assets)[~mature].tolist(), size, strict=True)
        ]
        return VarianceFit(equation, np.zeros(len(size)), estimates, None)

    def estimate(self, panel: Panel, inference: bool) -> VarianceFit:
        """Estimate the main and the plain equation of each asset by least squares, on the rows after the first 22.

        Only the main equation's weights are reported. The persistence is the plain equation's.
        """
        k, size = len(panel.assets), panel.realized_variance.mean(axis=0)
        series, blank = panel.realized_variance / size, np.empty((0, k))
        limits = np.array([series.min(axis=0), series.max(axis=0)])
        equation = HarEquation(
            self.correction, self.logs, size, blank, blank, blank, limits, np.ones((MONTH, k)), np.ones(k)
        )
        if equation.error_table:
            ratio = np.median(np.sqrt(panel.table(equation.error_table)) / panel.realized_variance, axis=0)
            equation = replace(equation, error=ratio, error_ratio=ratio)
        main, plain = (part[:, :-1] for part in equation.regressors(*equation.histories(panel)))
        target = (np.log(series) if self.logs else series)[MONTH:]  # Earlier rows have no monthly mean of their own.
        weights, influence, residuals = _least_squares(main[:, MONTH:], target, self.positive)
        plain_weights, _, plain_residuals = _least_squares(plain[:, MONTH:], target, self.positive)
        smearing = np.log(np.exp([residuals, plain_residuals]).mean(axis=1)) if self.logs else np.zeros((2, k))
        equation = replace(equation, weights=weights, plain=plain_weights, smearing=smearing)

        level, insane = equation.filtered(main, plain)
        if self.correction is not None:
            scatter = 2 * smearing[0] if self.logs else np.log(series / level)[MONTH:].var(axis=0)
            equation = replace(equation, scatter=scatter)
        influence, estimates, sensitivity = np.pad(influence, ((0, 0), (0, 0), (MONTH, 0))), [], None
        for index, asset in enumerate(panel.assets):
            part = self._estimates(asset, weights[:, index], size[index], influence[index] if inference else None)
            rate = persistence(HAR, plain_weights[1:, index], np.empty(0)) if inference else None
            estimates.append(replace(part, persistence={} if rate is None else {part.names[0][:2]: rate}))
        if inference:
            slopes = main * (~insane / (1.0 if self.logs else level))
            sensitivity = Sensitivity(np.ascontiguousarray(slopes.transpose(2, 0, 1)), influence, None)
        detail = f"The insanity filter replaced {insane.sum()} of the {insane.size} fitted variances."
        notices = (Notice("insanity_filter", detail),) if insane.any() else ()
        return VarianceFit(equation, np.zeros(k), estimates, sensitivity, notices)
