"""The requests about panels."""

from collections.abc import Sequence

from pydantic import Field

from app.fields import Name, examples
from app.ingest import File, InlineTables, ReadOptions, Upload
from models_core.data import AssetAttributes, Event
from models_core.utils import Count, Strict

_EXAMPLE = {"assets": ["BAC", "JPM"], "dates": ["2009-12-30", "2009-12-31"], "returns": [[-0.33, 0.12], [-0.07, 0.33]]}


class Tables(InlineTables, ReadOptions):
    def upload(self, files: Sequence[File]) -> Upload:
        return Upload(self, self, files)


class Storing(Tables):
    dry_run: bool = Field(False, description="Show how the upload is read, and store nothing.")


class NewPanel(Storing):
    """Tables to store under a name, and how to read them."""

    model_config = examples({"name": "banks", "units": "percent", **_EXAMPLE})

    name: Name


class NewRows(Storing):
    """Rows to add to a panel or to correct in it, and how to read them."""

    model_config = examples({**_EXAMPLE, "dates": ["2010-01-04"], "returns": [[0.41, 0.28]]})

    overwrite: bool = False
    """Replace stored values that differ."""
    rebase: bool | None = None
    """Whether the prices are on another basis than the stored ones, and are to be chained on at the first shared date.

    If it is left out, that is done where two or more shared rows prove it.
    """
    add_assets: bool = False
    """Make new columns assets, with whatever history the upload has."""


class Revert(Strict):
    """A version to go back to."""

    model_config = examples({"version": 1})

    version: Count
    """The version that the new one is to equal, numbered from 1."""


class Events(Strict):
    """Some events, which together make one new version."""

    model_config = examples({"events": [{"kind": "split", "asset": "JPM", "date": "2010-01-05", "ratio": 2}]})

    events: list[Event] = Field(min_length=1, max_length=20000)
    """The events, in the order in which they are applied."""
    skip_unknown: bool = False
    """Leave out the events of assets that the panel lacks, which are otherwise refused."""


class AssetChanges(Strict):
    """Attributes of some assets, which together make one new version."""

    model_config = examples({"assets": [{"asset": "JPM", "currency": "USD", "tags": {"sector": "Financials"}}]})
    assets: list[AssetAttributes] = Field(min_length=1, max_length=50_000)
    """Each asset's attributes. Those of an asset that the panel lacks are skipped."""
