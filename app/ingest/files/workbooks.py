"""Excel workbooks."""

import io
import zipfile
from collections.abc import Iterator

import fastexcel
import polars as pl

from app.ingest.files.grid import Grid, grids_of
from app.ingest.files.numbers import NUMBER
from app.ingest.files.source import Source
from models_core.utils import listing, suggestion

_TOP_ROWS = 200
_PROTECTED = "the workbook has a password, is damaged, or is not Excel's. Save it as xlsx or CSV, without one."


def _with_errors_as_text(data: bytes) -> bytes:
    """The reader fails on Excel's newer errors, such as `#SPILL!`."""
    with zipfile.ZipFile(io.BytesIO(data)) as sent, zipfile.ZipFile(copy := io.BytesIO(), "w") as mended:
        for name in sent.namelist():
            mended.writestr(name, sent.read(name).replace(b' t="e"', b' t="str"'))
    return copy.getvalue()


def _rows_with_numbers(text: pl.DataFrame) -> tuple[int, int]:
    """Return how many of a sheet's first rows have a number beside another cell, and how many others are filled."""
    top = text[:_TOP_ROWS, :50]
    filled = top.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
    valued = top.select(pl.any_horizontal(pl.all().str.contains(NUMBER))).to_series() & (filled >= min(top.width, 2))
    return int(valued.sum()), int(((filled > 0) & ~valued).sum())


def _first_table(source: Source, book: fastexcel.ExcelReader) -> tuple[str, pl.DataFrame]:
    """A hidden sheet is passed over, and so is one of contents or notes, which has more words than data."""
    wanted, best, most = source.options.sheet, None, -1
    if wanted is not None and wanted not in book.sheet_names:
        raise source.refusal("unknown_sheet", f"there is no sheet '{wanted}'. {suggestion(wanted, book.sheet_names)}")
    for name in [wanted] if wanted else book.sheet_names:
        sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
        source.limit(cells=sheet.height * sheet.width)
        if sheet.height and (wanted or sheet.visible == "visible"):
            data, words = _rows_with_numbers(text := sheet.to_polars())
            if data >= 5 or (data and words <= max(data, 3)):
                return name, text
            best, most = ((name, text), data) if data > most else (best, most)
    if best is None:
        raise source.refusal("empty_file", f"no visible sheet has data. Its sheets are {listing(book.sheet_names)}.")
    return best


def _columns(source: Source, data: bytes) -> list[pl.Series]:
    name, text = _first_table(source, book := fastexcel.read_excel(data))
    if not source.options.sheet and (others := [other for other in book.sheet_names if other != name]):
        source.warn("other_sheets", f"the sheet '{name}' was read, and not {listing(others)}. Choose with 'sheet'.")
    source.facts["sheet"] = name
    # As text, a number is rounded to nine decimals; so numeric cells are read again, if any may have been.
    if not text.select(pl.any_horizontal(pl.all().str.contains(r"\.[0-9]{7}|^-?0(\.0+)?$").any())).item():
        return text.get_columns()
    exact, columns = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="float").to_polars(), []
    for words, numbers in zip(text, exact, strict=True):
        rounded = words.cast(pl.Float64, strict=False)
        differs = ((rounded != numbers) & ((rounded - numbers).abs() < 1e-6)).fill_null(False)
        columns.append(numbers.cast(pl.String).zip_with(differs, words))
    return columns


def read_workbook(source: Source, data: bytes, form: str) -> Iterator[Grid]:
    source.facts["format"] = form
    try:
        return grids_of(_columns(source, data))
    except fastexcel.FastExcelError:
        if form == "xls":  # A protected xlsx is packed as an xls is.
            raise source.refusal("unreadable_file", _PROTECTED) from None
    return grids_of(_columns(source, _with_errors_as_text(data)))
