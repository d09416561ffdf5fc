"""Routes for panels."""

from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.api import responses
from app.api.routing import MAX_INT, Ctx, Pages, Retriable, answer, answer_page, make_router
from app.api.uploads import NewPanel, NewRows, documented, read_upload
from app.panels import appending
from app.panels import reading as panels

router = make_router("panels")
Version = Annotated[int | None, Query(ge=1, le=MAX_INT, description="By default the latest.")]


@router.post(
    "/panels",
    status_code=201,
    response_model=responses.Panel,
    responses={200: {"model": responses.Panel, "description": "A dry run."}},
    openapi_extra=documented(NewPanel),
)
async def create_panel(request: Request, context: Retriable) -> Response:
    """Store tables under a name."""
    body, upload = await read_upload(request, NewPanel)
    panel = await run_in_threadpool(panels.create, context, name=body.name, upload=upload, dry_run=body.dry_run)
    return answer(panel) if body.dry_run else answer(panel, 201, f"/v1/panels/{body.name}")


@router.post("/panels/{name}/rows", response_model=responses.Panel, openapi_extra=documented(NewRows))
async def append_rows(name: str, request: Request, context: Retriable) -> Response:
    """Add or correct rows, which makes a new version. Rows that the panel already has change nothing."""
    body, upload = await read_upload(request, NewRows)
    return answer(
        await run_in_threadpool(
            appending.append, context, name=name, upload=upload, overwrite=body.overwrite, dry_run=body.dry_run
        )
    )


@router.get("/panels", response_model=responses.Page[responses.Panel])
def list_panels(request: Request, context: Ctx, paging: Pages) -> Response:
    return answer_page(request, panels.page(context, paging=paging))


@router.get("/panels/{name}", response_model=responses.Panel)
def read_panel(name: str, context: Ctx, version: Version = None) -> Response:
    return answer(panels.describe(context, name=name, version=version))


@router.delete("/panels/{name}", status_code=204)
def delete_panel(name: str, context: Ctx) -> None:
    """Delete a panel that no model uses, with all its versions."""
    panels.delete(context, name=name)


@router.get("/panels/{name}/tables/{table}", response_model=responses.Table)
def read_table(
    name: str, table: str, context: Ctx, version: Version = None, start: str | None = None, end: str | None = None
) -> Response:
    """A table as it is stored, resampled if the panel is; or the returns that were made from prices."""
    return answer(panels.read_table(context, name=name, table=table, version=version, start=start, end=end))
