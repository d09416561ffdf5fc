"""Panels: create one, append to it, and read any of its versions."""

from app.panels.appending import append_rows
from app.panels.creating import create_panel, preview_panel
from app.panels.dataset import Dataset, read_dataset
from app.panels.periods import period_ends
from app.panels.reading import delete_panel, list_assets, list_panels, read_panel, read_table
from app.panels.requests import NewPanel, NewRows, Tables
from app.panels.responses import Asset, FileReports, Panel, Table
from app.panels.versions import PanelVersion

__all__ = [
    "Asset",
    "Dataset",
    "FileReports",
    "NewPanel",
    "NewRows",
    "Panel",
    "PanelVersion",
    "Table",
    "Tables",
    "append_rows",
    "create_panel",
    "delete_panel",
    "list_assets",
    "list_panels",
    "period_ends",
    "preview_panel",
    "read_dataset",
    "read_panel",
    "read_table",
]
