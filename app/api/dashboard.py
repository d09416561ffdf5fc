"""The dashboard's files. It is a client of the public API, and may load nothing from another host."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_WEB = Path(__file__).parents[1] / "web"
# Plotly writes styles into the page, and draws heat maps as data addresses.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; frame-ancestors 'none'"
_REVALIDATE = {"Cache-Control": "no-cache"}


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_REVALIDATE)
        return response


def install(app: FastAPI) -> None:
    @app.get("/", include_in_schema=False)
    async def read_dashboard() -> Response:
        return FileResponse(_WEB / "index.html", headers={"Content-Security-Policy": _POLICY, **_REVALIDATE})

    plotly = find_spec("plotly")  # Found, and not imported: only its script is needed.
    assert plotly is not None and plotly.origin is not None
    app.mount("/static/plotly", _Files(directory=Path(plotly.origin).parent / "package_data"))
    app.mount("/static", _Files(directory=_WEB))
