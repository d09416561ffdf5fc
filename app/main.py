"""Assemble the web application."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from app.api import backtests, dashboard, forecasts, jobs, models, operations, panels, portfolios, problems
from app.api.lanes import Lanes
from app.api.metrics import Metrics
from app.api.middleware.access import CheckAccess
from app.api.middleware.answer_cache import CacheAnswers
from app.api.middleware.body_limit import BodyLimit
from app.api.middleware.observation import ObserveRequests
from app.context import Context

_DESCRIPTION = """Forecasts of covariance matrices. Upload a panel, name a model, and read forecasts and weights.
The examples work against `covcast serve --demo`, whose panel and model are both named `demo`."""


def _share_definitions(document: dict[str, Any]) -> None:
    """Move the `$defs` of hand-described bodies to where their references point."""
    for path in document["paths"].values():
        for described in path.values():
            for content in described.get("requestBody", {}).get("content", {}).values():
                for name, schema in content["schema"].pop("$defs", {}).items():
                    document["components"]["schemas"].setdefault(name, schema)


def _describe_keys(document: dict[str, Any]) -> None:
    """A key is optional until one has been made."""
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{}, {"key": []}]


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
    for routes in (panels, models, forecasts, portfolios, backtests, jobs, operations):
        app.include_router(routes.router)
    dashboard.install(app)
    problems.install(app)
    app.add_middleware(BodyLimit, max_bytes=context.settings.max_bytes)
    app.add_middleware(CacheAnswers, cache=context.cache)
    app.add_middleware(CheckAccess, settings=context.settings, cache=context.cache)
    app.state.lanes = Lanes(context.settings)
    app.state.metrics = Metrics(context, app.state.lanes)
    app.add_middleware(ObserveRequests, metrics=app.state.metrics)
    if origins := context.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
    _share_definitions(app.openapi())
    _describe_keys(app.openapi())
    return app
