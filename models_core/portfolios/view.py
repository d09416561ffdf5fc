"""A risk model's view: a forecast of some assets on one scale, and numbers by asset in that forecast's order."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models_core.data.conversion import Conversion
from models_core.data.panel import positions
from models_core.data.tables.schema import ReturnScale
from models_core.numerics.arrays import Matrix, Vector
from models_core.numerics.covariance import Covariance
from models_core.results.fitted import FittedModel
from models_core.results.forecast import Forecast
from models_core.results.open_days import sessions_in_a_year
from models_core.utils.errors import InputError, Notice, listing

_NOTABLE_BIAS = 1.05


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
        holding: Whether the figures describe holding the assets, and not one close. If a finding says that one of them
            lags, the forecast then has the lead and lag of a year's return.
        held: The assets that the figures rest on. By default they are the wanted ones.
        currency: The investor's currency, if the returns are to be converted.
        investing: Whether the forecast is for choosing weights, which only investments in one currency can have.
        spot_rates: The prices of the `fx` assets, if they are not those that the forecast's fit knows.
    """

    whole: Forecast
    scale: ReturnScale
    assets: Sequence[str] | None = None
    annualize: bool = False
    holding: bool = False
    held: Sequence[str] | None = None
    currency: str | None = None
    investing: bool = False
    spot_rates: Mapping[str, float] | None = None

    @cached_property
    def conversion(self) -> Conversion | None:
        """Return the way to the wanted currency through the assets that have a forecast, if one is wanted."""
        return Conversion.to(self.currency, self.scale.attributes, set(self.whole.assets)) if self.currency else None

    def sources(self, assets: Sequence[str]) -> list[str]:
        """Return the panel's assets that the returns of these are made of, in the wanted currency."""
        return self.conversion.sources(assets) if self.conversion else list(assets)

    def converted(self, logs: Matrix, sources: Sequence[str], assets: Sequence[str]) -> Matrix:
        """Return some assets' (n, k) log returns in the wanted currency, given those of their `sources`."""
        return self.conversion.of_logs(logs, sources, assets) if self.conversion else logs

    @cached_property
    def find(self) -> Callable[[str], str | None]:
        """Return a function that gives the panel's asset that a name or an alias means."""
        return self.scale.attributes.finder([*self.whole.assets, *(one.asset for one in self.whole.excluded)])

    def as_named(self, given: Mapping[str, float]) -> dict[str, float]:
        """Return some numbers under the assets' own names, where they came under aliases or in another letter case."""
        found = dict[str, float]()
        for name, number in given.items():
            asset = self.find(name) or name
            found[asset] = found.get(asset, 0.0) + number
        return found

    def of_convertible(self) -> "RiskModelView":
        """Return the view with those assets excluded that cannot be had in its currency, as nobody need hold them."""
        if self.conversion and not self.scale.attributes.currency:
            self.conversion.refuse_obstacles(self.whole.assets, " Or leave 'currency' out, if all are in one.")
        lacking = self.conversion.obstacles(self.whole.assets) if self.conversion else {}
        return replace(self, whole=self.whole.without(lacking)) if lacking else self

    @property
    def fitted(self) -> FittedModel | None:
        """Return the fit that made the forecast. A bare matrix has none."""
        return self.whole._origin.fitted if self.whole._origin else None

    @cached_property
    def forecast(self) -> Forecast:
        """Return the forecast of the wanted assets, on the wanted scale."""
        forecast = self._local(self.conversion.sources(self.assets) if self.conversion and self.assets else self.assets)
        if self.conversion:
            self.conversion.refuse_obstacles(self.assets or ())
            forecast = forecast.in_currency(self.conversion.currency, self.assets)
        return forecast.of_investments() if self.investing else forecast

    def _local(self, assets: Sequence[str] | None) -> Forecast:
        """Return the forecast of these assets on the wanted scale, and in their own currencies."""
        forecast = self.whole.select(assets) if assets else self.whole
        if self.holding:
            forecast = self._when_held(forecast)
        if not self.annualize:
            return forecast
        factor = self._year_of(forecast.assets) / self._sessions_of(forecast.assets)
        return forecast.changed(covariance=forecast.form.scaled(factor))

    def _when_held(self, forecast: Forecast) -> Forecast:
        origin, notices = forecast._origin, list(forecast.notices)
        held = self.conversion.sources(self.held) if self.conversion and self.held else self.held
        if origin is None or not (lagging := sorted({*origin.fitted._lagging} & {*(held or forecast.assets)})):
            return forecast
        year = max(round(self.scale.periods_per_year), forecast.horizon if forecast.cumulative else 1)
        if (corrected := origin.fitted._over_periods(origin.summed, year, notices)) is origin.summed:
            return forecast
        detail = (
            f"The returns of {listing(lagging)} follow earlier ones, so these figures allow for that as a year's "
            "return would. Give horizon=1 for those of a single period."
        )
        corrected = corrected.plus_diagonal(origin.news.variances) if origin.news else corrected
        covariance = corrected.select(positions(forecast.assets, origin.fitted.assets))
        return forecast.changed(covariance=covariance, notices=(*notices, Notice("lead_and_lag", detail)))

    def _year_of(self, assets: Sequence[str]) -> float | Vector:
        """Return how many rows make a year. Beside a coin, a stock has fewer, unless the user has given one number."""
        fitted = self.fitted
        learned = fitted._years[positions(assets, fitted.assets)] if fitted and fitted._years is not None else None
        return sessions_in_a_year(self.scale, assets, self.whole.as_of, learned)

    def _sessions_of(self, assets: Sequence[str]) -> float | Vector:
        """Return how many sessions the forecast covers."""
        if (origin := self.whole._origin) is None or origin.sessions is None:
            return self.whole.horizon if self.whole.cumulative else 1
        return origin.sessions[positions(assets, origin.fitted.assets)]

    def covering(self, named: Collection[str]) -> Forecast:
        """Return the forecast, with those of the `named` assets that were not wanted put last."""
        chosen = set(self.forecast.assets)
        if not (others := [asset for asset in dict.fromkeys(named) if asset not in chosen]):
            return self.forecast
        self.forecast.refuse_excluded(others)
        return replace(self, assets=[*self.forecast.assets, *others]).forecast

    def covariance_of(self, assets: Sequence[str]) -> Covariance:
        """Return the covariance of some assets' decimal returns, whether or not they are among the wanted ones."""
        wider = self.covering(assets)
        return wider.form.select(positions(assets, wider.assets)).scaled(self.scale.convention.unit**-2)

    @property
    def spans_one_period(self) -> bool:
        """Return whether the forecast is of a single period's return."""
        return not self.annualize and not (self.whole.cumulative and self.whole.horizon > 1)

    def mean_returns(self, assets: Sequence[str]) -> Vector:
        """Return the fit's mean returns over the forecast's horizon. A bare matrix has means of zero."""
        if self.fitted is None:
            return np.zeros(len(assets))
        sources = self.sources(assets)
        periods = self._year_of(sources) if self.annualize else self._sessions_of(sources)
        means = self.fitted.mean[positions(sources, self.fitted.assets)] * periods
        return self.converted(means[None], sources, assets)[0]


