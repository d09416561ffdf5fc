"""Routes for panels."""

import time
from contextlib import suppress
from functools import partial
from typing import Annotated

from fastapi import Path, Query, Request
from fastapi.concurrency import run_in_threadpool

from app import models, panels
from app.api import tables
from app.api.bodies import small_file
from app.api.dependencies import Ctx, Pages, PanelName, Retriable, Wait
from app.api.document.bodies import ATTRIBUTES_BODY, EVENTS_BODY, upload_body
from app.api.document.responses import PAGE_TABLE, headers, tabular
from app.api.lanes import priced
from app.api.replies import Reply, json_or_table, wait_for_job
from app.api.routing import make_router
from app.api.uploads import as_upload, attributes_in, events_in, with_tables
from app.context import Context
from app.ingest import File, ListOptions, ReadOptions
from app.operations import OUTAGES
from app.paging import Page
from models_core.data import PostedEvent, Statistics
from models_core.utils import MAX_INT

router = make_router("panels")
Version = Annotated[
    int | None, Query(ge=1, le=MAX_INT, description="The panel's version, numbered from 1. By default the latest.")
]
Adjusted = Annotated[
    bool | None,
    Query(description="Whether events and open findings are applied. By default they are to returns alone."),
]


@router.post(
    "/panels",
    status_code=201,
    responses={200: {"model": panels.Panel, "description": "A dry run."}, 201: {"headers": headers("Location")}},
    openapi_extra=upload_body(panels.NewPanel),
)
async def create_panel(request: Request, context: Retriable) -> Reply[panels.Panel]:
    """Store tables under a name."""

    def create(body: panels.NewPanel, files: list[File]) -> Reply[panels.Panel]:
        panel = panels.create_panel(context, body, files)
        return Reply(panel) if body.dry_run else Reply(panel, 201, f"/v1/panels/{body.name}")

    return await with_tables(request, panels.NewPanel, create)


async def _once_refitted(
    request: Request, context: Context, panel: panels.Panel, wait: float | None
) -> Reply[panels.Panel]:
    if wait:
        deadline = time.monotonic() + wait
        with suppress(*OUTAGES):  # The version is stored, and the caller must learn that.
            for job in await run_in_threadpool(models.refits_started_by, context, panel.name, panel.version):
                await wait_for_job(request, context, job, deadline - time.monotonic())
    return Reply(panel)


@router.post("/panels/{name}/rows", openapi_extra=upload_body(panels.NewRows))
async def append_rows(name: PanelName, request: Request, context: Retriable, wait: Wait) -> Reply[panels.Panel]:
    """Add or correct rows, which makes a new version. Rows that the panel already has change nothing."""
    append = partial(panels.append_rows, context, name, on_new_version=models.follow_changes)
    return await _once_refitted(request, context, await with_tables(request, panels.NewRows, append), wait)


@router.post("/panels/{name}/events", openapi_extra=EVENTS_BODY)
async def post_events(
    name: PanelName,
    request: Request,
    context: Retriable,
    wait: Wait,
    skip_unknown: Annotated[bool, Query(description="Leave out the events of assets that the panel lacks.")] = False,
    date_format: Annotated[
        str | None, Query(max_length=64, description="How a file writes dates, such as `%d/%m/%Y`.")
    ] = None,
) -> Reply[panels.Panel]:
    """Record splits, dividends, breaks, verdicts on values, delistings and new names, as JSON or as a CSV file."""
    file = await small_file(request, "events", " Post the events in parts.")

    def post() -> panels.Panel:
        events = events_in(context, name, file, date_format)
        events.skip_unknown |= skip_unknown
        return panels.post_events(context, name, events, models.follow_changes)

    return await _once_refitted(request, context, await as_upload(request, post), wait)


@router.get("/panels/{name}/events", responses=tabular())
def list_events(name: PanelName, request: Request, context: Ctx, version: Version = None) -> Reply[Page[PostedEvent]]:
    """Every event that is in force, as it would be posted."""
    found = panels.list_events(context, name, version)
    return json_or_table(request, found, lambda page: tables.of_page(page, PostedEvent))


@router.post("/panels/{name}/revert")
async def revert_panel(
    name: PanelName, body: panels.Revert, request: Request, context: Retriable, wait: Wait
) -> Reply[panels.Panel]:
    """Make a new version that equals an earlier one."""
    panel = await priced(request, panels.revert_panel, context, name, body, models.follow_changes)
    return await _once_refitted(request, context, panel, wait)


