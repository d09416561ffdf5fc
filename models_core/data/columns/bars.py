"""Find an asset's open, high, low and close among columns whose headings say nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from models_core.data.columns import shapes, vocabulary
from models_core.data.columns.shapes import Series, present, size
from models_core.numerics.arrays import Vector

_MOST_BAD = 0.05
"""The share of bars whose open or close may lie outside their range."""
_WIDEST = 12
"""A bar's range is about twice the move from close to close. A pair of columns much further apart is no range."""


@dataclass(frozen=True)
class Bars:
    """The four columns of one asset's bars."""

    open: Series
    high: Series
    low: Series
    close: Series
    proven: bool
    """Otherwise they look like bars, but which column is the close is only a guess."""

    @property
    def members(self) -> tuple[Series, ...]:
        """The open, high, low and close."""
        return self.open, self.high, self.low, self.close


def _outside(series: Series, high: Series, low: Series) -> float:
    seen = np.isfinite(series.logs + high.logs + low.logs)
    strays = (series.logs > high.logs + 1e-6) | (series.logs < low.logs - 1e-6)
    return float(strays[seen].mean()) if seen.sum() > shapes.FEWEST_STEPS else 1.0


def _overnight(opening: Series, closing: Series) -> Vector:
    return np.abs(opening.logs[1:] - closing.logs[:-1])


def _is_smaller(one: Vector, other: Vector, least: float) -> bool:
    """A paired test on the ratios of two distances, which a few huge rows cannot sway."""
    total = one + other
    shares = present((other - one) / np.where(total > 0, total, np.nan))
    return len(shares) >= shapes.FEWEST_STEPS and shares.mean() * len(shares) ** 0.5 > least * max(shares.std(), 0.3)


def _opens_after(opening: Series, closing: Series) -> bool:
    """An open lies nearer to the last close than to the last open, and than a close does to the last open."""
    night, reverse = _overnight(opening, closing), _overnight(closing, opening)
    return size(night) < min(0.92 * opening.move, 0.8 * size(reverse)) and _is_smaller(night, reverse, 2.5)


def _is_beaten(rival: Series, closing: Series, opening: Series, everything: Sequence[Series]) -> bool:
    """A last trade and an official close are much alike. The previous close, or the next open, tells them apart."""
    return (
        shapes.is_multiple(rival, closing)
        or any(shapes.is_previous(series, closing) and not shapes.is_previous(series, rival) for series in everything)
        or _is_smaller(_overnight(opening, closing), _overnight(opening, rival), 4)
    )


def _open_and_close(strays: dict[Series, float], everything: Sequence[Series]) -> tuple[Series, Series] | None:
    """`strays` has the series that lie within the range, and how often each does not."""
    inner = [one for one in strays if not any(shapes.adjustment(one, other) == "adjusted" for other in strays)]
    inner = [
        one
        for one in inner
        if not any(strays[other] < strays[one] and shapes.is_multiple(one, other) for other in inner)
    ]
    pairs = sorted(
        (pair for pair in permutations(inner, 2) if _opens_after(*pair)), key=lambda pair: size(_overnight(*pair))
    )
    for closing in dict.fromkeys(closing for _, closing in pairs):
        opens = [opening for opening, other in pairs if other is closing]
        if len(opens) > 1 and shapes.is_previous(opens[0], closing):
            true_open = size(_overnight(opens[1], closing)) < 0.35 * closing.move or strays[opens[1]] < strays[opens[0]]
            opens = opens[true_open:]
        rivals = [other for opening, other in pairs if opening is opens[0] and other is not closing]
        if all(_is_beaten(rival, closing, opens[0], everything) for rival in rivals):
            return opens[0], closing
    return None


def _ranges(prices: Sequence[Series]) -> Iterator[tuple[Series, Series, dict[Series, float]]]:
    """Yield each high and low that hold two other series between them, the cleanest and narrowest first."""
    found = []
    for high, low in permutations(prices, 2):
        if not 0 < (width := shapes.middle(high.logs - low.logs)) < _WIDEST * max(high.move, low.move):
            continue
        strays = {series: _outside(series, high, low) for series in prices if series not in (high, low)}
        strays = {series: share for series, share in strays.items() if share <= _MOST_BAD}
        if len(strays) > 1 and not any(shapes.adjustment(low, series) == "adjusted" for series in strays):
            found.append((sum(sorted(strays.values())[:2]), width, (high, low, strays)))
    yield from (candidate for *_, candidate in sorted(found, key=lambda entry: entry[:2]))


def _has_fixed_offset(series: Series, other: Series) -> bool:
    offset = present(series.values - other.values)
    return bool(np.ptp(offset) < 1e-9 * series.level) or shapes.adjustment(series, other) == "constant"


def find_bars(prices: Sequence[Series]) -> Bars | None:
    """Four assets can keep their order too, but then their distances drift, while a bar's range is new in each row."""
    distinct = [one for i, one in enumerate(prices) if not any(shapes.are_equal(one, other) for other in prices[:i])]
    suspected = None
    for high, low, strays in _ranges(distinct):
        width = high.logs - low.logs
        lively = size(np.diff(width)) > 0.12 * size(width) and size(width) > 0.2 * low.move
        if lively and (pair := _open_and_close(strays, prices)):
            return Bars(pair[0], high, low, pair[1], proven=True)
        inner = sorted(sorted(strays, key=strays.__getitem__)[:2], key=lambda series: series.column)
        closes = [series for series in strays if vocabulary.field_of(series.heading) == "close"]
        tickers = all(series.like_ticker for series in (high, low, *inner))
        crossing = np.diff(np.sign(present(inner[0].logs - inner[1].logs))).any()
        narrow = not tickers or size(width) < 3.5 * low.move
        short = lively and crossing and narrow and high.count < 60 and not shapes.are_rebased(high, low)
        made_up = not tickers and any(_has_fixed_offset(high, one) for one in inner)
        if short or made_up or (lively and shapes.keeps_returning(width, 60 if tickers else 30)):
            if len(closes) == 1 and len(strays) == 2:
                return Bars(next(one for one in inner if one is not closes[0]), high, low, closes[0], proven=True)
            suspected = suspected or Bars(inner[0], high, low, inner[1], proven=False)
    return suspected
