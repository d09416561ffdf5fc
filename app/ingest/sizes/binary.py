"""The sizes of Parquet, Arrow and xlsx files, from their metadata and their first rows."""

import io
import re
import zipfile
from mmap import ACCESS_READ, mmap
from typing import IO

import polars as pl

from app.ingest.files import columnar, covariances, vocabulary, workbooks
from app.ingest.files.source import ANY_TABLE, Source
from app.ingest.sizes.outline import BESIDE_ASSETS, DistinctLabels, outline_of

_FIRST_CELLS, _BATCH_ROWS = 100_000, 1_000_000
_FIRST_BYTES, _MOST_COPIED = 2**21, 2**24


def check_parquet(source: Source, file: IO[bytes]) -> int:
    """Return its number of cells."""
    scan = pl.scan_parquet(file)
    rows, names = scan.select(pl.len()).collect().item(), scan.collect_schema().names()
    source.limit(cells=rows * len(names))
    if rows * len(names) <= _FIRST_CELLS:
        return rows * len(names)
    first = scan.head(max(_FIRST_CELLS // len(names), 8))
    outline = outline_of(source, lambda source: columnar.as_grid(source, first.collect()))
    outline.check_lines(source, rows + 1)
    labels = DistinctLabels(source, outline)
    for start in range(0, rows if labels.columns else 0, _BATCH_ROWS):
        labels.add(scan.select(names[column] for column in labels.columns.values()).slice(start, _BATCH_ROWS).collect())
    return rows * len(names)


def check_arrow(source: Source, file: IO[bytes]) -> int:
    """Return its number of cells. A batch of rows can only be unpacked whole, so only the schema shows the layout."""
    data = file.read() if isinstance(file, io.BytesIO) else mmap(file.fileno(), 0, access=ACCESS_READ)
    rows, schema = columnar.measure_arrow(source, data)
    names, table = schema.names(), source.file.table
    texts = sum(kind in (pl.String, pl.Categorical) or isinstance(kind, pl.Enum) for kind in schema.dtypes())
    long = any(vocabulary.may_be_asset(name) for name in names) or (
        texts and texts + sum(kind.is_temporal() for kind in schema.dtypes()) > 1
    )
    ticks = table == "intraday" or (table == ANY_TABLE and any(kind == pl.Datetime for kind in schema.dtypes()))
    if not long and not ticks:
        source.limit(rows=rows)
    fields = any(vocabulary.split_field(name) for name in names[-20:])
    if not fields and table != "realized_covariance" and not covariances.labelled_pairs(names[1:]):
        source.limit(assets=len(names) - BESIDE_ASSETS)
    return rows * len(names)


def _first_rows(archive: zipfile.ZipFile, sheets: list[str]) -> bytes:
    """Return the workbook with each of these sheets cut short."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as short:
        for name in archive.namelist():
            with archive.open(name) as member:
                data = member.read(_FIRST_BYTES if name in sheets else -1 if name.endswith((".xml", ".rels")) else 0)
            if name in sheets and (last := re.match(rb"(?s).*</(\w+:)?row>", data)):
                data = last[0] + b"</%bsheetData></%bworksheet>" % ((last[1] or b"",) * 2)
            short.writestr(name, data)
    return buffer.getvalue()


def check_xlsx(source: Source, archive: zipfile.ZipFile) -> None:
    large = {part.filename: part.file_size for part in archive.infolist() if part.file_size > _FIRST_BYTES}
    sheets = [name for name in large if "worksheets/" in name]
    if not sheets or sum(size for name, size in large.items() if name not in sheets) > _MOST_COPIED:
        return
    short = _first_rows(archive, sheets)
    outline = outline_of(source, lambda source: workbooks.read_xlsx(source, short))
    for name in sheets:
        rows, cells, prefix = 0, 0, b"x:" if b"<x:row" in short else b""
        with archive.open(name) as stream:
            while block := stream.read(_FIRST_BYTES):
                rows, cells = rows + block.count(b"</%brow>" % prefix), cells + block.count(b"</%bc>" % prefix)
                outline.check_lines(source, rows)
                source.limit(cells=cells)
