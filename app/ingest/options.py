"""How the sender wants an upload to be read."""

import json
from typing import Annotated, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, model_validator

from models_core.compounding import ReturnType
from models_core.measures.options import IntradayOptions
from models_core.tables.table import BadBars, Duplicates, Frequency, Missing, Units

INTRADAY_OPTIONS = ("estimator", "interval_seconds", "hours", "overnight")
"""They are set when a panel is created, and hold for its appends."""


def _from_text(given: object) -> object:
    """In a form, a query or a command line, an object is written as JSON."""
    try:
        return json.loads(given) if isinstance(given, str) else given
    except (ValueError, RecursionError):
        raise ValueError('give a JSON object, with double quotes, such as {"date": "Day"}') from None


def _marks(given: object) -> object:
    if isinstance(given, str):
        given = _from_text(given) if given.startswith("[") else given.split(",")
    return (
        [str(mark) if isinstance(mark, int | float) else mark for mark in given] if isinstance(given, list) else given
    )


Reference = Annotated[StrictInt, Field(ge=1)] | str
References = Reference | Annotated[list[Reference], Field(min_length=1)]


class ColumnParts(BaseModel):
    """The heading, or the number from 1, of the column that plays each part."""

    model_config = ConfigDict(extra="forbid")

    date: Reference | None = None
    time: Reference | None = None
    asset: Reference | None = None
    price: References | None = Field(None, description="A list names the columns of a wide table that are assets.")
    return_: References | None = Field(None, alias="return", description="It may be a list, as `price` may.")
    open: Reference | None = None
    high: Reference | None = None
    low: Reference | None = None
    close: Reference | None = None
    adjusted_close: Reference | None = None
    bid: Reference | None = None
    ask: Reference | None = None
    split_factor: Reference | None = Field(None, description="The price is divided by it.")
    return_factor: Reference | None = Field(None, description="The price is multiplied by it.")

    @model_validator(mode="after")
    def _has_one_price(self) -> Self:
        if self.price is not None and self.close is not None:
            raise ValueError("give 'price' or 'close', not both")
        return self

    def given(self) -> dict[str, list[str | int]]:
        parts = self.model_dump(by_alias=True, exclude_none=True)
        return {part: value if isinstance(value, list) else [value] for part, value in parts.items()}

    @property
    def has_numbers(self) -> bool:
        return any(isinstance(reference, int) for references in self.given().values() for reference in references)


class ReadOptions(IntradayOptions):
    units: Units | None = Field(None, description="Of the returns. Inferred, and reported, if left out.")
    return_type: ReturnType | None = Field(
        None, description="Of a table of returns. By default `log`, unless the file shows that they are `simple`."
    )
    frequency: Frequency | None = Field(None, description="Resample to weeks that end on Friday, or to months.")
    periods_per_year: float | None = Field(None, ge=1e-3, le=1e9, description="Read from the dates if left out.")
    missing: Missing | None = Field(
        None,
        description="What to do about gaps. If it is left out, a new panel drops dates where no gap is longer than "
        "5 rows and at most a fifth of the rows go, and otherwise keeps its gaps. An append keeps them, unless the "
        "panel was created with another choice.",
    )
    date_format: str | None = Field(None, max_length=64, description="A strftime pattern, such as `%d/%m/%Y`.")

    rename: Annotated[dict[str, str] | None, BeforeValidator(_from_text)] = Field(
        None, description='New names for assets, as `{"old": "new"}`.'
    )
    bad_bars: BadBars | None = Field(None, description="Refuse bars that cannot be right, or make them gaps.")
    duplicates: Duplicates | None = Field(None, description="Which row to keep where one date has two sets of values.")

    columns: Annotated[ColumnParts | None, BeforeValidator(_from_text)] = Field(
        None, description='The part that each column of a file plays, as `{"date": "datadate", "price": 6}`.'
    )
    skip_rows: int | None = Field(None, ge=0, le=10**9, description="How many lines to skip at the top of a file.")
    header: bool | None = Field(None, description="`false` if no line of a file names its columns.")
    na_values: Annotated[list[str] | None, BeforeValidator(_marks)] = Field(
        None, max_length=100, description="Further marks of a gap in files."
    )
    encoding: str | None = Field(None, max_length=32, description="Of text files, such as `cp1250`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, where a file leaves it in doubt.")
    sheet: str | None = Field(None, description="Of a workbook. By default the first with data.")
    element_order: Literal["lower_rows", "lower_columns"] | None = Field(
        None, description="Of an unlabelled triangle: 11, 21, 22, 31, ... or 11, 21, 31, ..., 22."
    )
