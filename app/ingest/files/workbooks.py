"""Excel workbooks. Their reader allocates a sheet's whole rectangle, so that is measured first."""

import io
import re
import struct
import zipfile

import fastexcel
import olefile
import polars as pl

from app.ingest.files.grid import Grid
from app.ingest.files.source import Source
from models_core.utils import listing, suggestion

_STEP = 2**22
# The types of the records of an xls file: the start of a sheet, its declared size, and those that hold cells.
_SHEET, _DIMENSIONS, _RUN_OF_NUMBERS = 0x0809, 0x0200, 0x00BD
_CELLS = frozenset({0x0006, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E, _RUN_OF_NUMBERS})
_PASSWORD = 0x002F
_PROTECTED = "the workbook is protected by a password, or is not Excel's. Save it as xlsx or CSV, without one."


def is_xlsx(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def _check_xlsx_extent(source: Source, archive: zipfile.ZipFile) -> None:
    for name in (name for name in archive.namelist() if name.endswith((".xml", ".bin"))):
        rows, columns, rest = 0, 0, b""
        with archive.open(name) as stream:
            while part := stream.read(_STEP):
                found = re.findall(rb"\br\s*=\s*[\"']([A-Za-z]{0,9})([0-9]{1,12})", rest + part)
                rows, rest = max([rows, *{int(row) for _, row in found}]), part[-40:]
                for letters in {letters.upper() for letters, _ in found}:
                    columns = max(columns, sum((c - 64) * 26**i for i, c in enumerate(letters[::-1])))
                source.limit(cells=rows * columns)


def _check_xls_extent(source: Source, records: bytes) -> None:
    """All the sheets of an xls file are loaded at once, so their rectangles add up."""
    place = earlier = rows = columns = 0
    while place + 4 <= len(records):
        kind, length = struct.unpack_from("<HH", records, place)
        body, place = records[place + 4 : place + 4 + length], place + 4 + length
        if kind == _PASSWORD:
            raise source.refusal("unreadable_file", _PROTECTED)
        if kind == _SHEET:
            earlier, rows, columns = earlier + rows * columns, 0, 0
        elif kind == _DIMENSIONS and len(body) >= 10:
            _, height, _, width = struct.unpack_from("<IIHH" if len(body) >= 14 else "<HHHH", body)
            rows, columns = max(rows, height), max(columns, width)
        elif kind in _CELLS and len(body) >= 4:
            row, column = struct.unpack_from("<HH", body)
            rows, columns = max(rows, row + 1), max(columns, column + (length // 6 if kind == _RUN_OF_NUMBERS else 1))
    source.limit(cells=earlier + rows * columns)


def _read_sheet(source: Source, data: bytes) -> Grid:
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
    source.facts["sheet"] = name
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


def read_xlsx(source: Source, data: bytes) -> Grid:
    _check_xlsx_extent(source, zipfile.ZipFile(io.BytesIO(data)))
    source.facts["format"] = "xlsx"
    return _read_sheet(source, data)


def read_xls(source: Source, data: bytes) -> Grid:
    with olefile.OleFileIO(io.BytesIO(data)) as storage:
        if not (streams := [name for name in ("Workbook", "Book") if storage.exists(name)]):
            raise source.refusal("unreadable_file", _PROTECTED)
        if storage.get_size(streams[0]) > len(data):
            raise ValueError("it is shorter than it claims to be.")
        _check_xls_extent(source, storage.openstream(streams[0]).read())
    source.facts["format"] = "xls"
    return _read_sheet(source, data)