@router.get("/panels")
def list_panels(context: Ctx, paging: Pages) -> Reply[Page[panels.Panel]]:
    """The latest version of every panel, from the newest panel to the oldest."""
    return Reply(panels.list_panels(context, paging))


@router.get("/panels/{name}")
def read_panel(name: PanelName, context: Ctx, version: Version = None) -> Reply[panels.Panel]:
    """A panel's assets, dates and tables, and how the upload behind this version was read."""
    return Reply(panels.read_panel(context, name, version))


@router.delete("/panels/{name}", status_code=204)
def delete_panel(name: PanelName, context: Ctx) -> None:
    """Delete a panel that no model uses, with all its versions."""
    panels.delete_panel(context, name)


@router.get("/panels/{name}/assets", responses=tabular())
def list_assets(name: PanelName, request: Request, context: Ctx, version: Version = None) -> Reply[Page[panels.Asset]]:
    """Every asset of the panel, with the rows that it has, whether it is active, and its attributes."""
    found = panels.list_assets(context, name, version)
    return json_or_table(request, found, lambda page: tables.of_page(page, panels.Asset))


@router.patch("/panels/{name}/assets", openapi_extra=ATTRIBUTES_BODY)
async def change_attributes(
    name: PanelName, request: Request, context: Retriable, wait: Wait, options: Annotated[ListOptions, Query()]
) -> Reply[panels.Panel]:
    """Say what the assets are: their kinds, currencies, calendars, tags and aliases, as JSON or as a table."""
    file = await small_file(request, "attributes", " Send the attributes in parts.")

    def change() -> panels.Panel:
        changes = attributes_in(file, ReadOptions(**dict(options)), context.settings)
        return panels.change_attributes(context, name, changes, models.follow_changes)

    return await _once_refitted(request, context, await as_upload(request, change), wait)


@router.get("/panels/{name}/statistics", responses=tabular())
def list_statistics(
    name: PanelName, request: Request, context: Ctx, version: Version = None
) -> Reply[Page[Statistics]]:
    """Each asset's descriptive statistics: of its returns, and of any ranges and realized variances."""
    found = panels.list_statistics(context, name, version)
    return json_or_table(request, found, lambda page: tables.of_page(page, Statistics))


@router.get("/panels/{name}/versions", responses=PAGE_TABLE)
def list_versions(name: PanelName, request: Request, context: Ctx, paging: Pages) -> Reply[Page[panels.Version]]:
    """Every version of the panel, and what it did."""
    found = panels.list_versions(context, name, paging)
    return json_or_table(request, found, lambda page: tables.of_page(page, panels.Version))


@router.get("/panels/{name}/findings", responses=PAGE_TABLE)
def list_findings(
    name: PanelName,
    request: Request,
    context: Ctx,
    paging: Pages,
    version: Version = None,
    open: Annotated[bool | None, Query(description="List only the open findings, or only the settled ones.")] = None,
    asset: Annotated[str | None, Query(description="List only this asset's findings.")] = None,
) -> Reply[Page[panels.Finding]]:
    """The values that are in doubt, each with the event that would settle it."""
    found = panels.list_findings(context, name, paging, version, open, asset)
    return json_or_table(request, found, lambda page: tables.of_page(page, panels.Finding))


@router.get("/panels/{name}/tables/{table}", responses=tabular("Covcast-panel-version", "Covcast-units"))
def read_table(
    name: PanelName,
    table: Annotated[str, Path(description="One of the panel's `tables`, such as `returns` or `ohlc`.")],
    request: Request,
    context: Ctx,
    version: Version = None,
    start: Annotated[str | None, Query(description="The first date to give, or the number of the first row.")] = None,
    end: Annotated[str | None, Query(description="The last date to give, or the number of the last row.")] = None,
    adjusted: Adjusted = None,
    assets: Annotated[list[str] | None, Query(description="Give only these columns. Repeat it for each name.")] = None,
) -> Reply[panels.Table]:
    """A table as it is stored, resampled if the panel is; or the returns that were made from prices."""
    found = panels.read_table(context, name, table, version, start, end, adjusted, assets)
    return json_or_table(request, found, tables.of_panel)
