"""Read, list and delete panels, and list their assets, findings and versions."""

from collections import Counter
from contextlib import suppress
from typing import Any

from sqlalchemy import select

from app import costs
from app.context import Context
from app.encoding import to_json
from app.errors import ConflictError
from app.paging import Page, Paging
from app.panels.remarks import describe_finding
from app.panels.responses import Asset, Finding, Panel, Version
from app.panels.versions import PanelVersion
from app.store.database import OUTAGES
from app.store.deleting import SECONDS_IN_REQUEST, hide, is_live, purge
from app.store.lookup import named
from app.store.marks import stored_open_findings
from app.store.tables import ModelRow, PanelRow, VersionRow
from models_core.data import (
    Statistics,
    describe,
    oldest_first,
    positions,
)
from models_core.utils import listing


def read_panel(context: Context, name: str, version: int | None = None) -> Panel:
    with context.database.read() as session:
        return PanelVersion.named(session, name, version).describe()


def list_panels(context: Context, paging: Paging) -> Page[Panel]:
    with context.database.read() as session:
        return paging.of(
            session,
            select(PanelRow).where(is_live(PanelRow)),
            PanelRow.id,
            lambda row: PanelVersion.of(session, row).describe(),
            lambda panel: len(to_json(panel)),
        )


def list_assets(context: Context, name: str, version: int | None) -> Page[Asset]:
    with context.database.read() as session:
        stored = PanelVersion.named(session, name, version)
        schema, coverage = stored.schema, stored.coverage

    def described(asset: str) -> dict[str, Any]:
        return {"kind": None if asset in schema.attributes.like_yields else "price"} | schema.attributes.of(asset)

    columns = coverage.first, coverage.last, coverage.rows, coverage.listed, coverage.active
    items = [
        Asset(
            asset,
            schema.label(first) if listed else None,
            schema.label(last) if listed else None,
            rows,
            active,
            **described(asset),
        )
        for asset, first, last, rows, listed, active in zip(
            schema.assets, *(column.tolist() for column in columns), strict=True
        )
    ]
    return Page(items, None)


def list_statistics(context: Context, name: str, version: int | None) -> Page[Statistics]:
    with context.database.read() as session:
        stored = PanelVersion.named(session, name, version)
        costs.admit(costs.of_panel(stored.schema.tables, stored.row.rows, len(stored.schema.assets)).repeated(3))
        return Page(list(describe(stored.rows(session))), None)


def list_findings(
    context: Context, name: str, paging: Paging, version: int | None, is_open: bool | None, asset: str | None
) -> Page[Finding]:
    with context.database.read() as session:
        stored = PanelVersion.named(session, name, version)
        schema, marks = stored.schema, stored.marks(session, context.cache)
    costs.admit(costs.of_records(len(marks.findings) // 10 + min(len(marks.findings), paging.limit)))
    columns = range(len(schema.assets)) if asset is None else positions([asset], schema.assets)
    wanted = [one for one in oldest_first(marks.findings) if one.column in columns and is_open in (None, one.open)]
    return paging.of_list(wanted, lambda one: describe_finding(one, marks, schema))


def count_open_findings(context: Context) -> Counter[str]:
    """Count by code, in the latest version of every panel."""
    with context.database.read() as session:
        return Counter(stored_open_findings(session))


def list_versions(context: Context, name: str, paging: Paging) -> Page[Version]:
    with context.database.read() as session:
        query = select(VersionRow).where(VersionRow.panel_id == named(session, PanelRow, name).id)
        return paging.of(
            session, query, VersionRow.version, lambda row: Version(row.version, row.created_at, row.change)
        )


def delete_panel(context: Context, name: str) -> None:
    with context.database.write() as session:
        panel = named(session, PanelRow, name, lock=True)
        if users := list(
            session.scalars(select(ModelRow.name).where(ModelRow.panel_id == panel.id, is_live(ModelRow)))
        ):
            raise ConflictError(
                "panel_in_use", f"Panel '{name}' is used by {listing(users)}. Delete those models first."
            )
        hide(panel)
    with suppress(*OUTAGES):
        purge(context.database, PanelRow, SECONDS_IN_REQUEST)


def tidy(context: Context) -> None:
    """Delete what is left of deleted panels."""
    purge(context.database, PanelRow)
