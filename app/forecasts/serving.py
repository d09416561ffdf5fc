"""A stored model's forecast, and its minimum-variance weights."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from app import costs
from app.context import Context
from app.forecasts import responses
from app.forecasts.requests import ForecastQuery, WeightsQuery
from app.forecasts.state import ModelState, model_state
from app.forecasts.view import ForecastView
from models_core import Forecast, InputError, Notice, Portfolio, minimum_variance
from models_core.models import WIDE_FROM
from models_core.portfolios import Limits, RiskModelView, about_optimisation_bias

_SMALLER_MATRIX = "Ask for some 'assets', or for Arrow, or under 'auto' or 'factor' give form=factor"


@dataclass(frozen=True)
class ServedModel:
    """A stored model at the point that a request names, with the view of it that the request wants."""

    state: ModelState
    view: ForecastView

    @classmethod
    def find(cls, context: Context, name: str, query: ForecastQuery) -> "ServedModel":
        query.view().check(context.settings)
        with context.database.read() as session:
            state = model_state(context, session, name, query.point())
        (view := query.view().from_date(state.panel.schema.return_scale, state.fitted.as_of)).check(context.settings)
        costs.admit(costs.of_forecast(state.fitted, view.steps, view.cumulative))
        return cls(state, view)

    @property
    def asset_count(self) -> int:
        """Return about how many assets the answer covers."""
        return len(self.view.chosen(self.state.fitted.assets))

    def risk_view(self, of_book: bool = False) -> RiskModelView:
        return self.view.of(self.state.fitted, self.state.panel.schema, of_book)

    def forecast(self) -> Forecast:
        return self.risk_view().forecast

    def next_period(self) -> Forecast:
        """Return the one-step forecast of the wanted assets, which says which assets every other horizon covers."""
        return replace(self, view=ForecastView(assets=self.view.assets, currency=self.view.currency)).forecast()

    def heading(
        self, forecast: Forecast, notices: Iterable[Notice] = (), held: Collection[str] | None = None
    ) -> responses.Served:
        state = self.state
        heading = self.view.heading(state.model, forecast, state.panel.schema, [*state.notices, *notices], held)
        return responses.Served(**vars(heading), fit=state.fit, panel_version=state.panel.number)


def matrices_of(forecast: Forecast) -> responses.Matrices:
    return responses.Matrices(forecast.covariance, forecast.volatility, forecast.correlation)


def weights_within(forecast: Forecast, limits: Limits) -> Portfolio:
    return minimum_variance(
        forecast, long_only=limits.long_only, min_weight=limits.min_weight, max_weight=limits.max_weight
    )


def read_forecast(context: Context, name: str, query: ForecastQuery) -> responses.Forecast:
    served = ServedModel.find(context, name, query)
    costs.admit(costs.of_whole_matrix(served.asset_count), _SMALLER_MATRIX)
    forecast = served.forecast()
    return responses.Forecast(**vars(served.heading(forecast)), **vars(matrices_of(forecast)))


def read_factor_forecast(context: Context, name: str, query: ForecastQuery) -> responses.FactorForecast:
    served = ServedModel.find(context, name, query)
    if not served.state.fitted.has_factor_form:
        fitted = served.state.fitted
        raise InputError(
            "no_factor_form",
            f"Fit {served.state.fit} is '{fitted.spec['model']}' on {len(fitted.assets)} assets, and has no factor "
            f"form. 'factor' has one, and so has 'auto' when it is fitted to the returns of {WIDE_FROM} assets or "
            "more. Leave 'form' out for the whole matrix, or create a model whose spec is 'factor'.",
        )
    forecast = served.forecast()
    form = forecast.factor_form
    assert form is not None
    costs.admit(costs.of_answer(form.loadings.size + form.loadings.shape[1] ** 2))
    return responses.FactorForecast(
        **vars(served.heading(forecast)),
        loadings=form.loadings,
        factor_covariance=form.factor_covariance,
        specific_variance=form.specific_variance,
        volatility=forecast.volatility,
    )


def read_weights(context: Context, name: str, query: WeightsQuery) -> responses.Weights:
    served = ServedModel.find(context, name, query)
    forecast = replace(served.risk_view(of_book=True), investing=True).forecast
    if query.long_only or query.min_weight is not None or query.max_weight is not None:
        costs.admit(costs.of_program(len(forecast.assets), served.state.fitted.has_factor_form))
    heading = served.heading(forecast, about_optimisation_bias(forecast))
    portfolio = weights_within(forecast, query)
    return responses.Weights(
        **vars(heading),
        weights=portfolio.weights,
        volatility=portfolio.volatility,
        expected_volatility=portfolio.expected_volatility,
    )
