"""Tell a file's format from its first bytes, and open it without spending more memory than the limits allow."""

import gzip
import io
import re
import zipfile
import zlib

import fastexcel
import polars as pl

from app.ingest.files.grid import Grid
from app.ingest.files.source import Source
from app.ingest.files.text import read_text
from models_core import InputError
from models_core.errors import listing, suggestion

_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile),
    *(fastexcel.FastExcelError, pl.exceptions.PolarsError),
)
_STEP = 2**22


def _inflate(source: Source, stream: io.BufferedIOBase) -> bytes:
    """Measured in a first pass, so that a bomb is refused before any of it is kept."""
    size = 0
    while part := stream.read(_STEP):
        source.limit(bytes=(size := size + len(part)))
    stream.seek(0)
    return stream.read()


def _check_extent(source: Source, archive: zipfile.ZipFile) -> None:
    """A reader allocates a sheet's whole rectangle, which one distant cell can make huge."""
    for name in (name for name in archive.namelist() if name.endswith((".xml", ".bin"))):
        rows, columns, rest = 0, 0, b""
        with archive.open(name) as stream:
            while part := stream.read(_STEP):
                found = re.findall(rb"\br\s*=\s*[\"']([A-Za-z]{0,9})([0-9]{1,12})", rest + part)
                rows, rest = max([rows, *{int(row) for _, row in found}]), part[-40:]
                for letters in {letters.upper() for letters, _ in found}:
                    columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
        source.limit(cells=rows * columns)


def _read_workbook(source: Source, data: bytes) -> Grid:
    book, wanted = fastexcel.read_excel(data), source.options.sheet
    if wanted is not None and wanted not in book.sheet_names:
        raise source.refusal("unknown_sheet", f"there is no sheet '{wanted}'. {suggestion(wanted, book.sheet_names)}")
    for name in [wanted] if wanted else book.sheet_names:
        text = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
        if text.height > 1 and text.select(pl.any_horizontal(pl.all().str.contains("[0-9]")).sum()).item() > (
            text.width < 2
        ):
            break
    else:
        raise source.refusal("empty_file", "no sheet has data.")
    if not wanted and (others := [other for other in book.sheet_names if other != name]):
        source.warn("other_sheets", f"the sheet '{name}' was read, and not {listing(others)}. Choose with 'sheet'.")
    source.facts |= {"format": "xlsx", "sheet": name}
    # As text, a number is rounded to nine decimals; so numeric cells are read again.
    exact = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars()
    columns = []
    for words, numbers in zip(text, exact, strict=True):
        rounded = words.cast(pl.Float64, strict=False)
        columns.append(
            numbers.cast(pl.String).zip_with(
                ((rounded != numbers) & ((rounded - numbers).abs() < 1e-6)).fill_null(False), words
            )
        )
    return Grid.of_columns(columns)


def _read_parquet(source: Source, data: bytes) -> Grid:
    scan = pl.scan_parquet(io.BytesIO(data))
    schema = scan.collect_schema()
    source.limit(cells=scan.select(pl.len()).collect().item() * len(schema))
    if nested := [name for name, kind in schema.items() if kind.is_nested()]:
        raise source.refusal("unknown_layout", f"the columns {listing(nested)} hold lists or records, not values.")
    source.facts["format"] = "parquet"
    return Grid.of_columns([pl.concat([pl.Series([column.name]), column.cast(pl.String)]) for column in scan.collect()])


def _open(source: Source, data: bytes, depth: int) -> Grid:
    if data.startswith(b"\x1f\x8b") and depth:
        source.facts["compression"] = "gzip"
        return _open(source, _inflate(source, gzip.GzipFile(fileobj=io.BytesIO(data))), depth - 1)
    if data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        source.limit(bytes=sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" in archive.namelist():
            _check_extent(source, archive)
            return _read_workbook(source, data)
        members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if len(members) != 1 or not depth:
            raise source.refusal("unreadable_file", "a zip archive must be an xlsx workbook, or hold one file.")
        source.facts["compression"] = "zip"
        return _open(source, archive.read(members[0]), depth - 1)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.refusal("unreadable_file", "this is an old or protected Excel file. Save it as xlsx or CSV.")
    return _read_parquet(source, data) if data.startswith(b"PAR1") else read_text(source, data)


def open_grid(source: Source) -> Grid:
    source.limit(bytes=len(source.file.data))
    try:
        grid = _open(source, source.file.data, depth=2)
    except InputError:
        raise
    except BaseException as error:
        # Each library written in Rust has a class of its own for a panic, and none is an `Exception`.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise source.refusal("unreadable_file", f"the file is damaged: {str(error)[:200]}") from None
    if not len(grid):
        raise source.refusal("empty_file", "the file is empty.")
    return grid
