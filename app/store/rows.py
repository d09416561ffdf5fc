"""The rows of panels. A version stores only the rows that it brings, and reading lays them over each other."""

import struct
from collections.abc import Mapping, Sequence
from itertools import groupby, takewhile

import numpy as np
from sqlalchemy import LargeBinary, func, insert, select, update
from sqlalchemy.orm import Session

from app import costs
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
    """The schema's tables at a version: whole, or from at least one row before the key `since`.

    The read is priced by its stored bytes, and then by its rows, since old chunks lack the assets that came later.
    """
    names = (*schema.tables, *[DROPPED_RETURNS] * schema.joins_dropped)
    mine = (*held_by(ChunkRow, panel_id, version), ChunkRow.table_name.in_(names))
    if since is not None:
        before = select(ChunkRow.first_key).where(*mine, ChunkRow.first_key < since).order_by(ChunkRow.first_key.desc())
        starts = [session.scalar(before.where(ChunkRow.table_name == name).limit(1)) for name in schema.tables]
        since = min((start for start in starts if start is not None), default=None)
        mine += () if since is None else (ChunkRow.last_key >= since,)
    size = session.scalar(select(func.sum(func.length(ChunkRow.data))).where(*mine)) or 0
    costs.admit(costs.of_stored(size), costs.SMALLER_PANEL)
    chunks: dict[str, list[bytes]] = {name: [] for name in names}
    for _, name, data in sorted(session.execute(select(ChunkRow.id, ChunkRow.table_name, ChunkRow.data).where(*mine))):
        chunks[name].append(data)
    rows = sum(_HEADER.unpack_from(data)[1] for data in chunks[names[0]])
    costs.admit(costs.of_panel(schema.tables, rows, len(schema.assets)), costs.SMALLER_PANEL)
    tables = {name: _read_chunks(name, chunks.pop(name), schema) for name in names}
    return {
        name: table if since is None else table.rows(slice(table.keys.searchsorted(since), None))
        for name, table in tables.items()
    }


def read_keys(session: Session, panel_id: int, version: int, name: str) -> Index:
    """Return the keys of a table's rows, without its values."""
    start = func.substr(ChunkRow.data, 1, _HEADER.size + 8 * _CHUNK_ROWS, type_=LargeBinary)
    starts = session.scalars(select(start).where(*held_by(ChunkRow, panel_id, version), ChunkRow.table_name == name))
    keys = [np.frombuffer(data, "<i8", _HEADER.unpack_from(data)[1], _HEADER.size) for data in starts]
    return np.unique(np.concatenate(keys))
