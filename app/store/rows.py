"""The rows of panels. A version stores only the rows that it brings, and reading lays them over each other."""

import struct
from collections.abc import Mapping, Sequence
from itertools import groupby, takewhile

import numpy as np
from sqlalchemy import func, insert, select, update
from sqlalchemy.orm import Session

from app.schema import StoredSchema, empty_table
from app.store.history import held_by
from app.store.tables import ChunkRow
from models_core.data import BAR_FIELDS, DROPPED_RETURNS, Table, overlay
from models_core.numerics import Index, Matrix, pack, unpack

_CHUNK_CELLS = 2**17
_CHUNK_ROWS = 512
_JOINED, _MOST_JOINED = 64, 5000
_SMALL_BYTES = 2**15
_HEADER = struct.Struct("<4sI")
_TAG = b"ROWS"
"""A chunk is this tag, its number of rows, their keys, and their values."""


def _encode(keys: Index, values: Matrix) -> bytes:
    return _HEADER.pack(_TAG, len(keys)) + keys.astype("<i8").tobytes() + values.astype("<f8").tobytes()


def _decode(data: bytes) -> tuple[Index, Matrix]:
    """Return the keys, and each row's values in one line."""
    _, rows = _HEADER.unpack_from(data)
    values = np.frombuffer(data, "<f8", offset=_HEADER.size + 8 * rows)
    return np.frombuffer(data, "<i8", rows, _HEADER.size), values.reshape(rows, -1)


def write_rows(session: Session, panel_id: int, version: int, tables: Mapping[str, Table]) -> None:
    for name, table in tables.items():
        step = min(_CHUNK_ROWS, max(1, _CHUNK_CELLS // int(np.prod(table.values.shape[1:]))))
        for first in range(0, len(table), step):
            part = table.rows(slice(first, first + step))
            keys, values = part.keys, pack(part.values) if part.square else part.values
            session.execute(
                insert(ChunkRow).values(
                    panel_id=panel_id,
                    version=version,
                    table_name=name,
                    first_key=int(keys[0]),
                    last_key=int(keys[-1]),
                    data=_encode(keys, values),
                )
            )


def _read_chunks(name: str, chunks: Sequence[bytes], schema: StoredSchema) -> Table:
    """A chunk lacks the assets that were added after it, so those of one width are joined first."""
    columns, square, parts = schema.columns(name), name == "realized_covariance", [empty_table(name, schema)]
    for _, alike in groupby(map(_decode, chunks), key=lambda chunk: chunk[1].shape[1]):
        keys, values = map(np.concatenate, zip(*alike, strict=True))
        values = (
            unpack(values) if square else values.reshape(len(keys), -1, len(BAR_FIELDS)) if name == "ohlc" else values
        )
        parts.append(Table(keys.astype(schema.calendar), columns[: values.shape[1]], values, square).select(columns))
    return overlay(parts)


def join_small_chunks(session: Session, panel_id: int, version: int, name: str, schema: StoredSchema) -> None:
    """Give the latest version one chunk in place of many days' own, so that reading does not slow as appends add up.

    The earlier versions keep the small chunks. Each row is joined once, so it is stored at most twice.
    """
    live = ChunkRow.panel_id == panel_id, ChunkRow.table_name == name, ChunkRow.until.is_(None)
    sizes = select(ChunkRow.id, func.length(ChunkRow.data)).where(*live).order_by(ChunkRow.id.desc())
    row_bytes = 8 * int(np.prod(empty_table(name, schema).values.shape[1:]))
    small = min(_JOINED // 2 * row_bytes + 1024, _SMALL_BYTES)

    def trailing(most: int) -> list[int]:
        return [number for number, _ in takewhile(lambda chunk: chunk[1] < small, session.execute(sizes.limit(most)))]

    if len(trailing(_JOINED)) < _JOINED:
        return
    joined = (*live, ChunkRow.id >= trailing(_MOST_JOINED)[-1])
    table = _read_chunks(
        name, session.scalars(select(ChunkRow.data).where(*joined).order_by(ChunkRow.id)).all(), schema
    )
    session.execute(update(ChunkRow).where(*joined).values(until=version))
    write_rows(session, panel_id, version, {name: table})


def read_rows(
    session: Session, panel_id: int, schema: StoredSchema, version: int, since: int | None = None
) -> dict[str, Table]:
    """Every table at a version: whole, or from at least one row before the key `since`."""
    mine = held_by(ChunkRow, panel_id, version)
    if since is not None:
        before = select(ChunkRow.first_key).where(*mine, ChunkRow.first_key < since).order_by(ChunkRow.first_key.desc())
        starts = [session.scalar(before.where(ChunkRow.table_name == name).limit(1)) for name in schema.tables]
        since = min((start for start in starts if start is not None), default=None)
    tables = {}
    for name in (*schema.tables, *[DROPPED_RETURNS] * schema.joins_dropped):
        query = select(ChunkRow.id, ChunkRow.data).where(*mine, ChunkRow.table_name == name)
        chunks = sorted(session.execute(query if since is None else query.where(ChunkRow.last_key >= since)).tuples())
        table = _read_chunks(name, [data for _, data in chunks], schema)
        tables[name] = table if since is None else table.rows(slice(np.searchsorted(table.keys, since), None))
    return tables
