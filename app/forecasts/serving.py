"""Forecasts and minimum-variance weights, as documents."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from app.context import Context, Json
from app.forecasts.state import Moment, State, locate
from app.panels.reading import as_documents
from app.settings import Settings
from app.table import Layout
from models_core import FittedModel, Forecast, InputError, Notice, minimum_variance


@dataclass(frozen=True)
class View:
    """Which forecast of a state is wanted."""

    horizon: int = 1
    cumulative: bool = False
    annualize: bool = False
    assets: Sequence[str] | None = None

    def check(self, settings: Settings) -> None:
        if self.horizon > settings.max_horizon:
            raise InputError("horizon_too_long", f"horizon is at most {settings.max_horizon} (COVCAST_MAX_HORIZON).")

    def chosen(self, assets: Sequence[str]) -> Sequence[str]:
        """Names may be joined by commas, unless the whole text is itself an asset's name."""
        known = set(assets)
        return [name for text in self.assets or () for name in ([text] if text in known else text.split(","))] or assets

    def shape(self, forecast: Forecast, layout: Layout) -> Forecast:
        if self.assets:
            forecast = forecast.select(self.chosen(forecast.assets))
        if not self.annualize:
            return forecast
        factor = layout.periods_per_year / (forecast.horizon if self.cumulative else 1)
        return replace(forecast, covariance=forecast.covariance * factor)

    def of(self, fitted: FittedModel, layout: Layout) -> Forecast:
        return self.shape(fitted.forecast(self.horizon, cumulative=self.cumulative), layout)

    def heading(self, forecast: Forecast, layout: Layout, notices: Sequence[Notice]) -> Json:
        """What every answer says about the forecast behind it."""
        return {
            "as_of": forecast.as_of,
            "horizon": forecast.horizon,
            "cumulative": forecast.cumulative,
            "units": layout.units,
            "annualized": self.annualize,
            "target": forecast.target,
            "assets": forecast.assets,
            "warnings": as_documents([*notices, *forecast.warnings]),
        }


def matrices(forecast: Forecast) -> Json:
    return {"covariance": forecast.covariance, "volatility": forecast.volatility, "correlation": forecast.correlation}


def optimism(fitted: FittedModel, forecast: Forecast) -> list[Json]:
    """An optimiser leans on the errors of a matrix that has few rows for its size."""
    k = len(forecast.assets)
    detail = (
        f"With {k} assets and {fitted.rows} rows, an optimised portfolio's true risk will be well above its forecast. "
        "A backtest shows by how much."
    )
    return as_documents([Notice("optimistic_risk", detail)] if 10 * k > fitted.rows else [])


def state_of(context: Context, name: str, moment: Moment, view: View) -> State:
    view.check(context.settings)
    with context.database.read() as session:
        return locate(context, session, name, moment)


def served(context: Context, name: str, moment: Moment, view: View) -> tuple[State, Forecast, Json]:
    """The state, its forecast, and the heading of any answer that rests on them."""
    state = state_of(context, name, moment, view)
    forecast = view.of(state.fitted, state.panel.layout)
    return state, forecast, state.origin | view.heading(forecast, state.panel.layout, state.notices)


def covariance(context: Context, *, name: str, moment: Moment, view: View) -> Json:
    _, forecast, heading = served(context, name, moment, view)
    return heading | matrices(forecast)


def weights(context: Context, *, name: str, moment: Moment, view: View, limits: Json) -> Json:
    state, forecast, heading = served(context, name, moment, view)
    heading["warnings"] += optimism(state.fitted, forecast)
    portfolio = minimum_variance(forecast, **limits)
    return heading | {"weights": portfolio.weights, "volatility": portfolio.volatility}
