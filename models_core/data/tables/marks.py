"""What a version of a panel says about its stored values: the findings, and the events that have been posted."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from models_core.data.findings import Finding
from models_core.data.tables.schema import PanelSchema
from models_core.data.universe import GAPS_UNTIL_SETTLED
from models_core.utils.codec import stored
from models_core.utils.errors import Notice, listing

Kind = Literal["split", "link", "dividend", "break", "ignore", "confirm", "delist"]
RATIOS: tuple[Kind, ...] = ("split", "link", "dividend")
"""Each of these corrects one return by a ratio."""
STRETCHES: tuple[Kind, ...] = ("ignore", "confirm", "delist", "break")


@stored("adjustment")
@dataclass(frozen=True)
class Adjustment:
    """An event as it is kept: for the asset in one column, from the key `first` to the key `last`.

    A `link` is where prices on another basis were chained on. It acts as a split does. An asset's stretches never
    overlap, so the order of adjustments means nothing.
    """

    kind: Kind
    column: int
    first: int
    last: int
    ratio: float = 1.0
    amount: float = 0.0
    """A dividend's cash, in the units of the prices."""


@dataclass(frozen=True)
class Marks:
    """A version's adjustments and findings."""

    adjustments: frozenset[Adjustment] = frozenset()
    findings: frozenset[Finding] = frozenset()

    def of_kind(self, *kinds: Kind) -> list[Adjustment]:
        """Return the adjustments of these kinds, oldest first."""
        found = (one for one in self.adjustments if one.kind in kinds)
        return sorted(found, key=lambda one: (one.first, one.column, one.kind))

    @property
    def open(self) -> list[Finding]:
        """Return the findings that no event has settled, oldest first."""
        return oldest_first(one for one in self.findings if one.open)

    @property
    def gaps(self) -> list[Adjustment | Finding]:
        """Return the stretches whose values count as never sent, so that the next return runs across them."""
        return [*self.of_kind("ignore", "delist"), *(one for one in self.findings if one.open and one.code == "frozen")]

    @property
    def doubted(self) -> list[Finding]:
        """Return the open findings whose returns and measures are gaps, while the later ones stand as they are."""
        return [one for one in self.findings if one.is_gap and one.code != "frozen"]

    @property
    def without_doubts(self) -> "Marks":
        """Return the marks under which the doubted values can be seen, and judged."""
        return replace(self, findings=self.findings.difference(self.doubted))

    def delisted_at(self, key: int) -> list[int]:
        """Return the columns that are delisted at this key."""
        return [one.column for one in self.of_kind("delist") if one.first <= key <= one.last]

    def changed(self, removed: Iterable[Adjustment] = (), added: Iterable[Adjustment] = ()) -> "Marks":
        """Return the marks with some adjustments removed and others added."""
        return replace(self, adjustments=self.adjustments.difference(removed).union(added))

    def cleared(self, column: int, first: int, last: int, kinds: tuple[Kind, ...]) -> "Marks":
        """Return the marks with these rows of one column cut out of the stretches of these kinds."""
        hit = [
            one
            for one in self.adjustments
            if one.column == column and one.kind in kinds and one.first <= last and first <= one.last
        ]
        ends = [part for one in hit for part in (replace(one, last=first - 1), replace(one, first=last + 1))]
        return self.changed(hit, (part for part in ends if part.first <= part.last))


def oldest_first(findings: Iterable[Finding]) -> list[Finding]:
    """Oldest first."""
    return sorted(findings, key=lambda one: (one.first, one.column, one.code, one.last, one.open, one.table))


def suspect_data(findings: Iterable[Finding], schema: PanelSchema, lead: str, advice: str) -> list[Notice]:
    """Return one warning that names the findings, the newest first, or none if there is no finding."""
    if not (newest := oldest_first(findings)[::-1]):
        return []
    names = [schema.assets[one.column] for one in newest]
    places = listing(
        f"{name} ({one.code}{'' if one.is_serial else f', {schema.label(one.first)}'})"
        for name, one in zip(names, newest, strict=True)
    )
    gap = GAPS_UNTIL_SETTLED * any(one.is_gap for one in newest)
    return [Notice("suspect_data", f"{lead}: {places}.{gap} {advice}", tuple(dict.fromkeys(names)))]
