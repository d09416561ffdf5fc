"""Uploads, read in this process by the service's own readers."""

from app.ingest.files.source import File
from app.ingest.inline import InlineTables
from app.ingest.options import ReadOptions
from app.panels.dataset import Upload
from app.settings import Settings


def upload(*files, assets=None, **options):
    """Each file is (table, name, text or bytes)."""
    parts = [File(table, name, data.encode() if isinstance(data, str) else data) for table, name, data in files]
    return Upload(ReadOptions(**options), InlineTables(assets=assets), parts)


def read(data, table="prices", name="a.csv", settings=None, **options):
    return upload((table, name, data), **options).dataset(Settings(**settings or {}))


def codes(dataset):
    return [notice.code for notice in dataset.notices]
