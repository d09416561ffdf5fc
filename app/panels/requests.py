"""The requests about panels."""

from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from app.fields import Name, examples
from app.ingest import File, InlineTables, ReadOptions, Upload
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


_EVENT_FIELDS = {
    "split": ("date", "ratio"),
    "ignore": ("date",),
    "confirm": ("date",),
    "delist": ("date",),
    "rename": ("to",),
}


class Event(Strict):
    """Something that happened to an asset, or a verdict on some of its values."""

    kind: Literal["split", "ignore", "confirm", "delist", "rename"]
    """What happened."""
    asset: str
    """The asset's name."""
    date: str | int | None = None
    """The date, or the number, of the first row that it applies to. `rename` has none."""
    end: str | int | None = None
    """The date, or the number, of the last row of an `ignore` or a `confirm`."""
    ratio: float | None = Field(None, ge=1e-09, le=1000000000.0)
    """The ratio of a `split`: new shares for one old."""
    to: str | None = Field(None, pattern="\\S")
    """The new name, in a `rename`."""

    @model_validator(mode="after")
    def _has_its_own_fields(self) -> Self:
        needed = _EVENT_FIELDS[self.kind]
        for name in ("date", "end", "ratio", "to"):
            given, optional = getattr(self, name) is not None, name == "end" and self.kind in ("ignore", "confirm")
            if given != (name in needed) and not optional:
                raise ValueError(f"'{self.kind}' {'takes no' if given else 'needs'} '{name}'")
        return self


class Events(Strict):
    """Some events, which together make one new version."""

    model_config = examples({"events": [{"kind": "split", "asset": "JPM", "date": "2009-12-31", "ratio": 2}]})

    events: list[Event] = Field(min_length=1, max_length=20000)
    """The events, in the order in which they are applied."""
