"""The OpenAPI document. FastAPI drafts it from the routes, and these modules add what a generated client needs."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from fastapi import APIRouter, FastAPI
from fastapi.routing import APIRoute

from app.api.document.bodies import move_defaults, share_definitions
from app.api.document.docstrings import describe_answers
from app.api.document.responses import declare_format, declare_shared_headers
from app.paging import Page


def install(app: FastAPI, routers: Iterable[APIRouter]) -> None:
    """The document is made when it is first asked for, since that takes a tenth of a start's time."""
    draft = app.openapi
    app.openapi = cache(lambda: _completed(draft(), routers))  # type: ignore[method-assign]


def _completed(document: dict[str, Any], routers: Iterable[APIRouter]) -> dict[str, Any]:
    schemas = document["components"]["schemas"]
    operations = [
        (method, operation) for methods in document["paths"].values() for method, operation in methods.items()
    ]
    answers = [route.response_model for router in routers for route in router.routes if isinstance(route, APIRoute)]
    describe_answers(schemas, answers)
    for name in (
        name for name in schemas if name.startswith("Page_")
    ):  # A generator names its classes by their titles.
        schemas[name] |= {"title": f"{name.split('_')[1]}Page", "description": Page.__doc__}
    for _, operation in operations:
        share_definitions(operation, schemas)
        move_defaults(operation, schemas)
        declare_format(operation)
    declare_shared_headers(operations, document["components"])
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{}, {"key": []}]  # A key is optional until one has been made.
    return document
