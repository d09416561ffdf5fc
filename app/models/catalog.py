"""The models that a spec can name."""

from app.models.responses import CatalogEntry
from app.paging import Page
from models_core.catalog import CATALOG


def read_catalog() -> Page[CatalogEntry]:
    entries = [
        CatalogEntry(
            name=entry.name,
            summary=entry.summary,
            tables=["ohlc" if table == "ranges" else table for table in entry.needs],
            options=entry.options.model_json_schema(),
        )
        for entry in CATALOG.values()
    ]
    return Page(entries, None)
