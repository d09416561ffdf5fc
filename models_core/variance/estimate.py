"""Quasi-maximum likelihood for the variance recursion, one standardised series at a time."""

from dataclasses import dataclass, replace

import numpy as np

from models_core.arrays import Index, Matrix, Vector
from models_core.drivers import Driver, Source, memory, numbered, persistence
from models_core.estimation.estimates import Block, Estimates, Name, influence_of, on_bound, sample_mean
from models_core.estimation.optimiser import Evaluation, Region, Solution, minimise
from models_core.kernels.variance import GIVEN, SQUARED, SQUARED_IF_NEGATIVE, variance_likelihood
from models_core.panel import Panel
from models_core.variance.contract import Sensitivity, VarianceFit
from models_core.variance.equation import VarianceEquation, driver_values, series_of

# The drivers' total weight and the lags', for a series with a mean of one. Squared returns are noisy and weigh less.
_NOISY_STARTS = ((0.07, 0.92), (0.02, 0.975), (0.15, 0.75), (0.25, 0.2), (0.6, 0.35))
_PRECISE_STARTS = ((0.35, 0.63), (0.12, 0.86), (0.6, 0.2), (0.02, 0.97))


class SeriesLikelihood:
    """The objective for one series, in theta = ([mu], omega, alpha, beta)."""

    def __init__(self, series: Vector, drivers: Matrix, kinds: Index, lags: int, has_mean: bool) -> None:
        self.series, self.drivers, self.kinds, self.lags, self.has_mean = series, drivers, kinds, lags, has_mean
        self.size = has_mean + 1 + len(drivers) + lags
        self._paths = np.empty((1 + self.size, lags + len(series)))

    def __call__(self, theta: Vector) -> Evaluation:
        gradient, hessian = np.zeros(self.size), np.zeros((self.size, self.size))
        value = variance_likelihood(
            theta, self.series, self.drivers, self.kinds, self.has_mean, self._paths, gradient, hessian
        )
        return value, gradient, hessian

    def details(self, theta: Vector) -> tuple[Vector, Matrix, Matrix, Matrix]:
        """h, d log h / d theta, each day's score, and the Hessian."""
        hessian = self(theta)[2]
        assert hessian is not None
        level = self._paths[0, self.lags - 1 : -1].copy()
        log_slopes = self._paths[1:, self.lags - 1 : -1] / level
        scores = log_slopes * (1 - self._target(theta) / level)
        if self.has_mean:
            scores[0] -= 2 * (self.series - theta[0]) / level
        return level, log_slopes, scores, hessian

    def _target(self, theta: Vector) -> Vector:
        return (self.series - theta[0]) ** 2 if self.has_mean else self.series

    def is_ordinary(self, theta: Vector) -> bool:
        """Whether this is safely the only peak: its gain on a constant variance is large, and no one day rivals it.

        Otherwise several peaks are common: on 470 stocks over five years, one start missed the best for a fifth.
        """
        target = self._target(theta)
        gain = len(target) * (1 + np.log(target.mean())) - self(theta)[0]
        return bool(gain > max(150.0, 4 * (target / self._paths[0, self.lags - 1 : -1]).max()))


