"""The HAR family regresses each realized variance on its daily, 5-day and 22-day means."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal, Self

import numpy as np
from scipy.special import digamma

from models_core.data.panel import Panel
from models_core.models.draws import draw_factors
from models_core.models.drivers import HAR
from models_core.models.variance.contract import Variance
from models_core.numerics.arrays import Array, Cube, Mask, Matrix, Vector, outer
from models_core.utils.codec import stored
from models_core.utils.errors import Notice

Correction = Literal["quarticity", "error_variance", "dilution"]
ERROR_TABLES = {"quarticity": "realized_quarticity", "error_variance": "realized_error_variance"}
MONTH = HAR[-1].span
_PILOT_STEPS, _PILOT_SERIES = 66, 12_000


def _means(history: Matrix) -> Cube:
    """Return (4, n, k) regressors: a one, and the three means that end on each row from the 22nd on."""
    rows = len(history) - MONTH + 1
    return np.array([np.ones((rows, history.shape[1])), *(driver.over(history, rows) for driver in HAR)])


def combine(weights: Matrix, regressors: Cube) -> Matrix:
    """Return the (n, k) fitted values of (weights, k) weights on (weights, n, k) regressors."""
    return np.asarray(sum(weight * regressor for weight, regressor in zip(weights, regressors, strict=True)))


@stored("har")
@dataclass(frozen=True)
class HarEquation(Variance):
    """A HAR equation for each of k realized variances v, with its parameters fixed.

        v[t+1] = omega + (alpha + alpha_error z[t]) v[t] + alpha_week week[t] + alpha_month month[t]

    z is the root of the `quarticity` or of the `error_variance` if `correction` names one, or |v - month| if it is
    `dilution`. Without a correction there is no such term. With `logs`, v and the two means are replaced by their
    logarithms. Everything is in units of `size`. A plain HAR, linear in v or log v, takes over beyond one step, since z
    has no forecast, and where the main equation leaves the window's range.
    """

    correction: Correction | None
    logs: bool
    size: Vector
    """Each asset's mean realized variance in the window."""
    weights: Matrix
    """The main equation's weights are (4 or 5, k): omega, alpha, alpha_week, alpha_month and any alpha_error."""
    plain: Matrix
    """The plain equation's weights are (4, k), in the same order."""
    smearing: Matrix
    """In logs, these (2, k) values are the log of the mean of exp(residual), for the main and plain equations."""
    limits: Matrix
    """The (2, k) least and the greatest variance in the window."""
    recent: Matrix
    """The last 22 rows of v."""
    error: Vector
    """HARQ's last z."""
    error_ratio: Vector | None = None
    """HARQ's usual z / v. With a steady volatility, the root of a day's quarticity is its variance."""
    scatter: Vector | None = None
    """The variance of log(v / forecast) in the window, were v lognormal. Only simulation reads it."""

    drivers = HAR

    @property
    def error_table(self) -> str | None:
        """Return the name of the table whose root is z, if there is one."""
        return ERROR_TABLES.get(self.correction or "")

    @property
    def usual_error(self) -> Vector | float:
        """Return the ratio z / v that stands in where z was not measured."""
        return 1.0 if self.error_ratio is None else self.error_ratio

    def regressors(self, history: Matrix, errors: Matrix) -> tuple[Cube, Cube]:
        """Return the regressors of the main equation and of the plain one, each (weights, n, k).

        `history` holds 21 + n rows of v. `errors` holds the last n values of z, and only HARQ reads it.
        """
        main = plain = _means(history)
        if self.logs:
            main, plain = np.concatenate([main[:1], np.log(main[1:])]), _means(np.log(history))
        if self.correction is not None:
            shift = errors if self.error_table else np.abs(main[1] - main[3])
            main = np.concatenate([main, (shift * main[1])[None]])
        return main, plain

    def histories(self, rows: Panel) -> tuple[Matrix, Matrix]:
        """Return the arguments of `regressors`: the state followed by these rows, in units of `size`."""
        history = self._without_gaps(np.concatenate([self.recent, rows.realized_variance / self.size]))
        if self.error_table is None:
            return history, self.error[None]
        errors = np.sqrt(rows.table(self.error_table)) / self.size
        errors = np.where(np.isnan(errors), self.usual_error * history[MONTH:], errors)
        return history, np.concatenate([self.error[None], errors])

    def _plain_lags(self) -> Matrix:
        """Return the plain equation's weight on each of the last 22 rows, oldest first."""
        ages = np.arange(MONTH)[::-1]
        return np.asarray(sum(np.outer(ages < d.span, w) / d.span for d, w in zip(HAR, self.plain[1:], strict=True)))

    def _without_gaps(self, history: Matrix) -> Matrix:
        """Fill each gap with the plain equation's forecast, which is also how `steps` goes on without news."""
        missing = np.isnan(history)
        if not np.count_nonzero(missing):
            return history
        lags, limits = self._plain_lags(), np.log(self.limits) if self.logs else self.limits
        for row in np.flatnonzero(missing.any(axis=1)):
            past = history[row - MONTH : row]
            fitted = np.clip(self.plain[0] + (lags * (np.log(past) if self.logs else past)).sum(axis=0), *limits)
            history[row] = np.where(missing[row], np.exp(fitted) if self.logs else fitted, history[row])
        return history

    def _level(self, fitted: Matrix, correction: Vector) -> Matrix:
        return np.exp(np.minimum(fitted + correction, 300)) if self.logs else fitted

    def filtered(self, main: Cube, plain: Cube) -> tuple[Matrix, Mask]:
        """Return the (n, k) one-step forecasts after the insanity filter, and a mask of where it acted.

        The filter replaces a forecast outside `limits` by the plain equation's, clipped to those limits.
        """
        level = self._level(combine(self.weights, main), self.smearing[0])
        insane = (level < self.limits[0]) | (level > self.limits[1])
        fallback = np.clip(self._level(combine(self.plain, plain), self.smearing[1]), *self.limits)
        return np.where(insane, fallback, level), insane

    def advance(self, rows: Panel, mean: Vector) -> tuple[Matrix, Self]:
        """Return the filtered one-step variances and the equation after these rows. The mean is not used."""
        history, errors = self.histories(rows)
        path, _ = self.filtered(*self.regressors(history, errors))
        return path[:-1] * self.size, replace(self, recent=history[-MONTH:].copy(), error=errors[-1].copy())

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

    def draw_realized(
        self, generator: np.random.Generator, covariance: Matrix, count: int, anchor: Matrix
    ) -> dict[str, Array]:
        """Draw with as much noise as a corrected equation was fitted to. It is not linear, so other noise would drift.

        Real variances scatter more than a Wishart matrix's, and each gets a further factor for that. HARQ's measure of
        the error has its usual size.
        """
        if self.scatter is not None:
            further = np.maximum(self.scatter - 2 * (np.log(count / 2) - digamma(count / 2)), 0)
            covariance = covariance * outer(np.sqrt(draw_factors(generator, further, covariance)))
        row = super().draw_realized(generator, covariance, count, anchor)
        if self.error_table:
            row[self.error_table] = row["realized_quarticity"] * self.usual_error**2
        return row

    def forecasts_over_paths(self, steps: int) -> Matrix:
        """Return ratios that are wide some weeks after a calm day, since the plain equation takes over forecasts."""
        return self._pilot_ratios.take(np.arange(steps), axis=0, mode="clip")

    @cached_property
    def _pilot_ratios(self) -> Matrix:
        """The forecasts over the mean of the main equation's own paths, with lognormal noise."""
        if self.scatter is None:
            return np.ones((1, len(self.size)))
        pairs, generator = max(_PILOT_SERIES // len(self.size) // 2, 50), np.random.default_rng(0)
        fields = ("weights", "plain", "smearing", "limits", "recent", "error")
        tiled: dict[str, Any] = {name: np.tile(getattr(self, name), 2 * pairs) for name in fields}
        pilot, means = replace(self, **tiled), []
        history, errors = pilot.recent, pilot.error
        for _ in range(_PILOT_STEPS):
            level = pilot.filtered(*pilot.regressors(history, errors[None]))[0].reshape(2 * pairs, -1)
            shocks = generator.standard_normal((pairs, len(self.size))) * np.sqrt(self.scatter)
            factors = np.exp(np.vstack([shocks, -shocks]))
            drawn = level * factors / factors.mean(axis=0)
            history, errors = np.vstack([history[1:], drawn.ravel()]), (drawn * self.usual_error).ravel()
            means.append(level.mean(axis=0) * self.size)
        return np.array(list(islice(self.steps(iter(()), []), _PILOT_STEPS))) / means
