"""Panels: create one, append to it, post events, revert, and read any version with its findings."""

from app.panels.appending import append_rows
from app.panels.attributes import change_attributes
from app.panels.committing import revert_panel
from app.panels.creating import create_panel, preview_panel, read_dataset
from app.panels.events import events_in_file, list_events, post_events
from app.panels.reading import (
    count_open_findings,
    delete_panel,
    list_assets,
    list_findings,
    list_panels,
    list_statistics,
    list_versions,
    read_panel,
    tidy,
)
from app.panels.requests import AssetChanges, Events, NewPanel, NewRows, Revert, Tables
from app.panels.responses import Asset, Finding, Panel, Table, Version
from app.panels.tables import read_table
from app.panels.upgrading import upgrade_panel
from app.panels.versions import PanelVersion, up_to

__all__ = [
    "Asset",
    "AssetChanges",
    "Events",
    "Finding",
    "NewPanel",
    "NewRows",
    "Panel",
    "PanelVersion",
    "Revert",
    "Table",
    "Tables",
    "Version",
    "append_rows",
    "change_attributes",
    "count_open_findings",
    "create_panel",
    "delete_panel",
    "events_in_file",
    "list_assets",
    "list_events",
    "list_findings",
    "list_panels",
    "list_statistics",
    "list_versions",
    "post_events",
    "preview_panel",
    "read_dataset",
    "read_panel",
    "read_table",
    "revert_panel",
    "tidy",
    "up_to",
    "upgrade_panel",
]
