"""Judge from their values whether columns are several assets, or the fields of one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, permutations

from models_core.data.columns import shapes, vocabulary, words
from models_core.data.columns.bars import Bars, find_bars
from models_core.data.columns.shapes import Series
from models_core.data.names import spelling
from models_core.utils.errors import listing

MOST_COMPARED = 48
"""In a wider table each column is judged alone, since comparing all pairs would cost too much."""


@dataclass(frozen=True)
class Verdict:
    """It has either the column of each of one asset's fields, or the columns that are assets."""

    fields: dict[str, int] = field(default_factory=dict)
    assets: list[int] = field(default_factory=list)
    doubt: str | None = None
    """Why the verdict is only a guess."""


def _names(columns: Sequence[Series]) -> str:
    return listing(series.heading or f"column {series.column + 1}" for series in columns)


def _follows_from(series: Series, price: Series) -> bool:
    if not series.could_be_price:
        return shapes.is_change(series, price)
    return shapes.is_previous(series, price) or shapes.is_market_value(series, price) or shapes.is_yield(series, price)


def _of_bars(bars: Bars, prices: Sequence[Series]) -> Verdict:
    fields = dict(zip(("open", "high", "low", "close"), (series.column for series in bars.members), strict=True))
    if not bars.proven:
        doubt = f"{_names(bars.members)} look like one asset's bars, but the values do not show which is the close."
        return Verdict(fields, doubt=doubt)
    rest = [series for series in prices if series not in bars.members and not _follows_from(series, bars.close)]
    kinds = {series: shapes.adjustment(series, bars.close) for series in rest}
    adjusted = [series for series in rest if kinds[series] == "adjusted"]
    unclear = [
        series
        for series in rest
        if not kinds[series]
        and 0.005 < series.level / bars.close.level < 200
        and shapes.is_multiple(series, bars.close)
        and not shapes.adjustment(bars.close, series)
    ]
    if adjusted:
        fields["adjusted"] = adjusted[0].column
    if any(not shapes.are_equal(series, adjusted[0]) for series in adjusted) or (unclear and not adjusted):
        return Verdict(fields, doubt=f"it is not clear whether the adjusted close is {_names(adjusted + unclear)}.")
    unrelated = [series for series in rest if not any(shapes.is_multiple(series, field) for field in bars.members)]
    if (second := find_bars(unrelated)) is not None and not shapes.keeps_close_to(second.close, bars.close):
        closes = [bars.close, second.close]
        while second := find_bars(unrelated := [series for series in unrelated if series not in second.members]):
            closes.append(second.close)
        columns = sorted(series.column for series in closes)
        return Verdict(assets=columns, doubt="it seems to hold the bars of several assets.")
    return Verdict(fields)


def _as_one_asset(prices: Sequence[Series], beside_fields: bool) -> Verdict | None:
    """Without bars, the columns are one asset's only if every one of them is tied to the others."""
    if len(prices) == 2:
        for adjusted, close in permutations(prices):
            if shapes.adjustment(adjusted, close) == "adjusted" and shapes.is_multiple(adjusted, close):
                return Verdict({"close": close.column, "adjusted": adjusted.column})
    tied, grew = [prices[0]], True
    while grew:
        more = [
            one for one in prices if one not in tied and any(_are_tied(one, other, beside_fields) for other in tied)
        ]
        tied, grew = tied + more, bool(more)
    if len(tied) < len(prices):
        return None
    closes = [series for series in prices if vocabulary.field_of(series.heading) in ("close", "adjusted")]
    doubt = f"{_names(prices)} seem to be prices of one asset, but the values do not show which is its close."
    return Verdict({"close": (closes or prices)[-1].column}, doubt=None if len(closes) == 1 else doubt)


def _are_tied(one: Series, other: Series, beside_fields: bool) -> bool:
    if shapes.may_share_bars(one, other, beside_fields):
        return True
    if one.like_ticker and other.like_ticker and min(one.count, other.count) < 20:
        return False
    adjusted = "adjusted" in (shapes.adjustment(one, other), shapes.adjustment(other, one))
    return shapes.keeps_close_to(one, other) or shapes.is_multiple(one, other) or (adjusted and one.count >= 20)


def _may_be_volume(series: Series, price: Series) -> bool:
    """It is too small, or there are too few rows, to be sure."""
    if series.like_ticker or not series.could_be_price:
        return False
    if series.count < 30 and series.is_whole and not price.is_whole and series.level > max(1e4, 100 * price.level):
        return True
    return series.move > max(0.15, 4 * price.move) and shapes.keeps_returning(series.logs)


