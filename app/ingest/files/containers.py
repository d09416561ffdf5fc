"""Tell a file's format from its first bytes, and open it. `sizes.survey` has checked it against the limits."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import fastexcel
import polars as pl

from app.ingest.files import columnar, workbooks
from app.ingest.files.encodings import as_utf8
from app.ingest.files.grid import Grid
from app.ingest.files.json_tables import looks_like_json, read_json
from app.ingest.files.source import FORMATS, Source
from app.ingest.files.text import read_text
from models_core import InputError
from models_core.errors import listing

_DAMAGE = (
    *(OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile),
    *(fastexcel.FastExcelError, pl.exceptions.PolarsError),
)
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
    data = source.file.data
    with damage_refused(source):
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
        if not data.startswith((GZIP, ZIP)) or (archive is not None and workbooks.is_xlsx(archive)):
            yield source
            return
        if depth == WRAPPINGS:
            raise source.refusal("too_deep", f"it is compressed more than {WRAPPINGS} times over. Unpack it.")
        names = [""] if archive is None else data_files(source, archive)
        for name in names:
            inner = gzip.decompress(data) if archive is None else archive.read(name)
            shown = source.file.name if len(names) == 1 else f"{source.file.name}/{name}"
            member = replace(source, file=replace(source.file, name=shown, data=inner), facts=source.facts.copy())
            member.facts["compression"] = "gzip" if archive is None else "zip"
            member.one_of_several |= len(names) > 1
            yield from unpack(member, depth + 1)


def _open(source: Source, data: bytes) -> Grid:
    if data.startswith(ZIP):
        return workbooks.read_xlsx(source, data)
    if data.startswith(XLS):
        return workbooks.read_xls(source, data)
    if data.startswith(PARQUET):
        return columnar.read_parquet(source, data)
    if data.startswith(ARROW):
        return columnar.read_arrow(source, data)
    if data.startswith(b"FEA1"):
        raise source.refusal("unreadable_file", "this is version 1 of Feather. Save it as version 2, or as Parquet.")
    text = as_utf8(source, data)
    if re.match(rb"(?i)\s*<(!doctype|\?xml|html|table|meta|head)", text[:200]):
        raise source.refusal("unreadable_file", f"this is a web page or XML, whatever its name. Send {FORMATS}.")
    return read_json(source, text) if looks_like_json(text) else read_text(source, text)


def open_grid(source: Source) -> Grid:
    """Read the cells of a file that `unpack` has yielded."""
    with damage_refused(source):
        grid = _open(source, source.file.data)
    if not len(grid):
        raise source.refusal("empty_file", "the file is empty.")
    return grid
