"""Uploads, read in this process by the service's own readers."""

from app.ingest import File, InlineTables, ReadOptions, Upload
from app.panels import read_dataset
from app.settings import Settings


def upload(*files, assets=None, **options):
    """Each file is (table, name, text or bytes)."""
    parts = [File(table, name, data.encode() if isinstance(data, str) else data) for table, name, data in files]
    return Upload(ReadOptions(**options), InlineTables(assets=assets), parts)


def dataset(*files, settings=None, **options):
    return read_dataset(upload(*files, **options), Settings(**settings or {}))


def read(data, table="prices", name="a.csv", settings=None, **options):
    return dataset((table, name, data), settings=settings, **options)


def codes(dataset):
    return [notice.code for notice in dataset.notices]