def without_counts(columns: Sequence[Series], days_apart: float) -> list[Series]:
    """Leave out volumes, supplies, timestamps and identifiers, unless there is nothing else."""
    return [
        series
        for series in columns
        if not (shapes.is_timestamp(series) or shapes.is_volume(series, days_apart) or shapes.is_supply(series))
        and not (shapes.is_identifier(series) and not series.like_ticker and len(columns) < MOST_COMPARED)
    ] or list(columns)


def _by_letters(columns: Sequence[Series]) -> Verdict | None:
    """`o`, `h`, `l` and `c` are bars if their values keep that order, and lie close together."""
    found = {words.LETTERS.get(series.heading.lower()): series for series in columns}
    if not set(words.LETTERS.values()) <= set(found):
        return None
    opening, high, low, close = (found[name].values for name in words.LETTERS.values())
    good = (low <= opening) & (low <= close) & (opening <= high) & (close <= high) & (high < 1.5 * low)
    bars = {name: found[name].column for name in words.LETTERS.values()}
    return Verdict(bars) if good.sum() >= 0.8 * (close > 0).sum() > 0 else None


def judge(columns: Sequence[Series], days_apart: float, rates: Collection[str] = ()) -> Verdict:
    """`days_apart` is the usual time from one row to the next, and `rates` are the headings that are known as such.

    The yields of a curve keep as close together as one asset's prices do, so they are taken for assets untested.
    """
    named = set(vocabulary.yield_headings([series.heading for series in columns]))
    yields = {
        series
        for series in columns
        if spelling(series.heading) in rates
        or (series.heading in named and shapes.may_be_yield(series.heading, series.values))
    }
    others = [series for series in columns if series not in yields]
    found = _of_prices(others, days_apart) if others else Verdict()
    return found if found.fields else replace(found, assets=sorted([*found.assets, *(one.column for one in yields)]))


def _of_prices(columns: Sequence[Series], days_apart: float) -> Verdict:
    if lettered := _by_letters(columns):
        return lettered
    kept = without_counts(columns, days_apart)
    prices = [series for series in kept if series.could_be_price and series.move > 0]
    if len(columns) > MOST_COMPARED or not prices:
        return Verdict(assets=[series.column for series in kept])
    if bars := find_bars(prices):
        return _of_bars(bars, prices)
    derived: list[Series] = []
    for series in sorted(kept, key=lambda one: one.level > 1e4, reverse=True):
        if any(price is not series and price not in derived and _follows_from(series, price) for price in prices):
            derived.append(series)
    kept, prices = ([series for series in group if series not in derived] for group in (kept, prices))
    if len(prices) > 1 and (one := _as_one_asset(prices, len(kept) < len(columns))):
        return one
    others = [series for series in kept if series not in prices]
    counts = [one for one in columns if one not in kept and one.move > 0 and not shapes.is_timestamp(one)]
    if len(prices) == 1 and (counts or derived or any(map(shapes.is_unit, others))):
        if not any(series.like_ticker for series in others):
            return Verdict({"close": prices[0].column}) if derived else Verdict(assets=[prices[0].column])
    elif counts and len(counts) != len(prices) < 5 and not all(series.like_ticker for series in prices):
        doubt = f"{_names(counts)} would belong to one asset, but {_names(prices)} all look like prices."
        closes = [series.column for series in prices if vocabulary.field_of(series.heading) == "close"]
        return Verdict(assets=closes[:1] or [series.column for series in prices], doubt=doubt)
    calmest = min(prices, key=lambda series: series.move)
    if volumes := [series for series in prices if len(prices) < 4 and _may_be_volume(series, calmest)]:
        rest = [series.column for series in kept if series not in volumes]
        return Verdict(assets=rest, doubt=f"{_names(volumes)} may be a volume, and not an asset's price.")
    named = [series for series in prices if not series.like_ticker and series.count >= 60]
    if pairs := [pair for pair in combinations(named, 2) if _are_fields(*pair)]:
        rest = [series.column for series in kept if series not in {first for first, _ in pairs}]
        return Verdict(assets=rest, doubt=f"{_names(pairs[0])} seem to be two prices of one asset.")
    return Verdict(assets=[series.column for series in kept])


def _are_fields(one: Series, other: Series) -> bool:
    """Among other assets the proof must be stronger, since some pair of many will be close by chance."""
    apart = one.logs - other.logs
    return (
        shapes.keeps_close_to(one, other)
        and shapes.keeps_returning(apart, 60)
        and shapes.size(apart[1:] - apart[:-1]) > 0.3 * one.move
    )
