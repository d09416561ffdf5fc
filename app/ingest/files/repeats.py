"""Rows of a long table that are for the same date and asset."""

from collections.abc import Sequence

import numpy as np

from app.ingest.files.frame import Frame
from models_core.data import DUPLICATES_ADVICE
from models_core.numerics import Array, Index
from models_core.utils import listing


def rows_to_keep(frame: Frame, cell: Index, values: Array, names: Sequence[int]) -> Index | slice:
    """`cell` numbers the place in the table that each row fills."""
    if np.diff(np.sort(cell)).all():
        return slice(None)
    order = np.argsort(cell, kind="stable")
    one, other, repeated = values[order[:-1]], values[order[1:]], np.diff(cell[order]) == 0
    same = ((one == other) | (np.isnan(one) & np.isnan(other))).all(axis=tuple(range(1, values.ndim)))
    if not (clash := repeated & ~same).any():
        return slice(None)
    first, second = order[clash.argmax() :][:2]
    labels, choice = (
        listing(frame.grid.block(frame.body[[second]], [frame.key or 0, *names])),
        frame.source.options.duplicates,
    )
    if choice in (None, "reject"):
        detail = f"{labels} has other values than on line {frame.line(first)}. {DUPLICATES_ADVICE}"
        raise frame.source.refusal("duplicate_date", detail, frame.line(second))
    detail = f"the {choice} row was kept in {clash.sum()} cases of one date with two values, such as {labels}."
    frame.source.warn("duplicates_dropped", detail)
    return order[np.append(True, ~repeated) if choice == "first" else np.append(~repeated, True)]
