"""Routes for whoever runs the service."""

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

from app.api import responses
from app.api.routing import Ctx, answer, make_router
from app.operations import health

router = make_router("operation", prefix="")


@router.get("/healthz", response_model=responses.Health)
async def read_liveness() -> Response:
    """The process is alive."""
    return answer({"status": "alive"})


@router.get("/readyz", response_model=responses.Health)
def read_readiness(context: Ctx) -> Response:
    """The database answers, and a fitting process is warm on some machine."""
    return answer(health.readiness(context))


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(request: Request) -> Response:
    """In Prometheus's text format."""
    return PlainTextResponse(request.app.state.metrics.render(), media_type="text/plain; version=0.0.4")
