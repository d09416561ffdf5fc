"""What all routes share: strict queries and bodies, and an answer's schema from its route's return type."""

from collections.abc import Callable, Coroutine
from functools import cached_property
from typing import Any, get_args, get_origin, get_type_hints
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.openapi.utils import get_openapi
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders

from app.api.bodies import replaying, small_body
from app.api.document.responses import FORMATS, declare_format, headers
from app.api.lanes import in_its_lane
from app.api.problems import PROBLEM
from app.api.replies import Reply
from app.ingest import check_json
from models_core import InputError
from models_core.utils import suggestion


def _answer_type(endpoint: Callable[..., Any]) -> Any:
    """Return the T of a route that returns `Reply[T]`, or a union that starts with it. Otherwise return None."""
    returned = get_type_hints(endpoint, include_extras=True)["return"]
    replies = [kind for kind in (returned, *get_args(returned)) if get_origin(kind) is Reply]
    return get_args(replies[0])[0] if replies else None


def _check_query(request: Request, known: dict[str, Any]) -> None:
    for name in request.query_params:
        if name not in known:
            raise InputError("unknown_parameter", f"There is no parameter '{name}'. {suggestion(name, known)}")
        if len(request.query_params.getlist(name)) > 1 and "array" not in str(known[name]):
            raise InputError("repeated_parameter", f"Give '{name}' once.")


def _with_format_as_header(request: Request) -> Request:
    if (wanted := request.query_params["format"].lower()) not in FORMATS:
        raise InputError("invalid_value", f"There is no format '{wanted[:40]}'. {suggestion(wanted, FORMATS)}")
    MutableHeaders(scope=request.scope)["accept"] = FORMATS[wanted]
    others = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "format"])
    return Request({**request.scope, "query_string": others.encode()}, request.receive)


class StrictRoute(APIRoute):
    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        self._options: dict[str, Any] = options | {"response_model": None}
        super().__init__(path, endpoint, **self._options)

    def described(self) -> APIRoute:
        """Return the route with its answer's schema, which is slow to make, and which only the document needs."""
        return APIRoute(self.path, self.endpoint, **self._options | {"response_model": _answer_type(self.endpoint)})

    @cached_property
    def _query_schemas(self) -> dict[str, Any]:
        """The route's part of the published document says which parameters there are."""
        paths = get_openapi(title=self.name, version="1", routes=[self])["paths"]
        (operation,) = paths[self.path_format].values() if paths else ({"responses": {}},)
        declare_format(operation)
        return {item["name"]: item["schema"] for item in operation.get("parameters", ()) if item["in"] == "query"}

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def strictly(request: Request) -> Response:
            if request.scope["query_string"]:
                _check_query(request, self._query_schemas)
                request = _with_format_as_header(request) if "format" in request.query_params else request
            if self.body_field is not None:  # `curl -d` calls any body a form.
                MutableHeaders(scope=request.scope)["content-type"] = "application/json"
                check_json(body := await small_body(request), request.app.state.context.settings)
                request = replaying(request, iter([body]))
            return await in_its_lane(request, request.app.state.lanes.of_reads, lambda: handle(request))

        return strictly


def _failure(description: str, *own_headers: str) -> dict[str, Any]:
    content = {PROBLEM: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {"description": description, "content": content, "headers": headers("Retry-After", *own_headers)}


def make_router(tag: str, prefix: str = "/v1") -> APIRouter:
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=StrictRoute,
        responses={
            "4XX": _failure("The request was refused.", "WWW-Authenticate"),
            "5XX": _failure("The service could not do the work."),
        },
        generate_unique_id_function=lambda route: route.name,
    )
