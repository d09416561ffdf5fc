"""Rules that say which assets a model covers, as they list, halt and leave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.numerics.arrays import Index, Mask
from models_core.utils.codec import stored
from models_core.utils.errors import InputError, listing

INACTIVE_AFTER = 10
"""An asset is inactive after this many rows in a row without a value."""
ELIGIBLE_FROM = 20
"""An asset is eligible once it has this many values."""
Reason = Literal["inactive", "too_few_rows", "not_in_fit"]
_EXPLAINED: dict[Reason, str] = {
    "inactive": f"it is delisted, or has had no value for {INACTIVE_AFTER} rows or more. Leave it out",
    "too_few_rows": f"it has fewer than {ELIGIBLE_FROM} returns. Leave it out until it has that many, and then refit",
    "not_in_fit": "the fit was made without it. Refit the model",
}


@stored("exclusion")
@dataclass(frozen=True)
class Exclusion:
    """An asset of the panel that a forecast does not cover, and why."""

    asset: str
    """The asset's name."""
    reason: Reason
    """It is delisted or has had no value for 10 rows, had under 20 returns, or came after the fit."""


def idle_rows(seen: Mask, before: Index | int = 0) -> Index:
    """Return how many rows each asset has gone without a value, at the end of a (T, k) table of what was seen.

    `before` is that count at the table's start.
    """
    if not len(seen):
        return before + np.zeros(seen.shape[1], dtype=np.int64)
    if seen[-1].all():
        return np.zeros(seen.shape[1], dtype=np.int64)
    return np.where(seen.any(axis=0), seen[::-1].argmax(axis=0), before + len(seen))


def is_eligible(counts: Index) -> Mask:
    """Return which assets have enough values. If none has 20, three quarters of the most that any has are enough."""
    most = counts.max(initial=0)
    return counts >= (ELIGIBLE_FROM if most >= ELIGIBLE_FROM else max(0.75 * most, 1))


def is_usable(seen: Mask) -> Mask:
    """Return which assets are both eligible and active at the end of a (T, k) table of what was seen."""
    return is_eligible(seen.sum(axis=0)) & (idle_rows(seen) < INACTIVE_AFTER)


def exclusions(assets: Sequence[str], counts: Index, idle: Index) -> tuple[Exclusion, ...]:
    """Return the assets that are inactive or not yet eligible, given how many values and idle rows each has."""
    inactive = (idle >= INACTIVE_AFTER) & (counts > 0)
    return tuple(
        Exclusion(assets[index], "inactive" if inactive[index] else "too_few_rows")
        for index in np.flatnonzero(inactive | ~is_eligible(counts)).tolist()
    )


def refuse_excluded(named: Sequence[str], excluded: Sequence[Exclusion]) -> None:
    """Raise `InputError`, with the reason and what to do, if any of the named assets is excluded."""
    wanted = set(named)
    if found := [one for one in excluded if one.asset in wanted]:
        first, others = found[0], [f"{one.asset} ({one.reason})" for one in found[1:]]
        detail = f"'{first.asset}' is excluded as {first.reason}: {_EXPLAINED[first.reason]}."
        raise InputError("excluded_asset", detail + (f" Also excluded: {listing(others)}." if others else ""))
