"""The requests about panels."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from app.fields import Name, examples
from app.ingest import File, InlineTables, ReadOptions, Upload
from models_core.options import Count, Strict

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
    rebase: bool | None = Field(
        None,
        description="Whether the prices are on another basis than the stored ones, and are to be chained on at the "
        "first shared date. If it is left out, that is done where two or more shared rows prove it.",
    )
    add_assets: bool = Field(False, description="Make new columns assets, with whatever history the upload has.")


class Revert(Strict):
    model_config = examples({"version": 1})

    version: Count = Field(description="The version that the new one is to equal.")


_EVENT_FIELDS = {
    "split": ("date", "ratio"),
    "ignore": ("date",),
    "confirm": ("date",),
    "delist": ("date",),
    "rename": ("to",),
}


class Event(Strict):
    kind: Literal["split", "ignore", "confirm", "delist", "rename"]
    asset: str
    date: str | int | None = Field(None, description="The first row that it applies to. `rename` has none.")
    end: str | int | None = Field(None, description="The last row of an `ignore` or a `confirm`.")
    ratio: float | None = Field(None, ge=1e-9, le=1e9, description="Of a `split`: new shares for one old.")
    to: str | None = Field(None, pattern=r"\S", description="The new name, in a `rename`.")

    @model_validator(mode="after")
    def _has_its_own_fields(self) -> Self:
        needed = _EVENT_FIELDS[self.kind]
        for name in ("date", "end", "ratio", "to"):
            given, optional = getattr(self, name) is not None, name == "end" and self.kind in ("ignore", "confirm")
            if given != (name in needed) and not optional:
                raise ValueError(f"'{self.kind}' {'takes no' if given else 'needs'} '{name}'")
        return self


class Events(Strict):
    model_config = examples({"events": [{"kind": "split", "asset": "JPM", "date": "2009-12-31", "ratio": 2}]})

    events: list[Event] = Field(min_length=1, max_length=20_000, description="They are applied in this order.")
