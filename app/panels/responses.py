"""The answers about panels."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated

from app.fields import Rows, published_as
from app.ingest import FileReport
from models_core import Notice
from models_core.data import AssetKind, Code, Frequency, Label, Quote, Remedy, Units
from models_core.numerics import Array, ReturnType

_Lists = list[list[float]]
_Gappy = list[list[float | None]]
_Complete = _Lists | list[_Lists] | dict[str, _Lists]
_Ragged = _Gappy | list[_Gappy] | dict[str, _Gappy]


@dataclass(frozen=True)
class Preview:
    """The last rows of an upload, as they were read."""

    table: str
    """The table that they come from."""
    dates: list[Label]
    """The rows' dates or numbers."""
    values: Annotated[Array, published_as(_Gappy)]
    """A row for each date and a column for each asset: closing prices, or returns or variances in the panel's units."""


@dataclass(frozen=True)
class Panel:
    """One version of a stored panel."""

    name: str
    """The panel's name."""
    version: int
    """The version, numbered from 1. Every change makes a new one."""
    assets: tuple[str, ...]
    """The assets' names."""
    start: Label
    """The date, or the number, of the first row."""
    end: Label
    """The date, or the number, of the last row."""
    rows: int
    """How many rows it has."""
    tables: list[str]
    """The tables that it has."""
    units: Units
    """The units of its returns."""
    periods_per_year: float
    """How many rows make a year."""
    frequency: Frequency | None
    """The periods that its rows are resampled to, if they are."""
    models: list[str]
    """The models of the catalogue that its tables allow."""
    warnings: list[Notice]
    """What was inferred, dropped or doubted in the upload that made this version."""
    files: list[FileReport]
    """How each file of that upload was read."""
    open_findings: int
    """How many findings no event has settled."""
    return_type: ReturnType
    """Whether its returns are log returns or simple ones."""
    preview: Preview | None = None
    """In a dry run, the last closes, returns or variances."""


@dataclass(frozen=True)
class Table:
    """One table of a panel."""

    dates: list[Label]
    """The rows' dates or numbers."""
    assets: tuple[str, ...]
    """The columns' names."""
    values: Annotated[Array | dict[str, Array], published_as(_Complete | _Ragged)]
    """A row for each date, with null for a gap.

    Returns are in `units`, covariances in their square, and prices as sent.
    """
    version: int
    """The panel's version, numbered from 1."""
    units: Units
    """The units of the panel's returns."""
    spans: Rows | None = None
    """How many periods each return covers. It is left out where all cover one."""


@dataclass(frozen=True)
class Asset:
    """One asset of a panel."""

    asset: str
    """The asset's name."""
    first: Label | None
    """The date, or the number, of the first row in which it has a value."""
    last: Label | None
    """The date, or the number, of the last such row."""
    rows: int
    """How many returns it has. With 20 it is eligible for a fit."""
    active: bool
    """Whether it is not delisted, and has a value in the last 10 rows."""
    kind: AssetKind | None = None
    """What it is. It is left out for an asset that seems to be a yield, until it is given."""
    currency: str | None = None
    """The currency of its prices."""
    pair: str | None = None
    """For `fx`: `EURUSD` is the price of a euro in dollars."""
    quote: Quote | None = None
    """For a `rate`: the units of its level."""
    calendar: str | None = None
    """The code of its exchange's calendar."""
    tags: dict[str, str] | None = None
    """The groups that it belongs to, by name."""
    exposures: dict[str, float] | None = None
    """Numbers that describe it, by name, in any unit."""
    aliases: list[str] | None = None
    """Other names under which appends and holdings may bring it."""


@dataclass(frozen=True)
class Version:
    """One change of a panel."""

    version: int
    """The version that it made, numbered from 1."""
    created_at: datetime
    """When it was made."""
    change: str
    """What the version did."""


@dataclass(frozen=True)
class Finding:
    """Values of one asset that are in doubt."""

    code: Code
    """What seems to be wrong."""
    asset: str
    """The asset's name."""
    date: Label
    """The date, or the number, of the first row that is in doubt."""
    detail: str
    """What was seen, for people."""
    open: bool
    """Whether no event has settled it."""
    remedy: Remedy
    """The event that would settle it."""
    end: Label | None = None
    """The date, or the number, of the last row that is in doubt, where there are several."""
    ratio: float | None = None
    """The ratio of the split that would explain it: new shares for one old."""
