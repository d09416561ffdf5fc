"""The rows of panels. A version stores only the rows that it brings, and reading lays them over each other."""

from collections.abc import Mapping

import numpy as np
from sqlalchemy import func, insert, select
from sqlalchemy.orm import Session

from app.store.tables import ChunkRow, VersionRow
from app.table import DROPPED_RETURNS, Layout, Table, empty_table, overlay
from models_core import codec
from models_core.arrays import pack, unpack

_CHUNK_CELLS = 2**17
_CHUNK_ROWS = 512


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
                    data=codec.encode({"keys": keys, "values": values}),
                )
            )


def _read_chunk(name: str, data: bytes, layout: Layout) -> Table:
    chunk, columns, square = codec.decode(data), layout.columns(name), name == "realized_covariance"
    values = unpack(chunk["values"]) if square else chunk["values"]
    return Table(chunk["keys"].astype(layout.calendar), columns[: values.shape[1]], values, square).select(columns)


def read_rows(
    session: Session, panel_id: int, layout: Layout, version: int, since: int | None = None
) -> dict[str, Table]:
    """Every table at a version: whole, or from at least one row before the key `since`."""
    mine = (ChunkRow.panel_id == panel_id, ChunkRow.version <= version)
    if since is not None:
        before = select(ChunkRow.first_key).where(*mine, ChunkRow.first_key < since).order_by(ChunkRow.first_key.desc())
        starts = [session.scalar(before.where(ChunkRow.table_name == name).limit(1)) for name in layout.tables]
        since = min((start for start in starts if start is not None), default=None)
    tables = {}
    for name in (*layout.tables, *[DROPPED_RETURNS] * layout.joins_dropped):
        query = select(ChunkRow.id, ChunkRow.data).where(*mine, ChunkRow.table_name == name)
        chunks = sorted(session.execute(query if since is None else query.where(ChunkRow.last_key >= since)).tuples())
        table = overlay([_read_chunk(name, data, layout) for _, data in chunks] or [empty_table(name, layout)])
        tables[name] = table if since is None else table.rows(slice(np.searchsorted(table.keys, since), None))
    return tables


def first_difference(session: Session, panel_id: int, one: int, other: int) -> int | None:
    """The key of the earliest stored row in which two versions differ."""
    between = VersionRow.version.between(min(one, other) + 1, max(one, other))
    return session.scalar(select(func.min(VersionRow.changed_from)).where(VersionRow.panel_id == panel_id, between))
