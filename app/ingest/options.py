"""How the sender wants an upload to be read."""

import json
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, StrictInt, Tag, model_validator

from models_core.data import AssetAttributes, BadBars, Duplicates, Frequency, IntradayOptions, Missing, Units
from models_core.numerics import ReturnType
from models_core.utils import Strict

INTRADAY_OPTIONS = ("estimator", "interval_seconds", "hours", "overnight")
"""They are set when a panel is created, and hold for its appends."""


def _from_text(given: object) -> object:
    """In a form, a query or a command line, an object is written as JSON."""
    try:
        return json.loads(given) if isinstance(given, str) else given
    except (ValueError, RecursionError):
        raise ValueError('give a JSON object, with double quotes, such as {"date": "Day"}') from None


def _listed(given: object) -> object:
    """Attributes may stand under `assets`, as they do in a request of their own."""
    found = _from_text(given)
    return found["assets"] if isinstance(found, dict) and list(found) == ["assets"] else found


def _marks(given: object) -> object:
    if isinstance(given, str):
        given = _from_text(given) if given.startswith("[") else given.split(",")
    return (
        [str(mark) if isinstance(mark, int | float) else mark for mark in given] if isinstance(given, list) else given
    )


Reference = Annotated[StrictInt, Field(ge=1)] | str
References = Reference | Annotated[list[Reference], Field(min_length=1)]


class _Parts(Strict):
    def as_sent(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude_none=True)

    def given(self) -> dict[str, list[str | int]]:
        return {part: value if isinstance(value, list) else [value] for part, value in self.as_sent().items()}


class ColumnParts(_Parts):
    """The heading, or the number from 1, of the column that plays each part.

    Where the headings name assets and fields, a part takes a list of such columns, of assets, or a field's heading.
    """

    date: Reference | None = None
    """The column of dates."""
    time: Reference | None = None
    """The column of times of day, where they stand apart from the dates."""
    asset: Reference | None = None
    """The column of assets' names, in a long table."""
    series: Reference | None = None
    """The column that tells apart several series under one name, such as their exchanges."""
    price: References | None = None
    """The column of prices. A list names the columns of a wide table that are assets."""
    return_: References | None = Field(None, alias="return")
    """The column of returns. A list names the columns of a wide table that are assets."""
    open: References | None = None
    """The column of opening prices."""
    high: References | None = None
    """The column of highest prices."""
    low: References | None = None
    """The column of lowest prices."""
    close: References | None = None
    """The column of closing prices."""
    adjusted_close: References | None = None
    """The column of closing prices that are adjusted for splits and dividends."""
    bid: References | None = None
    """The column of bids."""
    ask: References | None = None
    """The column of asks."""
    split_factor: References | None = None
    """The column of factors that the price is divided by."""
    return_factor: References | None = None
    """The column of factors that the price is multiplied by."""

    @model_validator(mode="after")
    def _has_one_price(self) -> Self:
        if self.price is not None and self.close is not None:
            raise ValueError("give 'price' or 'close', not both")
        return self

    @property
    def has_numbers(self) -> bool:
        return any(isinstance(reference, int) for references in self.given().values() for reference in references)


def _shape_of_columns(given: object) -> str:
    by_file = isinstance(given, dict) and given and all(isinstance(one, dict | ColumnParts) for one in given.values())
    return "by file" if by_file else "parts"


Columns = Annotated[
    Annotated[ColumnParts, Tag("parts")] | Annotated[dict[str, ColumnParts], Tag("by file")],
    Discriminator(_shape_of_columns),
]


