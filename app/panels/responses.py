"""The answers about panels."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from app.fields import InPlace, Rows, published_as
from app.ingest import FileReport
from models_core import Notice
from models_core.arrays import Array
from models_core.compounding import ReturnType
from models_core.faults import Code
from models_core.panel import Label
from models_core.tables.table import Frequency, Units

FileReports = list[Annotated[FileReport, InPlace()]]
_Lists = list[list[float]]
_Gappy = list[list[float | None]]
_Complete = _Lists | list[_Lists] | dict[str, _Lists]
_Ragged = _Gappy | list[_Gappy] | dict[str, _Gappy]


@dataclass(frozen=True)
class Preview:
    table: str
    dates: list[Label]
    values: Annotated[Array, published_as(_Gappy)]


@dataclass(frozen=True)
class Panel:
    name: str
    version: int
    assets: tuple[str, ...]
    start: Label
    end: Label
    rows: int
    tables: list[str]
    units: Units
    periods_per_year: float
    frequency: Frequency | None
    models: Annotated[list[str], Field(description="The models of the catalogue that its tables allow.")]
    warnings: Annotated[list[Notice], Field(description="About the upload that made this version.")]
    files: Annotated[FileReports, Field(description="How each file of that upload was read.")]
    preview: Annotated[
        Annotated[Preview, InPlace()] | None, Field(description="In a dry run: the last closes, returns or variances.")
    ] = None
    open_findings: Annotated[int | None, Field(description="It is left out for versions from before findings.")] = None
    return_type: ReturnType = "log"


@dataclass(frozen=True)
class Table:
    dates: list[Label]
    assets: tuple[str, ...]
    values: Annotated[
        Array | dict[str, Array], published_as(_Complete | _Ragged), Field(description="`null` is a gap.")
    ]
    version: int
    units: Units
    spans: Annotated[
        Rows | None, Field(description="How many periods each return covers. It is left out where all cover one.")
    ] = None


@dataclass(frozen=True)
class Asset:
    asset: str
    first: Annotated[Label | None, Field(description="The first of the panel's rows in which it has a value.")]
    last: Label | None
    rows: Annotated[int, Field(description="How many returns it has. With 20 it is eligible for a fit.")]
    active: Annotated[bool, Field(description="Whether it is not delisted, and has a value in the last 10 rows.")]


@dataclass(frozen=True)
class Version:
    version: int
    created_at: datetime
    change: Annotated[str, Field(description="What the version did.")]


@dataclass(frozen=True)
class Remedy:
    """An event, ready to post."""

    kind: Literal["split", "ignore", "confirm"]
    asset: str
    date: Label
    end: Label | None = None
    ratio: float | None = None


@dataclass(frozen=True)
class Finding:
    code: Code
    asset: str
    date: Annotated[Label, Field(description="The first row that is in doubt.")]
    detail: str
    open: Annotated[bool, Field(description="Whether no event has settled it.")]
    remedy: Annotated[Remedy, Field(description="The event that would settle it.")]
    end: Annotated[Label | None, Field(description="The last row that is in doubt, where there are several.")] = None
    ratio: Annotated[float | None, Field(description="Of the split that would explain it.")] = None
