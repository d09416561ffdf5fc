"""Assemble the web application."""

from collections.abc import Callable
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from starlette.middleware.body_limit import RequestBodyLimitMiddleware

from app.api import backtests, dashboard, document, forecasts, jobs, models, operations, panels, portfolios, problems
from app.api.lanes import Lanes
from app.api.metrics import Metrics
from app.api.middleware.access import CheckAccess
from app.api.middleware.answer_cache import CacheAnswers
from app.api.middleware.observation import ObserveRequests
from app.api.routing import StrictRoute
from app.context import Context
from app.ingest import Readers

_DESCRIPTION = """Forecasts of covariance matrices. Upload a panel, name a model, and read forecasts and weights.
The examples work against `covcast serve --demo`, whose panel and model are both named `demo`."""


def create_app(context: Context, closing: Callable[[], bool] = lambda: False) -> FastAPI:
    """`closing` tells requests that wait for a job to answer now."""
    app: FastAPI = FastAPIOffline(
        title="covcast",
        version=version("covcast"),
        description=_DESCRIPTION,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.context, app.state.closing = context, closing
    subjects = panels, models, forecasts, portfolios, backtests, jobs, operations
    routes = [route for subject in subjects for route in subject.router.routes if isinstance(route, StrictRoute)]
    app.router.routes.extend(routes)  # `include_router` would build each of them again.
    dashboard.install(app)
    problems.install(app)
    app.add_middleware(RequestBodyLimitMiddleware, max_body_size=context.settings.max_bytes)
    app.add_middleware(CacheAnswers, cache=context.cache)
    app.add_middleware(CheckAccess, settings=context.settings, cache=context.cache)
    app.state.lanes, app.state.readers = Lanes(context.settings), Readers(context.settings)
    app.state.metrics = Metrics(context, app.state.lanes)
    app.add_middleware(ObserveRequests, metrics=app.state.metrics)
    if origins := context.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
    document.install(app, lambda: [route.described() for route in routes])
    return app
