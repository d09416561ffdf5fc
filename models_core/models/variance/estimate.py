"""Estimate the variance recursion by quasi-maximum likelihood, one standardised series at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from models_core.data.panel import Panel
from models_core.models.drivers import Driver, Source, memory, numbered, persistence
from models_core.models.optimisation.estimates import Estimates, Name, influences_of, sample_mean
from models_core.models.optimisation.optimiser import TOUCHING
from models_core.models.parameter import Block
from models_core.models.variance.contract import Sensitivity, VarianceFit
from models_core.models.variance.equation import VarianceEquation, driver_values, series_of
from models_core.models.variance.search import VarianceProblems
from models_core.models.young import long_run_levels, long_run_means
from models_core.numerics.arrays import Cube, Mask, Matrix, Vector, transposed
from models_core.numerics.kernels.variance import GIVEN, SQUARED, SQUARED_IF_NEGATIVE


@dataclass(frozen=True)
class VarianceRecipe:
    """A variance recipe describes a `VarianceEquation` that is yet to be estimated.

    Attributes:
        source: The series y whose conditional mean is h: squared residuals, realized variances or ranges.
        drivers: The terms x that move h. The first is the main one.
        max_persistence: The limit on the sum of the betas and the expected weights of the drivers from `source`.
        lags: How many past values of h enter the equation.
        constant_mean: Whether the returns' mean is estimated, and not taken to be zero.
        spillover: Whether the other assets' realized variances drive each variance too.
    """

    source: Source
    drivers: tuple[Driver, ...]
    max_persistence: float
    lags: int = 1
    constant_mean: bool = False
    spillover: bool = False

    asset_axes: ClassVar[Mapping[str, int]] = {
        "omega": 0,
        "alpha": 1,
        "beta": 0,
        "shares": 1,
        "levels": 0,
        "recent": 1,
        "range_scale": 0,
        "range_noise": 0,
    }

    @property
    def tables(self) -> tuple[str, ...]:
        """Return the tables of the equation's source and of its drivers, and the returns where it needs those too."""
        sources = {self.source, *(driver.source for driver in self.drivers)}
        if self.source == "ranges" or any(driver.negative for driver in self.drivers):
            sources.add("returns")
        return tuple("realized_covariance" if source == "realized" else source for source in sorted(sources))

    @property
    def _block(self) -> Block:
        return "realized_variance" if self.source == "realized" else "variance"

    def _problems(self, series: Matrix, drivers: Cube, loads: Matrix, has_mean: bool) -> VarianceProblems:
        """Set up each asset's search, with its limits.

        `loads` is each driver's part in the persistence. An asymmetry may cancel the main driver, and no more.
        """
        first, (k, count) = has_mean + 1, loads.shape
        lower = np.concatenate([[-np.inf] * has_mean, [1e-9], np.zeros(count + self.lags)])
        rows = [np.hstack([np.zeros((k, first)), loads, np.ones((k, self.lags))])]
        for index, driver in enumerate(self.drivers):
            if driver.negative:
                lower[first + index] = -np.inf
                rows.append(np.zeros((k, len(lower))))
                rows[-1][:, [first, first + index]] = -1
        limits = np.concatenate([[self.max_persistence], np.zeros(len(rows) - 1)])
        kinds = np.array([*map(_kind, self.drivers), *[GIVEN] * (count - len(self.drivers))])
        return VarianceProblems(series, drivers, kinds, self.lags, has_mean, lower, np.stack(rows, axis=1), limits)

    def _split(self, count: int) -> Vector:
        split = np.zeros(count)
        split[: len(self.drivers)] = [
            0.0 if driver.negative else 0.15 if driver.lag or driver.span > 1 or driver.source == "returns" else 1.0
            for driver in self.drivers
        ]
        return split / split.sum()

    def _names(self, assets: Sequence[str], asset: str, has_mean: bool) -> list[Name]:
        labels = ["omega", *(driver.name for driver in self.drivers)]
        labels += [f"spillover_{other}" for other in assets if other != asset] if self.spillover else []
        names: list[Name] = [("mean", asset, "mu")] if has_mean else []
        return names + [(self._block, asset, text) for text in labels + numbered("beta", self.lags)]

    def estimate(self, panel: Panel, inference: bool) -> VarianceFit:
        """Estimate each asset's equation by minimising sum(log h + y / h), from h[0] = mean(y).

        Each series and each driver is divided by its mean for the search, so the units change nothing. The returns'
        mean is estimated with the other parameters where the source is the returns; with ranges it is the sample mean.

        Args:
            panel: The estimation window.
            inference: Whether to compute the influence terms, the sensitivity and the persistence.

        Returns:
            The equation before the first row, and its estimates in the panel's units.
        """
        k, n_drivers = len(panel.assets), len(self.drivers)
        has_mean = self.constant_mean and self.source == "returns"
        mean = panel.returns.mean(axis=0) if self.constant_mean else np.zeros(k)
        target = series_of(self.source, panel, mean)
        recent = np.tile(target.mean(axis=0), (memory(self.drivers), 1))
        values, _ = driver_values(self.source, self.drivers, target, panel, mean, recent)
        sizes = {
            d.source: series_of(d.source, panel, mean).mean(axis=0) for d in self.drivers if d.source != self.source
        }
        sizes[self.source] = target.mean(axis=0)
        shares = np.ones((n_drivers, k))
        for index, driver in enumerate(self.drivers):
            if driver.negative:
                shares[index] = 0.5 if driver.source == "returns" else values[index].mean(axis=0) / sizes[driver.source]
        size, loads = sizes[self.source], shares.T * [driver.source == self.source for driver in self.drivers]
        driver_sizes = np.array([sizes[driver.source] for driver in self.drivers]).T
        drivers = np.stack([transposed(value) for value in values], axis=1)
        if self.spillover:
            others = np.nonzero(~np.eye(k, dtype=bool))[1].reshape(k, k - 1)
            drivers = np.ascontiguousarray(np.hstack([drivers, panel.realized_variance.T[others]]))
            driver_sizes = np.hstack([driver_sizes, sizes["realized"][others]])
            # In a realized equation they feed back. No root of the system exceeds the largest of these rows' sums.
            loads = np.hstack([loads, np.full(others.shape, float(self.source == "realized"))])
        drivers /= driver_sizes[..., None]
        series = transposed(panel.returns / size**0.5 if has_mean else target / size)
        problems = self._problems(series, drivers, loads, has_mean)
        points, converged = problems.solve(self._split(drivers.shape[1]))

        # These turn the standardised series' parameters into the panel's.
        units = np.column_stack([*[size**0.5] * has_mean, size, size[:, None] / driver_sizes, np.ones((k, self.lags))])
        table, weights = points * units, (points[:, has_mean + 1 : -self.lags] * loads)[:, :n_drivers]
        touched = problems.limits - np.einsum("krn,kn->kr", problems.rows, points) <= TOUCHING
        fixed, limits = points - problems.lower <= TOUCHING, touched[..., None] * problems.rows
        bound = fixed | limits.any(axis=1)
        estimates, influence, sensitivity = [], None, None
        if inference:
            log_slopes, scores, hessians = problems.details(points)
            influence = influences_of(hessians, scores, fixed, limits)
            influence *= units[..., None]
            log_slopes /= units[..., None]
            known = np.nan_to_num(influence) if np.isnan(influence[..., 0]).any() else influence
            sensitivity = Sensitivity(log_slopes, known, known[:, 0] if has_mean else None)
        for asset, (name, theta) in enumerate(zip(panel.assets, points, strict=True)):
            own, decay = None, dict[tuple[Block, str | None], float]()
            if influence is not None:
                own = influence[asset]
                decay[self._block, name] = persistence(self.drivers, weights[asset], theta[-self.lags :])
            names = self._names(panel.assets, name, has_mean)
            estimates.append(Estimates(names, table[asset], own, bound[asset], bool(converged[asset]), None, decay))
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
        if inference and self.spillover and self.source == "realized":
            rate = equation.largest_root()
            estimates = [replace(part, persistence=dict.fromkeys(part.persistence, rate)) for part in estimates]
        fit = VarianceFit(equation, mean, estimates, sensitivity)
        return self._as_variances(fit, equation, panel, inference) if self.source == "ranges" else fit

    def borrow(self, fit: VarianceFit, panel: Panel, mature: Mask) -> VarianceFit:
        """Give each young asset the median weights and persistence, measured on series with a mean of one.

        Its intercept then makes its long-run level the one that `long_run_levels` finds.
        """
        known, young = fit.variance, ~mature
        assert isinstance(known, VarianceEquation)
        mean = long_run_means(panel.returns) if self.constant_mean else np.zeros(len(mature))
        sources = {self.source, *(driver.source for driver in self.drivers)}
        sizes = {source: long_run_levels(series_of(source, panel, mean)) for source in sources}
        units, size = np.array([sizes[self.source] / sizes[d.source] for d in self.drivers]), sizes[self.source][young]
        standard = known.alpha / units[:, mature]
        alpha, shares = np.median(standard, axis=1), np.median(known.shares, axis=1)
        total = min(np.median((standard * known.shares).sum(axis=0) + known.beta.sum(axis=1)), self.max_persistence)
        alpha *= min(1.0, total / max(alpha @ shares, 1e-12))
        lags = known.beta.mean(axis=0) + 1e-12
        beta, each = max(total - alpha @ shares, 0.0) * lags / lags.sum(), np.ones(len(size))
        equation = replace(
            known,
            omega=(1 - total) * size,
            alpha=alpha[:, None] * units[:, young],
            beta=np.outer(each, beta),
            shares=np.outer(shares, each),
            levels=np.outer(size, np.ones(self.lags)),
            recent=np.tile(size, (len(known.recent), 1)),
            range_scale=None if known.range_scale is None else np.median(known.range_scale) * each,
            range_noise=None if known.range_noise is None else np.median(known.range_noise) * each,
        )
        table = np.column_stack([*[mean[young]] * self.constant_mean, equation.omega, equation.alpha.T, equation.beta])
        estimates = [
            Estimates(
                self._names((), asset, self.constant_mean), values, None, np.zeros(len(values), dtype=bool), count=1
            )
            for asset, values in zip(np.array(panel.assets)[young].tolist(), table, strict=True)
        ]
        return VarianceFit(equation, mean[young], estimates, None)

    def _as_variances(self, fit: VarianceFit, equation: VarianceEquation, panel: Panel, inference: bool) -> VarianceFit:
        """Scale fitted ranges h to variances whose mean is that of the returns: h^2 var(r) / mean(h^2).

        The sensitivity is that of the volatility h sd(r) / mean(h), on which the correlations are estimated.
        """
        ranges, _ = equation.advance(panel, fit.mean)
        squares = (panel.returns - fit.mean) ** 2
        variance = squares.mean(axis=0)
        means = [sample_mean(panel.returns, panel.assets, inference)] if self.constant_mean else []
        if (sensitivity := fit.sensitivity) is not None:
            through_scale = sensitivity.log_slopes @ (ranges / ranges.sum(axis=0)).T[..., None]
            drift = means[0].influence if means else None
            sensitivity = Sensitivity(2 * (sensitivity.log_slopes - through_scale), sensitivity.influence, drift)
        scale, noise = np.sqrt(variance / (ranges**2).mean(axis=0)), ((panel.ranges / ranges - 1) ** 2).mean(axis=0)
        scaled = replace(equation, range_scale=scale, range_noise=noise)
        return VarianceFit(scaled, fit.mean, means + fit.estimates, sensitivity)


def _kind(driver: Driver) -> int:
    return GIVEN if driver.source != "returns" else SQUARED_IF_NEGATIVE if driver.negative else SQUARED
