"""A risk model's view: a forecast of some assets on one scale, and numbers by asset in that forecast's order."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models_core.data.panel import positions
from models_core.data.tables.schema import ReturnScale
from models_core.numerics.arrays import Vector
from models_core.results.forecast import Forecast
from models_core.utils.errors import InputError, Notice, listing


def as_vector(given: Mapping[str, float], assets: Sequence[str]) -> Vector:
    """Return the numbers in the order of `assets`, with zero for an asset that is left out.

    Raises:
        InputError: `given` is empty, or names an asset that is not among `assets`.
    """
    vector = np.zeros(len(assets))
    if given:
        vector[positions(list(given), assets)] = list(given.values())
    return vector


def as_complete_vector(given: Mapping[str, float], assets: Sequence[str], field: str) -> Vector:
    """Return the numbers in the order of `assets`, all of which must be given.

    Raises:
        InputError: A name is unknown, or an asset is left out, in which case the error names `field` as incomplete.
    """
    vector = as_vector(given, assets)
    if absent := [asset for asset in assets if asset not in given]:
        raise InputError(
            "missing_field", f"'{field}' lacks {listing(absent)}. Give all the assets, or choose 'assets'."
        )
    return vector


def by_asset(assets: Sequence[str], values: Vector) -> dict[str, float]:
    """Return each of the values under its asset's name."""
    return dict(zip(assets, values.tolist(), strict=True))


@dataclass(frozen=True)
class RiskModelView:
    """A forecast as one request wants it.

    Attributes:
        whole: The forecast of every active asset, before it is annualised.
        scale: What its numbers stand for.
        assets: The wanted assets, in their order. By default they are all.
        annualize: Whether to scale the forecast to a year.
    """

    whole: Forecast
    scale: ReturnScale
    assets: Sequence[str] | None = None
    annualize: bool = False

    @cached_property
    def forecast(self) -> Forecast:
        """Return the forecast of the wanted assets, on the wanted scale."""
        forecast = self.whole.select(self.assets) if self.assets else self.whole
        if not self.annualize:
            return forecast
        factor = self._year_of(forecast.assets) / (forecast.horizon if forecast.cumulative else 1)
        return forecast.changed(covariance=forecast.form.scaled(factor))

    def _year_of(self, assets: Sequence[str]) -> float | Vector:
        """Return how many rows make a year. Beside a coin, a stock has fewer, unless the user has given one number."""
        origin = self.whole._origin
        if origin is None or origin.years is None or "periods_per_year" in self.scale.stated:
            return self.scale.periods_per_year
        return origin.years[positions(assets, origin.assets)]

    def covering(self, named: Collection[str]) -> Forecast:
        """Return the forecast, with those of the `named` assets that were not wanted put last."""
        chosen = set(self.forecast.assets)
        if not (others := [asset for asset in dict.fromkeys(named) if asset not in chosen]):
            return self.forecast
        return replace(self, assets=[*self.forecast.assets, *others]).forecast

    @property
    def periods(self) -> float | Vector:
        """Return how many periods' mean return the forecast spans."""
        if self.annualize:
            return self._year_of(self.forecast.assets)
        return self.whole.horizon if self.whole.cumulative else 1

    @property
    def dof(self) -> float | None:
        """Return the degrees of freedom of Student-t returns, or None for Gaussian ones."""
        return self.whole._origin.dof if self.whole._origin else None

    def mean_returns(self) -> Vector:
        """Return the fit's mean returns over the forecast's horizon. A bare matrix has means of zero."""
        if (origin := self.whole._origin) is None:
            return np.zeros(len(self.forecast.assets))
        return origin.mean[positions(self.forecast.assets, origin.assets)] * self.periods


def about_optimisation_bias(forecast: Forecast) -> list[Notice]:
    """Warn where an optimiser leans on the errors of a matrix that has few rows for its size."""
    if (origin := forecast._origin) is None or 10 * (k := len(forecast.assets)) <= origin.rows:
        return []
    detail = (
        f"With {k} assets and {origin.rows} rows, an optimised portfolio's true risk will be well above its forecast. "
        "`expected_volatility` estimates by how much, and the scorecard shows how that has turned out."
    )
    return [Notice("optimistic_risk", detail)]


def about_sum(field: str, weights: Mapping[str, float] | None) -> list[Notice]:
    """Warn of weights that do not sum to 1. They may hold cash, but are more often percent, amounts or incomplete."""
    total = sum((weights or {}).values())
    detail = f"The weights in '{field}' sum to {total:g}, not to 1. They were taken as they are, with the rest as cash."
    return [Notice("weights_sum", detail)] if weights and abs(total - 1) > 0.01 else []
