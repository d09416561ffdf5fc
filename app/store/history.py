"""How the versions of a panel follow from each other. A revert goes on from an earlier version, and not the last."""

from collections.abc import Iterator, Sequence
from itertools import takewhile

import numpy as np
from sqlalchemy import ColumnElement, func, insert, literal, or_, select, update
from sqlalchemy.orm import Session

from app.store.tables import ChunkRow, MarkRow, VersionRow
from models_core.data import FOREVER

_Versioned = type[ChunkRow] | type[MarkRow]


def held_by(table: _Versioned, panel_id: int, version: int) -> tuple[ColumnElement[bool], ...]:
    """Return the conditions that select the chunks or marks which a version has."""
    return table.panel_id == panel_id, table.version <= version, or_(table.until.is_(None), table.until > version)


def _steps_between(session: Session, panel_id: int, one: int, other: int) -> Iterator[tuple[int, int, bool]]:
    """Yield the first and last of each run of versions that only one of the two descends from, and if that is `one`."""
    while one != other:
        low, high = sorted((one, other))
        reverts = select(VersionRow.version, VersionRow.reverts_to).where(
            VersionRow.panel_id == panel_id, VersionRow.version.between(low + 1, high), VersionRow.reverts_to > 0
        )
        revert, target = session.execute(reverts.order_by(VersionRow.version.desc()).limit(1)).first() or (low, low)
        assert target is not None
        if revert < high:
            yield revert + 1, high, high == one
        one, other = (target, other) if high == one else (one, target)


def first_difference(session: Session, panel_id: int, one: int, other: int, since: int = -FOREVER) -> int | None:
    """Return the key of the earliest row in which two versions differ. An event that ends before `since` is none."""
    earliest = select(func.min(VersionRow.changed_from)).where(
        VersionRow.panel_id == panel_id,
        VersionRow.changed_from < FOREVER,
        or_(VersionRow.changed_to.is_(None), VersionRow.changed_to >= since),
    )
    keys = [
        session.scalar(earliest.where(VersionRow.version.between(first, last)))
        for first, last, _ in _steps_between(session, panel_id, one, other)
    ]
    return min((key for key in keys if key is not None), default=None)


def versions_known_at(session: Session, panel_id: int, latest: int, keys: Sequence[int]) -> list[tuple[int, bool]]:
    """For each of some rising keys, return the last version in which the user said anything of the rows up to it.

    With it comes whether those rows read otherwise in `latest`, as they do if later rows have put some in doubt. A
    version that changes no row, such as a revert or a new name, may concern any of them.
    """
    said = func.coalesce(VersionRow.sent_from, VersionRow.changed_from)
    mine = VersionRow.panel_id == panel_id, VersionRow.version <= latest
    first = select(func.max(VersionRow.version)).where(*mine, or_(said <= keys[0], said >= FOREVER)).scalar_subquery()
    since = select(VersionRow.version, said, VersionRow.changed_from).where(
        *mine, VersionRow.version >= func.coalesce(first, 1)
    )
    versions, sent, changed = np.array(session.execute(since.order_by(VersionRow.version)).all()).T
    later_sent, later_changed = (
        np.minimum.accumulate(np.append(one[1:], FOREVER)[::-1])[::-1] for one in (sent, changed)
    )
    places = later_sent.searchsorted(keys, side="right")
    return list(zip(versions[places].tolist(), (later_changed[places] <= keys).tolist(), strict=True))


def is_undone(session: Session, panel_id: int, version: int, at: int) -> bool:
    """Whether `version` has a change that the later version `at` lacks, because of a revert."""
    return any(own for _, _, own in _steps_between(session, panel_id, version, at))


def restore(session: Session, panel_id: int, target: int, version: int) -> None:
    """Give a new version the chunks and marks of an earlier one. What the two share in front is not copied."""
    for table in (ChunkRow, MarkRow):
        wanted, held = (
            list(session.scalars(select(table.id).where(*held_by(table, panel_id, number)).order_by(table.id)))
            for number in (target, version - 1)
        )
        # Chunks are laid over each other in the order of their ids, so all after the first difference are replaced.
        shared = takewhile(lambda pair: pair[0] == pair[1], zip(wanted, held, strict=False))
        kept = max((number for number, _ in shared), default=0)
        session.execute(
            update(table).where(*held_by(table, panel_id, version - 1), table.id > kept).values(until=version)
        )
        same = [column for column in table.__table__.columns if column.name not in ("id", "version", "until")]
        copies = select(literal(version), *same).where(*held_by(table, panel_id, target), table.id > kept)
        names = ["version", *(column.name for column in same)]
        session.execute(insert(table).from_select(names, copies.order_by(table.id)))
