"""One uploaded file, and the record of how it was read."""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import IO

from typing_extensions import TypedDict

from app.costs import check_limit
from app.dialects import Dialects
from app.ingest.options import ColumnParts, ReadOptions
from app.settings import Settings
from models_core import InputError, Notice
from models_core.data import KINDS
from models_core.utils import listing

FORMATS = "CSV, TSV, JSON, xlsx, xls, Parquet or Arrow, plain, gzipped or zipped"
_EUROPEAN = ("cp1252", "cp1250")
ANY_TABLE = "file"
"""In place of a table's name: tell from the contents."""
ATTRIBUTES_FILE = "attributes"
"""In place of a table's name: it says what the assets are."""


@dataclass(frozen=True)
class File:
    table: str
    name: str
    data: bytes = b""
    stream: IO[bytes] | None = None
    """A file that can seek, and that holds the contents in place of `data`."""

    def open(self) -> IO[bytes]:
        """Return the contents as a file, which is not the caller's to close."""
        return io.BytesIO(self.data) if self.stream is None else self.stream

    @property
    def names(self) -> list[str]:
        """What the option `columns` may call it."""
        steps = self.name.split("/")
        return [self.name, steps[-1], self.stem, *("/".join(steps[:end]) for end in range(len(steps) - 1, 0, -1))]

    @property
    def stem(self) -> str:
        name = re.split(r"[/\\]", self.name)[-1]
        return (
            re.sub(
                r"(\.(csv|tsv|txt|dat|json|jsonl|ndjson|xlsx?|parquet|pq|feather|arrows?|ipc|gz|zip))+$",
                "",
                name,
                flags=re.IGNORECASE,
            )
            or name
        )


class FileReport(TypedDict, total=False):
    """How one file was read. A fact that does not apply to its format is left out."""

    file: str
    """The file's name."""
    table: str
    """The table that it was taken for."""
    assets: int
    """How many assets it has."""
    format: str
    """Its format, such as CSV or Parquet."""
    compression: str
    """How it was compressed."""
    sheet: str
    """The sheet of a workbook that was read."""
    encoding: str
    """The encoding of its text."""
    separator: str
    """What separates its columns."""
    decimal: str
    """Its decimal mark."""
    first_line: int
    """The first line of data, numbered from 1."""
    last_line: int
    """The last line of data, numbered from 1."""
    date_column: str
    """The heading of its dates."""
    date_format: str
    """How its dates are written."""
    periods_per_year: float
    """How many of its rows make a year, where the file says."""
    layout: str
    """How its values are laid out, such as wide or long."""
    fields: list[str]
    """The fields that were read for each asset."""
    columns: dict[str, str]
    """The part that each column was given, or `ignored`, by its heading."""
    ignored_columns: list[str]
    """The headings of the columns that were not used."""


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
    panel_tables: tuple[str, ...] = ()
    panel_assets: frozenset[str] = frozenset()
    """Under the names that they have in files too, where the panel renames them."""
    dialects: Dialects = field(default_factory=Dialects)
    rates: Mapping[str, float] = field(default_factory=dict)
    """The level that stands for 100% of each asset that is known as a rate, by the `spelling` of its name."""
    one_of_several: bool = False
    """Whether a table comes as several files. Those of one asset each then give it their names."""
    among_others: bool = False
    """Whether the upload has other files, of whatever table."""
    facts: FileReport = field(default_factory=lambda: FileReport())
    named_asset: str | None = None
    """The asset that the file names outside its table."""
    day_early: bool = False
    upload_name: str = ""
    """The name of the uploaded file, which this one may be a part of."""
    unsure_encoding: str | None = None
    """The code page that its text was read in, if too little of it is not ASCII to be sure of that."""

    @property
    def columns(self) -> ColumnParts | None:
        """The sender's parts for this file. Those of an archive, or of tables side by side, hold for all within."""
        if not isinstance(given := self.options.columns, dict):
            return given
        return next((given[name] for name in self.file.names if name in given), None)

    @property
    def named_table(self) -> str | None:
        """Return the table that the file's name gives away, of those whose values look like any others."""
        named = (name for name, kind in KINDS.items() if kind.file_word and kind.file_word in self.file.name.lower())
        return next(named, None)

    @property
    def overrules_dialect(self) -> bool:
        """Whether the sender has said how to read the file."""
        return bool(self.columns or self.options.date_format or self.options.decimal)

    def refusal(self, code: str, detail: str, line: int | None = None) -> InputError:
        sheet = self.facts.get("sheet")
        place = [self.file.name, sheet and f"sheet '{sheet}'", f"line {line}" if line else None]
        if self.unsure_encoding:
            detail += f" It was read as {self.unsure_encoding}. If that is wrong, give 'encoding', such as cp1252."
        return InputError(code, f"{', '.join(filter(None, place))}: {detail}")

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse text that matters, unless its code page is sure, or the pages of Europe agree on it."""
        if page := self.unsure_encoding:
            rivals = (*_EUROPEAN, page)
            unsure = [
                one for one in names if len({one.encode(page, "replace").decode(p, "replace") for p in rivals}) > 1
            ]
            if unsure:
                detail = f"too little of its text shows its encoding. If {listing(unsure, 3)} is right, give"
                advice = "If not, give another, such as cp1252 or gb18030, or save it as UTF-8."
                raise InputError("ambiguous_encoding", f"{self.file.name}: {detail} encoding={page}. {advice}")

    def warn(self, code: str, detail: str) -> None:
        if (notice := Notice(code, f"{self.file.name}: {detail}")) not in self.notices[-20:]:
            self.notices.append(notice)

    def warn_of_upload(self, code: str, detail: str) -> None:
        """Warn once for all the files of an archive."""
        if (notice := Notice(code, f"{self.upload_name or self.file.name}: {detail}")) not in self.notices[:200]:
            self.notices.append(notice)

    def limit(self, **counts: int) -> None:
        for limit, count in counts.items():
            check_limit(self.settings, self.file.name, limit, count)
