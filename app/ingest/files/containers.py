"""Tell a file's format from its first bytes, and open it."""

import errno
import gzip
import lzma
import re
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, cast

import fastexcel
import polars as pl

from app.ingest.files import columnar, workbooks
from app.ingest.files.grid import Grid
from app.ingest.files.json_tables import looks_like_json, read_json
from app.ingest.files.source import FORMATS, File, Source
from app.ingest.files.streams import blocks_of, size_of, spool, start_of
from app.ingest.files.text import as_utf8, read_text
from models_core import InputError
from models_core.utils import listing

_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    *(fastexcel.FastExcelError, pl.exceptions.PolarsError),
)
_OWN_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EMFILE, errno.ENOENT, errno.EROFS)
"""Errors that come from the temporary files, and not from what was sent."""
WRAPPINGS = 2
"""How many times a file may be compressed or archived."""
GZIP, ZIP, XLS, PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
ARROW = (b"ARROW1", b"\xff\xff\xff\xff")
_HIDDEN = r"/$|__MACOSX|(^|/)(\.[^/.]|_(SUCCESS|(common_)?metadata)$|_(committed|started)_)"
_SPARK_PART = r"(^|/)part-[0-9]{5}[^/]*$"
"""Spark writes one table as a folder of such files."""
_NO_DATA = r"(?i)(^|/)(readme|licen[cs]e|citation)[^/]*$|\.(md|pdf|html?|docx?|png|jpe?g|py|r|ipynb)$"


def lacks_memory(error: BaseException) -> bool:
    """The parsers that are written in Rust say so only in words."""
    return isinstance(error, MemoryError) or bool(
        re.search("(?i)allocate|out of memory|(spawn|start new) thread", str(error)[:200])
    )


@contextmanager
def damage_refused(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # Each library written in Rust has a class of its own for a panic, and none is an `Exception`.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        if (isinstance(error, OSError) and error.errno in _OWN_FAULTS) or lacks_memory(error):
            raise
        raise source.refusal("unreadable_file", f"the file is damaged: {str(error)[:200]}") from None


def data_files(source: Source, archive: zipfile.ZipFile) -> list[str]:
    names = [name for name in archive.namelist() if not re.search(_HIDDEN, name)]
    if len(names) > 1 and (others := {name for name in names if re.search(_NO_DATA, name)}):
        source.warn("files_ignored", f"these files hold no data, and were not read: {listing(sorted(others))}.")
        names = [name for name in names if name not in others]
    if not names or {"[Content_Types].xml", "mimetype"} & set(names):
        raise source.refusal("unreadable_file", f"it holds no file of data. Send {FORMATS}.")
    return names


class _Unpacked:
    """It counts the bytes of everything that one file holds, so that many small bombs are one large one."""

    def __init__(self, whole: Source) -> None:
        self._whole, self._bytes = whole, 0

    def _count(self, size: int) -> None:
        self._bytes += size
        self._whole.limit(bytes=self._bytes)

    def _blocks(self, packed: IO[bytes]) -> Iterator[bytes]:
        for block in blocks_of(packed):
            self._count(len(block))
            yield block

    def members(self, source: Source, depth: int) -> Iterator[Source]:
        start = start_of(stream := source.file.open(), 8)
        with damage_refused(source):
            archive = zipfile.ZipFile(stream) if start.startswith(ZIP) else None
            declared = sum(member.file_size for member in archive.infolist()) if archive else 0
            if not start.startswith((GZIP, ZIP)) or (archive and "xl/workbook.xml" in archive.namelist()):
                self._count(declared)
                yield source
                return
            if depth == WRAPPINGS:
                raise source.refusal("too_deep", f"it is compressed more than {WRAPPINGS} times over. Unpack it.")
            self._count(-size_of(stream) * bool(depth))  # What it holds takes the place of its own bytes.
            stream.seek(0)
            names = [""] if archive is None else data_files(source, archive)
            source.limit(assets=len(names), bytes=declared)
            one_table = len(names) == 1 or all(re.search(_SPARK_PART, name) for name in names)
            for name in names:
                with gzip.GzipFile(fileobj=stream, mode="rb") if archive is None else archive.open(name) as packed:
                    inner = spool(self._blocks(cast(IO[bytes], packed)))
                file = File(source.file.table, source.file.name + ("" if one_table else f"/{name}"), stream=inner)
                weakref.finalize(file, inner.close)
                member = replace(source, file=file, facts=source.facts.copy())
                member.facts["compression"] = "gzip" if archive is None else "zip"
                member.one_of_several |= not one_table
                yield from self.members(member, depth + 1)


def unpack(source: Source) -> Iterator[Source]:
    """Yield a file, or one at a time the files that it holds. A zip's only file keeps the zip's name."""
    source.limit(bytes=size_of(source.file.open()))
    return _Unpacked(source).members(source, 0)


def _batches(source: Source, stream: IO[bytes]) -> Iterator[Grid]:
    start = start_of(stream, 8)
    if start.startswith((ZIP, XLS)):
        yield from workbooks.read_workbook(source, start_of(stream), "xlsx" if start.startswith(ZIP) else "xls")
    elif start.startswith((PARQUET, *ARROW)):
        yield from (columnar.read_arrow if start.startswith(ARROW) else columnar.read_parquet)(source, start_of(stream))
    elif start.startswith(b"FEA1"):
        raise source.refusal("unreadable_file", "this is version 1 of Feather. Save it as version 2, or as Parquet.")
    else:
        with as_utf8(source, stream) as text:
            if re.match(rb"(?i)\s*<(!doctype|\?xml|html|table|meta|head)", start := start_of(text, 1000)):
                detail = f"this is a web page or XML, whatever its name. Send {FORMATS}."
                raise source.refusal("unreadable_file", detail)
            yield from read_json(source, start_of(text)) if looks_like_json(start) else read_text(source, text)


def open_grid(source: Source, grown: Callable[[Grid], None] = lambda _: None) -> Grid:
    """Read the cells of a file that `unpack` has yielded. `grown` sees the rows so far, as they come."""

    def within_limits(grids: Iterator[Grid]) -> Iterator[Grid]:
        cells = size = 0
        for grid in grids:  # Cells may share one long text, which each of them would then copy.
            cells += int(grid.widths.sum())
            size += int(grid.cells.str.len_bytes().cast(pl.Int64).sum()) if isinstance(grid.cells, pl.Series) else 0
            source.limit(cells=cells, bytes=size)
            yield grid

    with damage_refused(source):
        grid = Grid.stacked(within_limits(_batches(source, source.file.open())), grown)
    if not len(grid):
        raise source.refusal("empty_file", "the file is empty.")
    return grid
