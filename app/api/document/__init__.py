"""The OpenAPI document. FastAPI drafts it from the routes, and these modules add what a generated client needs."""

from collections.abc import Callable
from functools import cache
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute

from app.api.document.bodies import move_defaults, share_definitions
from app.api.document.docstrings import describe_answers
from app.api.document.responses import declare_format, declare_shared_headers
from app.paging import Page


def install(app: FastAPI, routes: Callable[[], list[APIRoute]]) -> None:
    """The document is made when it is first asked for, since that takes a tenth of a start's time."""
    app.openapi = cache(lambda: _document(app, routes()))  # type: ignore[method-assign]


def _document(app: FastAPI, routes: list[APIRoute]) -> dict[str, Any]:
    document = get_openapi(title=app.title, version=app.version, description=app.description, routes=routes)
    schemas = document["components"]["schemas"]
    operations = [
        (method, operation) for methods in document["paths"].values() for method, operation in methods.items()
    ]
    describe_answers(schemas, [route.response_model for route in routes])
    # A generator names its classes by their titles.
    for name in (name for name in schemas if name.startswith("Page_")):
        schemas[name] |= {"title": f"{name.split('_')[1]}Page", "description": Page.__doc__}
    for _, operation in operations:
        share_definitions(operation, schemas)
        move_defaults(operation, schemas)
        declare_format(operation)
    declare_shared_headers(operations, document["components"])
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{}, {"key": []}]  # A key is optional until one has been made.
    return document