class HoldingParts(_Parts):
    """The heading, or the number from 1, of the column that plays each part in a file of holdings."""

    asset: Reference | None = None
    """The column of assets' names."""
    amount: Reference | None = None
    """The column of amounts of money."""
    quantity: Reference | None = None
    """The column of numbers of shares or contracts."""
    price: Reference | None = None
    """The column of prices."""
    side: Reference | None = None
    """The column that says long or short."""
    currency: Reference | None = None
    """The column of currencies."""
    multiplier: Reference | None = None
    """The column of the contracts' multipliers."""
    weight: Reference | None = None
    """The column of weights."""
    dv01: Reference | None = None
    """The column of what a rise of one basis point loses."""


def _text_encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError("give a text encoding such as cp1252") from None
    return name


Encoding = Annotated[str, Field(max_length=32), AfterValidator(_text_encoding)]


class ListOptions(Strict):
    """How a file that lists things is to be opened."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark, if the file leaves it in doubt."""
    encoding: Encoding | None = None
    """The encoding of a text file that is not Unicode, such as `cp1250`."""
    sheet: str | None = None
    """The sheet of a workbook to read. By default it is the first visible one with a table."""


class HoldingOptions(ListOptions):
    """How a file of holdings is to be read."""

    columns: Annotated[HoldingParts | None, BeforeValidator(_from_text)] = None
    """The part that each column plays, as JSON text: `{"asset": "Ticker", "quantity": 3}`."""
    currency: str | None = Field(None, pattern="^[A-Z]{3}(,[A-Z]{3})*$", max_length=100)
    """The currencies that signs such as `$` stand for, joined by commas."""


class ReadOptions(IntradayOptions):
    units: Units | None = None
    """The units of the returns. If they are left out, they are inferred where their sizes leave no doubt."""
    return_type: ReturnType | None = None
    """What a table of returns holds. By default it is `log`, unless the file shows that they are `simple`.

    It is required with `frequency`.
    """
    frequency: Frequency | None = None
    """Resample to weeks that end on Friday, or to months."""
    periods_per_year: float | None = Field(None, ge=0.001, le=1000000000.0)
    """How many rows make a year. By default that is read from the dates."""
    missing: Missing | None = None
    """What to do about gaps.

    If it is left out, they are kept, but a date on which no asset has a value is no row. An append follows the choice
    that the panel was created with.
    """
    attributes: Annotated[list[AssetAttributes] | None, BeforeValidator(_listed)] = Field(None, max_length=50_000)
    """What the assets are: their kinds, currencies, calendars, tags and aliases. In a form it may be a file."""
    calendar: str | None = Field(None, max_length=40)
    """The calendar of the assets whose attributes name none, such as `XNYS`, `24/5` or `24/7`."""
    date_format: str | None = Field(None, max_length=64)
    """How the dates are written, as a strftime pattern such as `%d/%m/%Y`."""

    rename: Annotated[dict[str, str] | None, BeforeValidator(_from_text)] = None
    """New names for assets, as `{"old": "new"}`."""
    bad_bars: BadBars | None = None
    """Refuse bars that cannot be right, or make them gaps."""
    duplicates: Duplicates | None = None
    """Which row to keep where one date has two sets of values."""

    columns: Annotated[Columns | None, BeforeValidator(_from_text)] = None
    """The part that each column of a file plays, as `{"date": "datadate", "price": 6}`.

    Files that differ each have such an object under their names.
    """
    skip_rows: int | None = Field(None, ge=0, le=10**9)
    """How many lines to skip at the top of a file."""
    header: bool | None = None
    """Whether a line of each file names its columns. By default that is inferred."""
    na_values: Annotated[list[str] | None, BeforeValidator(_marks)] = Field(None, max_length=100)
    """Further marks of a gap in files."""
    encoding: Encoding | None = None
    """The encoding of text files that are not Unicode, such as `cp1250`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a file leaves it in doubt."""
    sheet: str | None = None
    """The sheet of a workbook to read. By default it is the first visible one with a table."""
    element_order: Literal["lower_rows", "lower_columns"] | None = None
    """The order of an unlabelled triangle: 11, 21, 22, 31, ... by rows, or 11, 21, 31, ..., 22 by columns."""
