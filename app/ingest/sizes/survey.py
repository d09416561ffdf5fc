"""Walk through an upload's files, and the files inside them, as streams."""

import codecs
import gzip
import io
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from tempfile import TemporaryFile
from typing import IO, cast

from app.ingest.files import containers, workbooks
from app.ingest.files.containers import ARROW, GZIP, PARQUET, XLS, ZIP
from app.ingest.files.encodings import unicode_encoding
from app.ingest.files.json_tables import looks_like_json
from app.ingest.files.source import File, Source
from app.ingest.options import ReadOptions
from app.ingest.sizes import binary
from app.ingest.sizes.delimited import check_text
from app.ingest.sizes.documents import check_json_file
from app.settings import Settings

_BLOCK = 2**20


class _Survey:
    """It counts the bytes of everything that one file holds, so that many small bombs are one large one."""

    def __init__(self, whole: Source) -> None:
        self._whole, self.bytes = whole, 0

    def _blocks(self, stream: IO[bytes]) -> Iterator[bytes]:
        for block in iter(partial(stream.read, _BLOCK), b""):
            self.bytes += len(block)
            self._whole.limit(bytes=self.bytes)
            yield block

    def _text(self, source: Source, start: bytes, rest: Iterator[bytes]) -> None:
        blocks: Iterator[bytes] = chain([start], rest)
        if encoding := unicode_encoding(start):
            blocks = (text.encode() for text in codecs.iterdecode(blocks, encoding, "ignore"))
            blocks = chain([start := next(blocks, b"")], blocks)
        if looks_like_json(start):
            check_json_file(source.file.name, start, blocks, source.settings)
        else:
            check_text(source, blocks)

    def _archive(self, source: Source, archive: zipfile.ZipFile, depth: int) -> None:
        self._whole.limit(bytes=self.bytes + (size := sum(member.file_size for member in archive.infolist())))
        if workbooks.is_xlsx(archive):
            self.bytes += size
            binary.check_xlsx(source, archive)
        elif depth < containers.WRAPPINGS:
            self._whole.limit(assets=len(names := containers.data_files(source, archive)))
            for name in names:
                shown = source.file.name if len(names) == 1 else f"{source.file.name}/{name}"
                with archive.open(name) as member:
                    self._inner(replace(source, file=replace(source.file, name=shown)), member, depth + 1)

    def _inner(self, source: Source, stream: IO[bytes], depth: int) -> None:
        """Text is counted as it is unpacked. Any other format is read out of order, so goes to disk first."""
        before, blocks = self.bytes, self._blocks(stream)
        if not (start := next(blocks, b"")).startswith((GZIP, ZIP, PARQUET, *ARROW, XLS)):
            if len(start) == _BLOCK:
                self._text(source, start, blocks)
            return
        with TemporaryFile() if len(start) == _BLOCK else io.BytesIO() as copy:
            copy.writelines(chain([start], blocks))
            self.bytes = before  # What it holds takes the place of its own bytes.
            self.file(source, copy, depth)

    def file(self, source: Source, file: IO[bytes], depth: int = 0) -> None:
        """`file` can seek. It is in memory, or has a descriptor."""
        file.seek(0)
        start, size = file.read(8), file.seek(0, io.SEEK_END)
        file.seek(0)
        self._whole.limit(bytes=size)
        if start.startswith(ZIP):
            self._archive(source, zipfile.ZipFile(file), depth)
        elif start.startswith(GZIP):
            if depth < containers.WRAPPINGS:
                self._inner(source, cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb")), depth + 1)
        elif start.startswith((PARQUET, *ARROW)):
            count_cells = binary.check_parquet if start.startswith(PARQUET) else binary.check_arrow
            self.bytes += size + 8 * count_cells(source, file)
        elif start.startswith(XLS):
            self.bytes += size
        else:
            self._inner(source, file, depth)


def survey(files: Iterable[File], options: ReadOptions, settings: Settings) -> int:
    """Refuse an upload that passes a limit, and return about how many bytes it has when it is unpacked."""
    total = 0
    for file in files:
        one = _Survey(source := Source(file, options, settings, []))
        with containers.damage_refused(source):
            one.file(source, file.open())
        total += one.bytes
    return total
