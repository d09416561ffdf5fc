"""One uploaded file, and the record of how it was read."""

import re
from dataclasses import dataclass, field

from typing_extensions import TypedDict

from app.errors import TooLargeError
from app.ingest.options import ReadOptions
from app.settings import Settings
from models_core import InputError, Notice

ANY_TABLE = "file"
"""In place of a table's name: tell from the contents."""


@dataclass(frozen=True)
class File:
    table: str
    name: str
    data: bytes

    @property
    def stem(self) -> str:
        name = re.split(r"[/\\]", self.name)[-1]
        return re.sub(r"(\.(csv|tsv|txt|dat|xlsx|parquet|pq|gz|zip))+$", "", name, flags=re.IGNORECASE) or name


class FileReport(TypedDict, total=False):
    """How one file was read. A fact that does not apply to its format is left out."""

    file: str
    table: str
    assets: int
    format: str
    compression: str
    sheet: str
    encoding: str
    separator: str
    decimal: str
    first_line: int
    last_line: int
    date_column: str
    date_format: str
    periods_per_year: float
    layout: str
    fields: list[str]
    ignored_columns: list[str]


def check_limit(settings: Settings, what: str, limit: str, count: int) -> None:
    if count > (most := getattr(settings, f"max_{limit}")):
        raise TooLargeError("too_large", f"{what} has more than {most:,} {limit} (COVCAST_MAX_{limit.upper()}).")


@dataclass
class Source:
    file: File
    options: ReadOptions
    settings: Settings
    notices: list[Notice]
    assets: list[str] | None = None
    """Names for columns that have none, or a choice among those that do."""
    calendar: str | None = None
    """Of the panel that the rows are for."""
    facts: FileReport = field(default_factory=lambda: FileReport())

    def refusal(self, code: str, detail: str, line: int | None = None) -> InputError:
        return InputError(code, f"{self.file.name}{'' if line is None else f', line {line}'}: {detail}")

    def warn(self, code: str, detail: str) -> None:
        self.notices.append(Notice(code, f"{self.file.name}: {detail}"))

    def limit(self, **counts: int) -> None:
        for limit, count in counts.items():
            check_limit(self.settings, self.file.name, limit, count)
