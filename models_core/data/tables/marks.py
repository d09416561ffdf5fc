"""What a version of a panel says about its stored values: the findings, and the events that have been posted."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import Literal

from models_core.data.announcements import Time
from models_core.data.findings import Finding
from models_core.data.tables.schema import PanelSchema
from models_core.data.universe import GAPS_UNTIL_SETTLED
from models_core.utils.codec import stored
from models_core.utils.errors import Notice, listing

Kind = Literal["split", "link", "dividend", "break", "ignore", "confirm", "delist", "announcement"]
RATIOS: tuple[Kind, ...] = ("split", "link", "dividend")
"""Each of these corrects one return by a ratio."""
STRETCHES: tuple[Kind, ...] = ("ignore", "confirm", "delist", "break")
_FIRST, _LAST = attrgetter("first"), attrgetter("last")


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
    time: Time | None = None
    move: float | None = None
    """An announcement's time of day and standard deviation, where they were given."""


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

    @cached_property
    def splits(self) -> dict[tuple[int, int], float]:
        """Return the ratio of each split, by its column and its key."""
        return {(one.column, one.first): one.ratio for one in self.adjustments if one.kind == "split"}

    def delisted_at(self, key: int) -> list[int]:
        """Return the columns that are delisted at this key."""
        return [one.column for one in self.of_kind("delist") if one.first <= key <= one.last]

    def changed(self, removed: Iterable[Adjustment] = (), added: Iterable[Adjustment] = ()) -> "Marks":
        """Return the marks with some adjustments removed and others added."""
        return replace(self, adjustments=self.adjustments.difference(removed).union(added))


class Stretches:
    """Adjustments that are being changed one by one. No change takes longer for there being many others.

    Those of one column and kind never overlap, so they are kept in order and found by bisection.
    """

    def __init__(self, adjustments: Iterable[Adjustment]) -> None:
        self._ordered = defaultdict[tuple[int, Kind], list[Adjustment]](list)
        for one in sorted(adjustments, key=_FIRST):
            self._ordered[one.column, one.kind].append(one)

    def __iter__(self) -> Iterator[Adjustment]:
        return chain.from_iterable(self._ordered.values())

    def _reaching(self, column: int, kind: Kind, first: int, last: int) -> tuple[list[Adjustment], slice]:
        own = self._ordered[column, kind]
        return own, slice(bisect_left(own, first, key=_LAST), bisect_right(own, last, key=_FIRST))

    def covers(self, column: int, kind: Kind, key: int) -> bool:
        """Return whether an adjustment of this kind lies on one cell."""
        own, hit = self._reaching(column, kind, key, key)
        return bool(own[hit])

    def clear(self, column: int, first: int, last: int, kinds: Iterable[Kind]) -> None:
        """Cut these rows of one column out of the adjustments of these kinds."""
        for kind in kinds:
            own, hit = self._reaching(column, kind, first, last)
            if cut := own[hit]:
                ends = replace(cut[0], last=first - 1), replace(cut[-1], first=last + 1)
                own[hit] = [part for part in ends if part.first <= part.last]

    def put(self, one: Adjustment, over: Iterable[Kind] = ()) -> None:
        """Add an adjustment, in place of any of its own kind, or of the kinds `over`, on its rows."""
        self.clear(one.column, one.first, one.last, {one.kind, *over})
        insort(self._ordered[one.column, one.kind], one, key=_FIRST)


def by_column(adjustments: Iterable[Adjustment]) -> defaultdict[int, list[Adjustment]]:
    """Return each column's adjustments, in the order in which they came."""
    found = defaultdict[int, list[Adjustment]](list)
    for one in adjustments:
        found[one.column].append(one)
    return found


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
