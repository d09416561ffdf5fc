"""Uploads, read in this process by the service's own readers."""

import json

import pytest

from app.ingest import ANY_TABLE, File, HoldingOptions, InlineTables, ReadOptions, Upload, read_holdings
from app.panels import read_dataset
from app.settings import Settings
from models_core import InputError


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


def holdings(data, name="held.csv", **options):
    file = File(ANY_TABLE, name, data.encode() if isinstance(data, str) else data)
    return read_holdings(file, HoldingOptions(**options), Settings())


def refusal(reader, *arguments, **options):
    with pytest.raises(InputError) as refused:
        reader(*arguments, **options)
    return refused.value


def advised(error):
    """Return the option `columns` that a refusal gives."""
    return json.JSONDecoder().raw_decode(error.detail.partition("columns=")[2])[0]
