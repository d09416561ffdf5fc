"""Rules that say which assets a model covers, as they list, halt and leave."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models_core.numerics.arrays import Index, Mask
from models_core.utils.codec import stored
from models_core.utils.errors import InputError, Notice, listing

INACTIVE_AFTER = 10
"""An asset is inactive after this many rows in a row without a value."""
ELIGIBLE_FROM = 20
"""An asset is eligible once it has this many values."""
WITHHELD_ROWS = 10
"""An asset is withheld while a finding that could make its risk badly wrong lies in its last so many rows."""
FRESH_ROWS = 5
"""Any other open finding is a warning for this many rows."""
GAPS_UNTIL_SETTLED = " Splits, spikes, other units and frozen runs count as gaps until an event settles them."
Reason = Literal[
    "inactive",
    "too_few_rows",
    "not_in_fit",
    "suspect_data",
    "unknown_kind",
    "no_investment",
    "no_currency",
    "no_exchange_rate",
]
EXPLAINED: dict[Reason, str] = {
    "inactive": f"it is delisted, or has had no value for {INACTIVE_AFTER} rows or more. Leave it out",
    "too_few_rows": f"it has fewer than {ELIGIBLE_FROM} returns. Leave it out until it has that many, and then refit",
    "not_in_fit": "the fit was made without it. Refit the model or, for a past date, name a later 'fit'",
    "suspect_data": "it is withheld while its latest values are in doubt",
    "unknown_kind": "it seems to be a yield. Give it the attribute kind=rate with its 'quote', or else kind=price",
    "no_investment": "it is an exchange rate or a rate, and gets no weight. Leave it out",
    "no_currency": "it has no currency to convert from. Give it the attribute 'currency'",
    "no_exchange_rate": "no exchange rate leads from its currency. Add one to the panel with kind=fx, and refit",
}


@stored("exclusion")
@dataclass(frozen=True)
class Exclusion:
    """An asset of the panel that a forecast does not cover, and why."""

    asset: str
    """The asset's name."""
    reason: Reason
    """Why it is left out. docs/living-book.md explains each reason."""


@stored("suspect")
@dataclass(frozen=True)
class Suspect:
    """An open finding in an asset's latest rows, as a forecast reports it."""

    asset: str
    code: str
    date: str | int | None
    withheld: bool
    advice: str
    """Why the asset has no forecast, if that is so, and the events that would give it one."""


def about_suspects(suspects: Sequence[Suspect], assets: Iterable[str]) -> list[Notice]:
    """Return the warning `suspect_data` for an answer about these assets. One asset alone is never asynchronous."""
    wanted = set(assets if suspects else ())
    if not (
        own := [one for one in suspects if one.asset in wanted and (len(wanted) > 1 or one.code != "asynchronous")]
    ):
        return []
    places = listing(f"{one.asset} ({one.code}{'' if one.date is None else f', {one.date}'})" for one in own)
    detail = f"These latest values are in doubt: {places}."
    detail += GAPS_UNTIL_SETTLED * any(one.code not in ("jump", "smoothed", "asynchronous") for one in own)
    if withheld := [one for one in own if one.withheld]:
        detail += f" No figures are given for {listing(dict.fromkeys(one.asset for one in withheld))}."
    return [Notice("suspect_data", detail, tuple(dict.fromkeys(one.asset for one in own)))]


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


def refuse_excluded(named: Sequence[str], excluded: Sequence[Exclusion], suspects: Sequence[Suspect]) -> None:
    """Raise `InputError`, with the reason and what to do, if any of the named assets is excluded."""
    wanted = set(named)
    if found := [one for one in excluded if one.asset in wanted]:
        first, others = found[0], [f"{one.asset} ({one.reason})" for one in found[1:]]
        detail = f"'{first.asset}' is excluded as {first.reason}: {EXPLAINED[first.reason]}."
        detail += "".join(f" {one.advice}" for one in suspects if one.asset == first.asset and one.advice)
        raise InputError("excluded_asset", detail + (f" Also excluded: {listing(others, 20)}." if others else ""))