@dataclass(frozen=True)
class VarianceRecipe:
    source: Source
    drivers: tuple[Driver, ...]
    max_persistence: float
    lags: int = 1
    constant_mean: bool = False
    spillover: bool = False

    @property
    def _block(self) -> Block:
        return "realized_variance" if self.source == "realized" else "variance"

    def _region(self, loads: Vector, has_mean: bool) -> Region:
        """`loads` is each driver's part in the persistence. An asymmetry may cancel the main driver, and no more."""
        first = has_mean + 1
        lower = np.concatenate([[-np.inf] * has_mean, [1e-9], np.zeros(len(loads) + self.lags)])
        rows = [np.concatenate([np.zeros(first), loads, np.ones(self.lags)])]
        for index, driver in enumerate(self.drivers):
            if driver.negative:
                lower[first + index] = -np.inf
                rows.append(np.zeros(len(lower)))
                rows[-1][[first, first + index]] = -1
        limits = np.concatenate([[self.max_persistence], np.zeros(len(rows) - 1)])
        return Region(lower, np.full(len(lower), np.inf), np.array(rows), limits)

    def _solve(self, likelihood: SeriesLikelihood, region: Region) -> Solution:
        noisy = all(driver.source == "returns" for driver in self.drivers)
        split = np.zeros(len(likelihood.drivers))
        split[: len(self.drivers)] = [
            0.0 if driver.negative else 0.15 if driver.lag or driver.span > 1 or driver.source == "returns" else 1.0
            for driver in self.drivers
        ]
        mean = [likelihood.series.mean()] * likelihood.has_mean
        starts = []
        for weight, lag in _NOISY_STARTS if noisy else _PRECISE_STARTS:
            shrink = min(1.0, 0.999 * self.max_persistence / (weight + lag))
            alpha, beta = shrink * weight * split / split.sum(), [shrink * lag] + [0.0] * (self.lags - 1)
            starts.append(np.array([*mean, 1 - shrink * (weight + lag), *alpha, *beta]))
        return minimise(likelihood, starts, region, likelihood.is_ordinary)

    def estimate(self, panel: Panel, inference: bool) -> VarianceFit:
        k, n_drivers = len(panel.assets), len(self.drivers)
        has_mean = self.constant_mean and self.source == "returns"
        mean = panel.returns.mean(axis=0) if self.constant_mean else np.zeros(k)
        target = series_of(self.source, panel, mean)
        recent = np.tile(target.mean(axis=0), (memory(self.drivers), 1))
        values, _ = driver_values(self.source, self.drivers, panel, mean, recent)
        sizes = {
            source: series_of(source, panel, mean).mean(axis=0)
            for source in {self.source, *(driver.source for driver in self.drivers)}
        }
        shares = np.ones((n_drivers, k))
        for index, driver in enumerate(self.drivers):
            if driver.negative:
                shares[index] = 0.5 if driver.source == "returns" else values[index].mean(axis=0) / sizes[driver.source]
        own = np.array([driver.source == self.source for driver in self.drivers])

        fits = []
        for asset, name in enumerate(panel.assets):
            others = [other for other in range(k) if other != asset] if self.spillover else []
            size = sizes[self.source][asset]
            driver_sizes = [sizes[driver.source][asset] for driver in self.drivers]
            driver_sizes += [sizes["realized"][other] for other in others]
            columns = [value[:, asset] for value in values] + [panel.realized_variance[:, other] for other in others]
            likelihood = SeriesLikelihood(
                panel.returns[:, asset] / size**0.5 if has_mean else target[:, asset] / size,
                np.array(columns) / np.array(driver_sizes)[:, None],
                np.array([*map(_kind, self.drivers), *[GIVEN] * len(others)]),
                self.lags,
                has_mean,
            )
            labels = ["omega", *(driver.name for driver in self.drivers)]
            labels += [f"spillover_{panel.assets[other]}" for other in others] + numbered("beta", self.lags)
            names: list[Name] = [("mean", name, "mu")] if has_mean else []
            names += [(self._block, name, text) for text in labels]
            units = np.array([*[size**0.5] * has_mean, size, *(size / np.array(driver_sizes)), *[1.0] * self.lags])
            loads = np.concatenate([shares[:, asset] * own, np.zeros(len(others))])
            fits.append(self._estimate_one(likelihood, loads, names, units, inference))

        estimates = [fit[0] for fit in fits]
        table = np.array([part.values for part in estimates])
        if has_mean:
            mean, table = table[:, 0].copy(), table[:, 1:]
        spillover = None
        if self.spillover:
            spillover = np.zeros((k, k))
            spillover[~np.eye(k, dtype=bool)] = table[:, 1 + n_drivers : -self.lags].ravel()
        equation = VarianceEquation(
            source=self.source,
            drivers=self.drivers,
            omega=table[:, 0].copy(),
            alpha=table[:, 1 : 1 + n_drivers].T.copy(),
            beta=table[:, -self.lags :].copy(),
            shares=shares,
            levels=np.repeat(series_of(self.source, panel, mean).mean(axis=0)[:, None], self.lags, axis=1),
            recent=recent,
            spillover=spillover,
        )
        fit = VarianceFit(equation, mean, estimates, [part for _, part in fits if part is not None])
        return self._as_variances(fit, equation, panel, inference) if self.source == "ranges" else fit

    def _estimate_one(
        self, likelihood: SeriesLikelihood, loads: Vector, names: list[Name], units: Vector, inference: bool
    ) -> tuple[Estimates, Sensitivity | None]:
        """`units` turns the standardised series' parameters into the panel's."""
        region = self._region(loads, likelihood.has_mean)
        solution = self._solve(likelihood, region)
        theta, influence, sensitivity = solution.point, None, None
        if inference:
            _, log_slopes, scores, hessian = likelihood.details(theta)
            standard = influence_of(hessian, scores, theta, region)
            influence, known = standard * units[:, None], np.nan_to_num(standard)
            sensitivity = Sensitivity(log_slopes, known, known[0] * units[0] if likelihood.has_mean else None)
        weights = (theta[likelihood.has_mean + 1 : -self.lags] * loads)[: len(self.drivers)]
        decay = {(self._block, names[0][1]): persistence(self.drivers, weights, theta[-self.lags :])}
        bound = on_bound(theta, region)
        return Estimates(names, theta * units, influence, bound, solution.converged, persistence=decay), sensitivity

    def _as_variances(self, fit: VarianceFit, equation: VarianceEquation, panel: Panel, inference: bool) -> VarianceFit:
        """Scale fitted ranges to volatilities: h sd(r) / mean(h)."""
        ranges, _ = equation.advance(panel, fit.mean)
        squares = (panel.returns - fit.mean) ** 2
        variance = squares.mean(axis=0)
        means = [sample_mean(panel.returns, panel.assets, inference)] if self.constant_mean else []
        sensitivities = []
        for asset, part in enumerate(fit.sensitivities):
            level = ranges[:, asset]
            log_slopes = 2 * (part.log_slopes - (part.log_slopes @ level / level.sum())[:, None])
            drift = None if not means or means[0].influence is None else means[0].influence[asset]
            sensitivities.append(Sensitivity(log_slopes, part.influence, drift))
        scaled = replace(equation, range_scale=np.sqrt(variance) / ranges.mean(axis=0))
        return VarianceFit(scaled, fit.mean, means + fit.estimates, sensitivities)


def _kind(driver: Driver) -> int:
    return GIVEN if driver.source != "returns" else SQUARED_IF_NEGATIVE if driver.negative else SQUARED
