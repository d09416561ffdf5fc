"""The requests that carry tables."""

from collections.abc import Sequence

from pydantic import Field

from app.fields import Name, examples
from app.ingest import File, InlineTables, ReadOptions, Upload

_EXAMPLE = {"assets": ["BAC", "JPM"], "dates": ["2009-12-30", "2009-12-31"], "returns": [[-0.33, 0.12], [-0.07, 0.33]]}


class Tables(InlineTables, ReadOptions):
    def upload(self, files: Sequence[File]) -> Upload:
        return Upload(self, self, files)


class Storing(Tables):
    dry_run: bool = Field(False, description="Show how the upload is read, and store nothing.")


class NewPanel(Storing):
    model_config = examples({"name": "banks", "units": "percent", **_EXAMPLE})

    name: Name


class NewRows(Storing):
    model_config = examples({**_EXAMPLE, "dates": ["2010-01-04"], "returns": [[0.41, 0.28]]})

    overwrite: bool = Field(False, description="Replace stored values that differ.")
    add_assets: bool = Field(False, description="Make new columns assets, with whatever history the upload has.")
