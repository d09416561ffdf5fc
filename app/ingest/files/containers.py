"""Tell a file's format from its first bytes, and open it. `sizes.survey` has checked it against the limits."""

import errno
import gzip
import re
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, cast

import fastexcel
import polars as pl

from app.ingest.files import columnar, workbooks
from app.ingest.files.encodings import as_utf8
from app.ingest.files.grid import Grid
from app.ingest.files.json_tables import looks_like_json, read_json
from app.ingest.files.source import FORMATS, File, Source
from app.ingest.files.streams import blocks_of, spool, start_of
from app.ingest.files.text import read_text
from models_core import InputError
from models_core.utils import listing

_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile),
    *(fastexcel.FastExcelError, pl.exceptions.PolarsError),
)
_OWN_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EMFILE, errno.ENOENT, errno.EROFS)
"""Errors that come from the temporary files, and not from what was sent."""
WRAPPINGS = 2
"""How many times a file may be compressed or archived."""
GZIP, ZIP, XLS, PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
ARROW = (b"ARROW1", b"\xff\xff\xff\xff")
_HIDDEN = r"/$|__MACOSX|(^|/)\.[^/.]"
_NO_DATA = r"(?i)(^|/)(readme|licen[cs]e|citation)[^/]*$|\.(md|pdf|html?|docx?|png|jpe?g|py|r|ipynb)$"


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
        if isinstance(error, OSError) and error.errno in _OWN_FAULTS:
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


def unpack(source: Source, depth: int = 0) -> Iterator[Source]:
    """Yield a surveyed file, or one at a time the files that it holds. A zip's only file keeps the zip's name."""
    start = start_of(stream := source.file.open(), 8)
    with damage_refused(source):
        archive = zipfile.ZipFile(stream) if start.startswith(ZIP) else None
        if not start.startswith((GZIP, ZIP)) or (archive is not None and workbooks.is_xlsx(archive)):
            yield source
            return
        if depth == WRAPPINGS:
            raise source.refusal("too_deep", f"it is compressed more than {WRAPPINGS} times over. Unpack it.")
        stream.seek(0)
        names = [""] if archive is None else data_files(source, archive)
        for name in names:
            with gzip.GzipFile(fileobj=stream, mode="rb") if archive is None else archive.open(name) as packed:
                inner = spool(blocks_of(cast(IO[bytes], packed)))
            shown = source.file.name if len(names) == 1 else f"{source.file.name}/{name}"
            member = replace(source, file=File(source.file.table, shown, stream=inner), facts=source.facts.copy())
            weakref.finalize(member.file, inner.close)
            member.facts["compression"] = "gzip" if archive is None else "zip"
            member.one_of_several |= len(names) > 1
            yield from unpack(member, depth + 1)


def _open(source: Source, stream: IO[bytes]) -> Grid:
    start = start_of(stream, 8)
    if start.startswith(ZIP):
        return workbooks.read_xlsx(source, start_of(stream))
    if start.startswith(XLS):
        return workbooks.read_xls(source, start_of(stream))
    if start.startswith(PARQUET):
        return columnar.read_parquet(source, start_of(stream))
    if start.startswith(ARROW):
        return columnar.read_arrow(source, start_of(stream))
    if start.startswith(b"FEA1"):
        raise source.refusal("unreadable_file", "this is version 1 of Feather. Save it as version 2, or as Parquet.")
    with as_utf8(source, stream) as text:
        start = start_of(text, 1000)
        if re.match(rb"(?i)\s*<(!doctype|\?xml|html|table|meta|head)", start[:200]):
            raise source.refusal("unreadable_file", f"this is a web page or XML, whatever its name. Send {FORMATS}.")
        return read_json(source, start_of(text)) if looks_like_json(start) else read_text(source, text)


def open_grid(source: Source) -> Grid:
    """Read the cells of a file that `unpack` has yielded."""
    with damage_refused(source):
        grid = _open(source, source.file.open())
    if not len(grid):
        raise source.refusal("empty_file", "the file is empty.")
    return grid
