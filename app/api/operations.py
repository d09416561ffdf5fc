"""Routes for whoever runs the service."""

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

from app.api.dependencies import Ctx
from app.api.replies import Reply
from app.api.routing import make_router
from app.operations import Health, readiness

router = make_router("operation", prefix="")


@router.get("/healthz")
async def read_liveness() -> Reply[Health]:
    """The process is alive."""
    return Reply(Health("alive"))


@router.get("/readyz")
def read_readiness(context: Ctx) -> Reply[Health]:
    """The database answers, and a fitting process is warm on some machine."""
    return Reply(readiness(context))


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(request: Request) -> Response:
    """The service's metrics, in Prometheus's text format."""
    return PlainTextResponse(request.app.state.metrics.render(), media_type="text/plain; version=0.0.4")
