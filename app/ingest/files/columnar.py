"""Parquet and Arrow, of which Feather is the file form. Their sizes are taken from their metadata, before any data."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from mmap import mmap

import polars as pl

from app.ingest.files.grid import Grid, by_rows
from app.ingest.files.source import Source
from models_core.utils import listing

_CONTINUES = b"\xff\xff\xff\xff"
_DICTIONARY, _BATCH = 2, 3
"""The types of Arrow's messages that have data."""


@dataclass(frozen=True)
class _Record:
    """A table of FlatBuffers, in which Arrow writes its metadata. Fields go by their number in Arrow's schema."""

    data: bytes | mmap
    start: int

    @classmethod
    def at(cls, data: bytes | mmap, pointer: int) -> "_Record":
        return cls(data, pointer + struct.unpack_from("<I", data, pointer)[0])

    def place(self, field: int) -> int:
        """Return where a field stands, or 0 if it is absent."""
        index = self.start - struct.unpack_from("<i", self.data, self.start)[0]
        if 4 + 2 * field >= struct.unpack_from("<H", self.data, index)[0]:
            return 0
        offset = struct.unpack_from("<H", self.data, index + 4 + 2 * field)[0]
        return offset and self.start + offset

    def number(self, field: int, form: str) -> int:
        return (place := self.place(field)) and struct.unpack_from(form, self.data, place)[0]

    def record(self, field: int) -> "_Record":
        return _Record.at(self.data, self.place(field))

    def rows(self, field: int, form: str) -> Iterator[tuple[int, ...]]:
        start = self.record(field).start
        count = self.place(field) and struct.unpack_from("<I", self.data, start)[0]
        return struct.iter_unpack(form, self.data[start + 4 : start + 4 + count * struct.calcsize(form)])


def _message(data: bytes | mmap, place: int) -> tuple[_Record | None, int]:
    """Return the message that starts here, or None at the end of a stream, and where its body starts."""
    place += 4 * (data[place : place + 4] == _CONTINUES)
    length = struct.unpack_from("<I", data, place)[0] if place < len(data) else 0
    return _Record.at(data, place + 4) if length else None, place + 4 + length


def _messages(data: bytes | mmap) -> Iterator[tuple[_Record, int]]:
    """A file's reader follows its footer, and a stream's goes from one message to the next."""
    if data[:6] == b"ARROW1":
        footer = _Record.at(data, len(data) - 10 - struct.unpack_from("<I", data, len(data) - 10)[0])
        found = (_message(data, block[0]) for field in (2, 3) for block in footer.rows(field, "<QQQ"))
        yield from ((message, body) for message, body in found if message)
        return
    message, body = _message(data, 0)
    while message:
        yield message, body
        message, body = _message(data, body + message.number(3, "<Q"))


def _count_rows(source: Source, data: bytes | mmap) -> int:
    rows = cells = size = 0
    for message, body in _messages(data):
        if (kind := message.number(1, "<B")) in (_DICTIONARY, _BATCH):
            batch = message.record(2).record(1) if kind == _DICTIONARY else message.record(2)
            rows += batch.number(0, "<Q") if kind == _BATCH else 0
            cells += sum(max(length, 1) for length, _ in batch.rows(1, "<QQ"))
            for offset, length in batch.rows(2, "<QQ"):  # A compressed buffer starts with its true length.
                unpacked = struct.unpack_from("<q", data, body + offset)[0] if length and batch.place(3) else 0
                size += max(length, unpacked)
            source.limit(cells=cells, bytes=size)
    return rows


def measure_arrow(source: Source, data: bytes | mmap) -> tuple[int, pl.Schema]:
    """Check its cells and its bytes, and return its number of rows and its schema."""
    try:
        rows = _count_rows(source, data)
    except (struct.error, OverflowError):
        raise ValueError("its Arrow metadata points outside it.") from None
    if data[:6] == b"ARROW1":  # Its footer has the schema.
        footer = data[-10 - struct.unpack_from("<I", data, len(data) - 10)[0] :]
        return rows, pl.Schema(pl.read_ipc_schema(io.BytesIO(data[:8] + footer)))
    return rows, pl.read_ipc_stream(io.BytesIO(data[: _message(data, 0)[1]] + _CONTINUES + bytes(4))).schema


def _check_flat(source: Source, schema: pl.Schema) -> None:
    if nested := [name for name, kind in schema.items() if kind.is_nested()]:
        raise source.refusal("unknown_layout", f"the columns {listing(nested)} hold lists or records, not values.")


def as_grid(source: Source, table: pl.DataFrame) -> Grid:
    _check_flat(source, table.schema)
    columns = [column if column.dtype.is_numeric() else column.cast(pl.String) for column in table]

    def batches() -> Iterator[pl.Series]:
        size = 0
        for cells in chain([pl.Series(table.columns)], by_rows(columns)):
            # Cells may share one long text, which each of them would then copy.
            source.limit(bytes=(size := size + int(cells.str.len_bytes().cast(pl.Int64).sum())))
            yield cells

    return Grid.of_rows(batches(), table.width)


def read_parquet(source: Source, data: bytes) -> Grid:
    scan = pl.scan_parquet(io.BytesIO(data))
    _check_flat(source, scan.collect_schema())
    source.facts["format"] = "parquet"
    return as_grid(source, scan.collect())


def read_arrow(source: Source, data: bytes) -> Grid:
    source.facts["format"] = "arrow"
    return as_grid(source, (pl.read_ipc if data.startswith(b"ARROW1") else pl.read_ipc_stream)(io.BytesIO(data)))
