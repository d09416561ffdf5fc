"""Rows that come twice: sent again without dates, or repeated by a stale feed under a new date."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from models_core.data.tables.table import Table
from models_core.numerics.arrays import Dates, Index, Mask, Matrix
from models_core.utils.errors import InputError, Notice, listing

_TELLING_DIGITS = 7
"""Values with this many digits between them do not come twice by chance."""


def _digits(values: Matrix) -> Index:
    """Return how many significant digits each value has, up to those that are telling. Zeros and gaps have none."""
    sizes = np.where(np.abs(values) > 0, np.abs(values), 1.0)
    scaled = (sizes / 10.0 ** np.floor(np.log10(sizes)) * 10**place for place in range(_TELLING_DIGITS - 1))
    return np.asarray((1 + sum(np.abs(part - part.round()) > 1e-8 for part in scaled)) * (np.abs(values) > 0))


def repeated_rows(values: Matrix) -> Mask:
    """Return the rows of some returns or variances that are copies of the row before.

    An asset that seldom changes, as cash does, shows nothing. Nor does a zero, so a quiet day is no copy.
    """
    same, copies = values[1:] == values[:-1], np.zeros(len(values), dtype=bool)
    if (rows := 1 + np.flatnonzero((same | np.isnan(values[1:])).all(axis=1))).size:
        moving = 2 * same.sum(axis=0) <= (~np.isnan(values)).sum(axis=0)
        copies[rows] = _digits(values[rows][:, moving]).sum(axis=1) >= _TELLING_DIGITS
    return copies


def repeated_dates(tables: Mapping[str, Table]) -> Dates | None:
    """Return the dates on which the main table copies its row before. Prices may stand still, so they have none."""
    main = next(iter(tables))
    if main not in ("returns", "realized_covariance"):
        return None
    return tables[main].dates[repeated_rows(tables[main].by_asset.values)]


def about_repeats(dates: Dates, nothing_else: bool) -> Notice:
    """Warn that the copies on these dates were left out.

    Raises:
        InputError: There is `nothing_else` that is new, so the sender must learn that the feed is stale.
    """
    detail = f"The rows of {listing(dates, 5)} are exact copies of the rows before them, as a stale feed sends."
    if nothing_else:
        raise InputError("repeated_row", f"{detail} Send each date's own values, or no row if the market was closed.")
    return Notice("repeated_rows", f"{detail} They were left out.")


def place_among(sent: Matrix, known: Matrix) -> int:
    """Return the position among the `known` rows at which some rows without dates begin. It may be negative.

    That is after the last, unless most of the rows that would then overlap are the same. Rows that stop short of the
    last must have telling digits too, since a price may well come back to an earlier one.
    """
    mine, theirs = (
        np.ascontiguousarray(np.nan_to_num(part, nan=np.pi), np.float32).view(f"V{4 * part.shape[1]}")[:, 0].tolist()
        for part in (sent, known)
    )
    places, filled = {row: place for place, row in enumerate(theirs)}, np.asarray(~np.isnan(sent).all(axis=1))
    votes = Counter(places[row] - place for place, row in enumerate(mine) if row in places and filled[place])
    for start, _ in votes.most_common(3):
        shared = range(max(-start, 0), min(len(mine), len(theirs) - start))
        same = [place for place in shared if mine[place] == theirs[start + place]]
        at_the_end = start + len(mine) >= len(theirs) and len(same) == len(shared)
        if at_the_end or (2 * len(same) > len(shared) and _digits(sent[same]).sum() >= 2 * _TELLING_DIGITS):
            return start
    return len(theirs)


def about_overlap(count: int) -> Notice:
    """Warn that so many rows without dates were taken for ones that had come before."""
    detail = (
        f"The rows have no dates, and {count} of them had come before, so those were not added again. If they are "
        "new, give each row its number."
    )
    return Notice("repeated_rows", detail)
