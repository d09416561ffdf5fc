"""Tell a file's format from its first bytes, and open it without spending more memory than the limits allow."""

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
_STEP = 2**22
_WRAPPINGS = 2
"""How many times a file may be compressed or archived."""
_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
_HIDDEN = r"/$|__MACOSX|(^|/)\.[^/.]"
_NO_DATA = r"(?i)(^|/)(readme|licen[cs]e|citation)[^/]*$|\.(md|pdf|html?|docx?|png|jpe?g|py|r|ipynb)$"


@contextmanager
def _damage_refused(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # Each library written in Rust has a class of its own for a panic, and none is an `Exception`.
        if not isinstance(error, _DAMAGE) and type(error).__name__ != "PanicException":
            raise
        raise source.refusal("unreadable_file", f"the file is damaged: {str(error)[:200]}") from None


class _Unpacker:
    """It counts the bytes of everything that one upload's file holds, so that many small bombs are one large one."""

    def __init__(self, source: Source) -> None:
        self._whole, self._bytes, self._files = source, 0, 0

    def _measure(self, data: bytes, depth: int) -> None:
        """A bomb is refused before any of it is kept. What an inner file holds takes the place of its own bytes."""
        if data.startswith(_GZIP):
            stream, size = gzip.GzipFile(fileobj=io.BytesIO(data)), 0
            while part := stream.read(_STEP):
                size += len(part)
                self._whole.limit(bytes=self._bytes + size)
        else:
            size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        self._bytes += size - (len(data) if depth else 0)
        self._whole.limit(bytes=self._bytes)

    def _members(self, source: Source, archive: zipfile.ZipFile) -> list[str]:
        names = [name for name in archive.namelist() if not re.search(_HIDDEN, name)]
        if len(names) > 1 and (others := {name for name in names if re.search(_NO_DATA, name)}):
            source.warn("files_ignored", f"these files hold no data, and were not read: {listing(sorted(others))}.")
            names = [name for name in names if name not in others]
        if not names or {"[Content_Types].xml", "mimetype"} & set(names):
            raise source.refusal("unreadable_file", f"it holds no file of data. Send {FORMATS}.")
        self._files += len(names)
        self._whole.limit(assets=self._files)
        return names

    def files(self, source: Source, depth: int = 0) -> Iterator[Source]:
        data = source.file.data
        if not data.startswith((_GZIP, _ZIP)):
            yield source
            return
        with _damage_refused(source):
            self._measure(data, depth)
            archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(_ZIP) else None
            if archive is not None and workbooks.is_xlsx(archive):
                yield source
                return
            if depth == _WRAPPINGS:
                raise source.refusal("too_deep", f"it is compressed more than {_WRAPPINGS} times over. Unpack it.")
            names = [""] if archive is None else self._members(source, archive)
            for name in names:
                inner = gzip.decompress(data) if archive is None else archive.read(name)
                shown = source.file.name if len(names) == 1 else f"{source.file.name}/{name}"
                member = replace(source, file=replace(source.file, name=shown, data=inner), facts=source.facts.copy())
                member.facts["compression"] = "gzip" if archive is None else "zip"
                member.one_of_several |= len(names) > 1
                yield from self.files(member, depth + 1)


def unpack(source: Source) -> Iterator[Source]:
    """Yield the file itself, or one at a time the files that it holds. A zip's only file keeps the zip's name."""
    source.limit(bytes=len(source.file.data))
    return _Unpacker(source).files(source)


def _open(source: Source, data: bytes) -> Grid:
    if data.startswith(_ZIP):
        return workbooks.read_xlsx(source, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return workbooks.read_xls(source, data)
    if data.startswith(b"PAR1"):
        return columnar.read_parquet(source, data)
    if data.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
        return columnar.read_arrow(source, data)
    if data.startswith(b"FEA1"):
        raise source.refusal("unreadable_file", "this is version 1 of Feather. Save it as version 2, or as Parquet.")
    text = as_utf8(source, data)
    if re.match(rb"(?i)\s*<(!doctype|\?xml|html|table|meta|head)", text[:200]):
        raise source.refusal("unreadable_file", f"this is a web page or XML, whatever its name. Send {FORMATS}.")
    return read_json(source, text) if looks_like_json(text) else read_text(source, text)


def open_grid(source: Source) -> Grid:
    """Read the cells of a file that `unpack` has yielded."""
    with _damage_refused(source):
        grid = _open(source, source.file.data)
    if not len(grid):
        raise source.refusal("empty_file", "the file is empty.")
    return grid
