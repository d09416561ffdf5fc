"""Routes for panels."""

from typing import Annotated

from fastapi import Query, Request
from fastapi.concurrency import run_in_threadpool

from app import models, panels
from app.api.dependencies import Ctx, Pages, Retriable
from app.api.events import EVENTS_BODY, read_events_request
from app.api.replies import Reply
from app.api.routing import make_router
from app.api.uploads import documented, tables_request
from app.paging import Page
from models_core.options import MAX_INT

router = make_router("panels")
Version = Annotated[int | None, Query(ge=1, le=MAX_INT, description="By default the latest.")]
Adjusted = Annotated[
    bool | None, Query(description="Whether events and frozen runs are applied. By default they are to returns alone.")
]


@router.post(
    "/panels",
    status_code=201,
    responses={200: {"model": panels.Panel, "description": "A dry run."}},
    openapi_extra=documented(panels.NewPanel),
)
async def create_panel(request: Request, context: Retriable) -> Reply[panels.Panel]:
    """Store tables under a name."""
    async with tables_request(request, panels.NewPanel) as (body, files):
        panel = await run_in_threadpool(panels.create_panel, context, body, files)
    return Reply(panel) if body.dry_run else Reply(panel, 201, f"/v1/panels/{body.name}")


@router.post("/panels/{name}/rows", openapi_extra=documented(panels.NewRows))
async def append_rows(name: str, request: Request, context: Retriable) -> Reply[panels.Panel]:
    """Add or correct rows, which makes a new version. Rows that the panel already has change nothing."""
    async with tables_request(request, panels.NewRows) as (body, files):
        return Reply(await run_in_threadpool(panels.append_rows, context, name, body, files, models.refit_if_due))


@router.post("/panels/{name}/events", openapi_extra=EVENTS_BODY)
async def post_events(
    name: str,
    request: Request,
    context: Retriable,
    date_format: Annotated[str | None, Query(max_length=64, description="Of a file, such as `%d/%m/%Y`.")] = None,
) -> Reply[panels.Panel]:
    """Record splits, values to ignore or to trust, delistings and new names, as JSON or as a CSV file."""
    events = await read_events_request(request, context, name, date_format)
    return Reply(await run_in_threadpool(panels.post_events, context, name, events, models.follow_changes))


@router.post("/panels/{name}/revert")
def revert_panel(name: str, body: panels.Revert, context: Retriable) -> Reply[panels.Panel]:
    """Make a new version that equals an earlier one."""
    return Reply(panels.revert_panel(context, name, body, models.follow_changes))


@router.get("/panels")
def list_panels(context: Ctx, paging: Pages) -> Reply[Page[panels.Panel]]:
    return Reply(panels.list_panels(context, paging))


@router.get("/panels/{name}")
def read_panel(name: str, context: Ctx, version: Version = None) -> Reply[panels.Panel]:
    return Reply(panels.read_panel(context, name, version))


@router.delete("/panels/{name}", status_code=204)
def delete_panel(name: str, context: Ctx) -> None:
    """Delete a panel that no model uses, with all its versions."""
    panels.delete_panel(context, name)


@router.get("/panels/{name}/assets")
def list_assets(name: str, context: Ctx, version: Version = None) -> Reply[Page[panels.Asset]]:
    """Every asset of the panel, with the rows that it has and whether it is active."""
    return Reply(panels.list_assets(context, name, version))


@router.get("/panels/{name}/versions")
def list_versions(name: str, context: Ctx, paging: Pages) -> Reply[Page[panels.Version]]:
    """Every version of the panel, and what it did."""
    return Reply(panels.list_versions(context, name, paging))


@router.get("/panels/{name}/findings")
def list_findings(
    name: str,
    context: Ctx,
    paging: Pages,
    version: Version = None,
    open: Annotated[bool | None, Query(description="Only the open findings, or only the settled ones.")] = None,
    asset: Annotated[str | None, Query(description="Only this asset's.")] = None,
) -> Reply[Page[panels.Finding]]:
    """The values that are in doubt, each with the event that would settle it."""
    return Reply(panels.list_findings(context, name, paging, version, open, asset))


@router.get("/panels/{name}/tables/{table}")
def read_table(
    name: str,
    table: str,
    context: Ctx,
    version: Version = None,
    start: str | None = None,
    end: str | None = None,
    adjusted: Adjusted = None,
) -> Reply[panels.Table]:
    """A table as it is stored, resampled if the panel is; or the returns that were made from prices."""
    return Reply(panels.read_table(context, name, table, version, start, end, adjusted))
