"""The HAR family regresses each realized variance on its daily, 5-day and 22-day means, by least squares."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from models_core.arrays import Cube, Mask, Matrix, Vector
from models_core.codec import stored
from models_core.drivers import HAR, persistence
from models_core.errors import Notice
from models_core.optimisation.estimates import Estimates, Name
from models_core.panel import Panel
from models_core.variance.contract import Sensitivity, VarianceFit
from models_core.young import long_run_levels

Correction = Literal["quarticity", "dilution"]
_MONTH = HAR[-1].span
_NAMES = ("omega", *(driver.name for driver in HAR), "alpha_error")


def _means(history: Matrix) -> Cube:
    """Return (4, n, k) regressors: a one, and the three means that end on each row from the 22nd on."""
    rows = len(history) - _MONTH + 1
    return np.array([np.ones((rows, history.shape[1])), *(driver.over(history, rows) for driver in HAR)])


def _combine(weights: Matrix, regressors: Cube) -> Matrix:
    return np.asarray(sum(weight * regressor for weight, regressor in zip(weights, regressors, strict=True)))


@stored("har")
@dataclass(frozen=True)
class HarEquation:
    """This is a HAR equation for each of k realized variances v, with its parameters fixed.

        v[t+1] = omega + (alpha + alpha_error z[t]) v[t] + alpha_week week[t] + alpha_month month[t]

    z is the root of the quarticity if `correction` is `quarticity`, or |v - month| if it is `dilution`. Without a
    correction there is no such term. With `logs`, v and the two means are replaced by their logarithms. Everything is
    in units of `size`. A plain HAR, linear in v or log v, takes over beyond one step, since z has no forecast, and
    where the main equation leaves the window's range.
    """

    correction: Correction | None
    logs: bool
    size: Vector
    """This is each asset's mean realized variance in the window."""
    weights: Matrix
    """The main equation's weights are (4 or 5, k): omega, alpha, alpha_week, alpha_month and any alpha_error."""
    plain: Matrix
    """The plain equation's weights are (4, k), in the same order."""
    smearing: Matrix
    """In logs, these (2, k) values are the log of the mean of exp(residual), for the main and plain equations."""
    limits: Matrix
    """These (2, k) values are the least and the greatest variance in the window."""
    recent: Matrix
    """These are the last 22 rows of v."""
    error: Vector
    """This is the last root quarticity."""

    def regressors(self, history: Matrix, errors: Matrix) -> tuple[Cube, Cube]:
        """Return the regressors of the main equation and of the plain one, each (weights, n, k).

        `history` holds 21 + n rows of v. `errors` holds the last n root quarticities, and only HARQ reads it.
        """
        main = plain = _means(history)
        if self.logs:
            main, plain = np.concatenate([main[:1], np.log(main[1:])]), _means(np.log(history))
        if self.correction is not None:
            shift = errors if self.correction == "quarticity" else np.abs(main[1] - main[3])
            main = np.concatenate([main, (shift * main[1])[None]])
        return main, plain

    def histories(self, rows: Panel) -> tuple[Matrix, Matrix]:
        """Return the arguments of `regressors`: the state followed by these rows, in units of `size`."""
        history = self._without_gaps(np.concatenate([self.recent, rows.realized_variance / self.size]))
        if self.correction != "quarticity":
            return history, self.error[None]
        errors = np.sqrt(rows.realized_quarticity) / self.size
        # With a steady volatility, the root of a day's quarticity is its variance.
        return history, np.concatenate([self.error[None], np.where(np.isnan(errors), history[_MONTH:], errors)])

    def _plain_lags(self) -> Matrix:
        """Return the plain equation's weight on each of the last 22 rows, oldest first."""
        ages = np.arange(_MONTH)[::-1]
        return np.asarray(sum(np.outer(ages < d.span, w) / d.span for d, w in zip(HAR, self.plain[1:], strict=True)))

    def _without_gaps(self, history: Matrix) -> Matrix:
        """Fill each gap with the plain equation's forecast, which is also how `steps` goes on without news."""
        missing = np.isnan(history)
        if not np.count_nonzero(missing):
            return history
        lags, limits = self._plain_lags(), np.log(self.limits) if self.logs else self.limits
        for row in np.flatnonzero(missing.any(axis=1)):
            past = history[row - _MONTH : row]
            fitted = np.clip(self.plain[0] + (lags * (np.log(past) if self.logs else past)).sum(axis=0), *limits)
            history[row] = np.where(missing[row], np.exp(fitted) if self.logs else fitted, history[row])
        return history

    def _level(self, fitted: Matrix, correction: Vector) -> Matrix:
        return np.exp(np.minimum(fitted + correction, 300)) if self.logs else fitted

    def filtered(self, main: Cube, plain: Cube) -> tuple[Matrix, Mask]:
        """Return the (n, k) one-step forecasts after the insanity filter, and a mask of where it acted.

        The filter replaces a forecast outside `limits` by the plain equation's, clipped to those limits.
        """
        level = self._level(_combine(self.weights, main), self.smearing[0])
        insane = (level < self.limits[0]) | (level > self.limits[1])
        fallback = np.clip(self._level(_combine(self.plain, plain), self.smearing[1]), *self.limits)
        return np.where(insane, fallback, level), insane

    def advance(self, rows: Panel, mean: Vector) -> tuple[Matrix, Self]:
        """Return the filtered one-step variances and the equation after these rows. The mean is not used."""
        history, errors = self.histories(rows)
        path, _ = self.filtered(*self.regressors(history, errors))
        return path[:-1] * self.size, replace(self, recent=history[-_MONTH:].copy(), error=errors[-1].copy())

    def steps(self, realized: Iterator[Vector], notices: list[Notice]) -> Iterator[Vector]:
        """Yield the main equation's forecast, and then iterate the plain one, within the window's range."""
        level, insane = (part[0] for part in self.filtered(*self.regressors(self.recent, self.error[None])))
        history = np.log(self.recent) if self.logs else self.recent
        fitted = np.log(level) - self.smearing[0] if self.logs else level
        lags = self._plain_lags()
        # In logs, the correction on the way back grows with the forecast's error variance.
        responses, response, spread = np.zeros_like(history), np.ones_like(level), np.zeros_like(level)
        bounds = np.log(self.limits) if self.logs else self.limits
        while True:
            if insane.any() and not any(notice.code == "insanity_filter" for notice in notices):
                detail = f"The insanity filter kept {insane.sum()} of the variances inside the fitted window's range."
                notices.append(Notice("insanity_filter", detail))
            yield level * self.size
            history, responses = np.vstack([history[1:], fitted]), np.vstack([responses[1:], response])
            fitted, response = (
                self.plain[0] + (lags * history).sum(axis=0),
                np.clip((lags * responses).sum(axis=0), -1, 1),
            )
            spread = spread + response**2
            raw = self._level(fitted, self.smearing[0] + self.smearing[1] * spread)
            level, fitted = np.clip(raw, *self.limits), np.clip(fitted, *bounds)
            insane = level != raw