def about_optimisation_bias(forecast: Forecast) -> list[Notice]:
    """Warn where an optimiser leans on errors that a matrix of few rows for its size does not allow for."""
    if forecast._origin is None or 10 * (k := len(forecast.assets)) <= (rows := forecast._origin.fitted.rows):
        return []
    if forecast._optimisation_bias.measured is not None and forecast._optimisation_bias.factor(k) < _NOTABLE_BIAS:
        return []
    detail = (
        f"With {k} assets and {rows} rows, an optimised portfolio's true risk will be well above its forecast. "
        "`expected_volatility` estimates by how much, and the scorecard shows how that has turned out."
    )
    return [Notice("optimistic_risk", detail)]


def check_fractions(field: str, weights: Mapping[str, float] | None, borrows: bool = False) -> list[Notice]:
    """Refuse weights that must be percent or amounts, and say so where the rest of others is taken for cash.

    Leverage explains a sum of up to 3, or of 20 in a portfolio that `borrows` to reach a target. A long-short book may
    sum to nothing in any units, so its sizes are held to ten times that.
    """
    most = 20 if borrows else 3
    if not weights or abs((total := sum(weights.values())) - 1) <= 0.01:
        return []
    if (gross := sum(map(abs, weights.values()))) > 10 * most or abs(total) > most:
        raise InputError(
            "invalid_value",
            f"The weights in '{field}' sum to {total:g}, and their sizes to {gross:g}. They must be fractions of the "
            "portfolio, such as 0.25 for 25%. Divide percentages by 100, and amounts by the portfolio's worth.",
        )
    detail = f"The weights in '{field}' sum to {total:g}, not to 1. They were taken as they are, with the rest as cash."
    return [Notice("weights_sum", detail)]