def _least_squares(regressors: Cube, target: Matrix) -> tuple[Matrix, Cube, Matrix]:
    """Regress each asset, and return the weights (n, k), their influence (k, n, T) and the residuals (T, k)."""
    design = np.ascontiguousarray(regressors.transpose(2, 0, 1))
    projector = np.linalg.pinv(design @ design.transpose(0, 2, 1), rcond=1e-13, hermitian=True) @ design
    weights = (projector @ target.T[:, :, None])[..., 0].T
    residuals = target - _combine(weights, regressors)
    return weights, projector * residuals.T[:, None], residuals


@dataclass(frozen=True)
class HarRecipe:
    """A HAR recipe describes a `HarEquation` that is yet to be estimated."""

    correction: Correction | None = None
    logs: bool = False

    asset_axes: ClassVar[Mapping[str, int]] = {
        "size": 0,
        "weights": 1,
        "plain": 1,
        "smearing": 1,
        "limits": 1,
        "recent": 1,
        "error": 0,
    }

    @property
    def tables(self) -> tuple[str, ...]:
        """Return the realized covariance's name, and the quarticity's if that corrects the daily weight."""
        return ("realized_covariance", *["realized_quarticity"] * (self.correction == "quarticity"))

    def _estimates(self, asset: str, weights: Vector, size: float, influence: Matrix | None) -> Estimates:
        units = np.array([1.0] * 5 if self.logs else [size, 1, 1, 1, 1 / size])[: len(weights)]
        names: list[Name] = [("realized_variance", asset, name) for name in _NAMES[: len(weights)]]
        known = None if influence is None else influence * units[:, None]
        return Estimates(names, weights * units, known, np.zeros(len(names), dtype=bool))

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
        limits = np.outer([known.limits[0].min(), known.limits[1].max()], each)
        equation = replace(known, size=size, limits=limits, recent=np.ones((_MONTH, len(size))), error=each, **shared)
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
            self.correction, self.logs, size, blank, blank, blank, limits, np.ones((_MONTH, k)), np.ones(k)
        )
        main, plain = (part[:, :-1] for part in equation.regressors(*equation.histories(panel)))
        target = (np.log(series) if self.logs else series)[_MONTH:]  # Earlier rows have no monthly mean of their own.
        weights, influence, residuals = _least_squares(main[:, _MONTH:], target)
        plain_weights, _, plain_residuals = _least_squares(plain[:, _MONTH:], target)
        smearing = np.log(np.exp([residuals, plain_residuals]).mean(axis=1)) if self.logs else np.zeros((2, k))
        equation = replace(equation, weights=weights, plain=plain_weights, smearing=smearing)

        level, insane = equation.filtered(main, plain)
        influence, estimates, sensitivity = np.pad(influence, ((0, 0), (0, 0), (_MONTH, 0))), [], None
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
