"""What a column of numbers looks like, alone or beside a price. Every measure is blind to gaps."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from models_core.data.columns import vocabulary, words
from models_core.numerics.arrays import Vector

FEWEST_STEPS = 4
"""Fewer changes from row to row show nothing."""
_FEW_ROWS = 60
SPLIT = 0.15
"""A change of more than this in the ratio of two prices is a split, and a smaller one a dividend."""
_SINGLE_PRECISION = 1e-6


def present(values: Vector) -> Vector:
    """Return the values without the gaps."""
    return values[np.isfinite(values)]


def size(values: Vector) -> float:
    """Return the mean absolute value, with the largest twentieth held down so that a split does not count."""
    seen = np.abs(present(values))
    return float(np.minimum(seen, np.sort(seen)[int(0.95 * (len(seen) - 1))]).mean()) if len(seen) else np.nan


def middle(values: Vector) -> float:
    """Return the median."""
    seen = np.sort(present(values))
    return float(seen[len(seen) // 2] + seen[(len(seen) - 1) // 2]) / 2 if len(seen) else np.nan


def keeps_returning(values: Vector, margin: float = 30) -> bool:
    """Whether a series stays about one level, which a price, or the ratio of two assets' prices, does not.

    This is von Neumann's ratio of the mean squared change to the variance. It is 2 for noise. For n steps of a random
    walk it is about 12 / n, and over 45 / n less than once in a hundred times.
    """
    steps, seen = present(np.diff(values)), present(values)
    return len(steps) >= 15 and np.mean(steps**2) > max(0.25, 1.5 * margin / len(steps)) * seen.var() > 0


@dataclass(frozen=True, eq=False)
class Series:
    """A sample of one column, oldest first. A gap stands between one asset's rows and the next's."""

    column: int
    heading: str
    values: Vector

    @cached_property
    def logs(self) -> Vector:
        """The logarithms of the positive values."""
        return np.log(np.where(self.values > 0, self.values, np.nan))

    @cached_property
    def steps(self) -> Vector:
        """The log changes from row to row."""
        return np.diff(self.logs)

    @cached_property
    def count(self) -> int:
        """How many changes there are."""
        return len(present(self.steps))

    @cached_property
    def move(self) -> float:
        """The usual size of a change."""
        return size(self.steps)

    @cached_property
    def level(self) -> float:
        """The median value."""
        return middle(self.values)

    @cached_property
    def is_whole(self) -> bool:
        """Whether every value is a whole number."""
        return bool(((seen := present(self.values)) == np.round(seen)).all())

    @cached_property
    def like_ticker(self) -> bool:
        """Whether the heading looks like a ticker."""
        return vocabulary.is_like_ticker(self.heading)

    @cached_property
    def could_be_price(self) -> bool:
        """Whether nearly all of enough values are positive."""
        return self.count >= FEWEST_STEPS and (self.values > 0).sum() >= 0.9 * len(present(self.values))

    @cached_property
    def rounding(self) -> Vector:
        """The most by which each value may be off, whether it was rounded to decimals or to significant digits."""
        values = np.abs(np.where(self.values == 0, np.nan, self.values))
        most = _SINGLE_PRECISION * values
        for first in (np.ones(len(values)), 10.0 ** (np.floor(np.log10(values)) - 2)):
            for unit in (first / 10**digits for digits in range(9)):
                if not (np.abs(values / unit - np.round(values / unit)) > 1e-4).any():
                    most = np.maximum(most, 0.501 * unit)
                    break
        return most


def may_be_yield(heading: str, values: Vector) -> bool:
    """Whether some levels could be a yield in percent or, where the heading says so, a spread in basis points."""
    seen = np.abs(present(values))
    return bool(len(seen)) and np.quantile(seen, 0.99) < (
        3000 if re.fullmatch(words.BASIS_POINTS, heading[:200].lower()) else 25
    )


def is_timestamp(series: Series) -> bool:
    """Unix times, and dates written as YYYYMM or YYYYMMDD, never fall."""
    if not series.is_whole:
        return False
    seen, steps = present(series.values), present(np.diff(series.values))
    if len(steps) < FEWEST_STEPS or (steps < 0).any() or not steps.any():
        return False
    months = seen // 100 % 100 if seen.min() > 1e7 else seen % 100
    dated = (
        bool(((months >= 1) & (months <= 12)).all()) and 16 <= seen.min() // 10 ** (6 if seen.min() > 1e7 else 4) < 22
    )
    return dated or (middle(np.abs(seen)) > 1e8 and middle(steps) < 0.01 * middle(np.abs(seen)))


def is_identifier(series: Series) -> bool:
    """Whether it is one large whole number throughout."""
    return series.is_whole and series.count >= FEWEST_STEPS and series.move == 0 and series.level > 1000


def is_supply(series: Series) -> bool:
    """A count of shares or coins is in the millions, and either stands still on many rows or only grows."""
    if series.like_ticker or series.level < 1e6 or series.count < 20:
        return False
    steps = present(series.steps)
    return bool((steps == 0).mean() > 0.3 or (steps >= 0).mean() > 0.98)


def is_unit(series: Series) -> bool:
    """Whether it only says how many units a price is for."""
    named = series.like_ticker or vocabulary.is_numbered(series.heading)
    return not named and series.count >= 20 and series.move == 0 and series.level in (1, 10, 100, 1000)


def is_volume(series: Series, days_apart: float) -> bool:
    """A volume leaps from row to row as no price does, and comes back."""
    if (series.values < 0).any() or series.level < 50 or series.count < FEWEST_STEPS:
        return False
    leap, counted = middle(np.abs(series.steps)), series.is_whole or series.level > 1e5
    leaps = leap > 0.08 * max(days_apart, 1) ** 0.5
    if not leaps and not (counted and series.level > 1000 and leap > 0.003):
        return False
    reach = size(series.logs[8:] - series.logs[:-8]) / series.move if series.count >= 30 and series.move else np.inf
    if leaps:  # Over 8 steps a random walk goes 2.8 times as far as over one.
        wild = series.level > 1000 and leap > 0.15 * max(days_apart, 1) ** 0.5
        return reach < 2 or (counted and series.count < 30 and (wild or not series.like_ticker))
    return reach < 1.5 and keeps_returning(series.logs, 60)


def _mostly(agrees: np.ndarray, *parts: Vector, share: float = 0.9) -> bool:
    seen = np.isfinite(np.sum(parts, axis=0))
    return seen.sum() >= FEWEST_STEPS and agrees[seen].mean() >= share


def are_equal(one: Series, other: Series) -> bool:
    """Whether two columns agree wherever both have a value."""
    return _mostly(one.values == other.values, one.values, other.values, share=1)


def are_rebased(one: Series, other: Series) -> bool:
    """Whether two columns start from the same round number."""
    return one.values[0] == other.values[0] and one.values[0] in (1, 100, 1000)


def is_previous(series: Series, price: Series) -> bool:
    """Whether it is the price of the row before."""
    before, now, then = price.values[:-1], price.values[1:], series.values[1:]
    moved = np.where(now != before, before, np.nan)
    return _mostly(np.abs(then - before) <= series.rounding[1:] + price.rounding[:-1], then, moved, now) and (
        size(then - moved) < 0.2 * size(now - moved)
    )


def is_change(series: Series, price: Series) -> bool:
    """Whether it is the price's change: in money, as a return, or in percent."""
    shown, returns = series.values[1:], (np.expm1(price.steps), price.steps)
    return len(present(shown + price.steps)) >= FEWEST_STEPS and any(
        size(shown - change) < 0.15 * size(change + 0 * shown)
        for change in (np.diff(price.values), *returns, *(100 * one for one in returns))
    )


def is_market_value(series: Series, price: Series) -> bool:
    """It moves with the price, and is thousands of times as large."""
    drift = np.diff(series.logs - price.logs)
    return (
        series.level > (1e6 if series.like_ticker else 1e4) * price.level
        and len(present(drift)) >= FEWEST_STEPS
        and middle(np.abs(drift)) < 0.4 * middle(np.abs(price.steps))
    )


def blur_of(one: Series, other: Series) -> Vector:
    """Return how much rounding alone can change the log ratio of two series, at each step."""
    error = one.rounding / np.exp(one.logs) + other.rounding / np.exp(other.logs)
    return error[1:] + error[:-1]


def _holds_between_steps(drift: Vector, blur: Vector, move: float) -> bool:
    """Two funds on one index stray a little beyond rounding on many rows. A multiple does so rarely, and then far."""
    excess = present(np.abs(drift) / blur)
    return (
        len(excess) >= FEWEST_STEPS
        and middle(blur) < 0.6 * move
        and (excess > 1).sum() <= max(1, 0.1 * len(excess))
        and ((excess > 1) & (excess < 3)).mean() <= 0.02
    )


def is_multiple(series: Series, price: Series) -> bool:
    """Whether it is the price times a factor that seldom changes, as an adjusted close or a ratio to earnings is."""
    return _holds_between_steps(np.diff(series.logs - price.logs), blur_of(series, price), price.move)


def is_yield(series: Series, price: Series) -> bool:
    """Whether it is an amount that seldom changes, divided by the price."""
    return (
        series.level < 30
        and not series.like_ticker
        and _holds_between_steps(np.diff(series.logs + price.logs), blur_of(series, price), price.move)
    )


def adjustment(series: Series, price: Series) -> Literal["adjusted", "constant"] | None:
    """Say whether it is the price adjusted for dividends and splits, or a constant multiple of it.

    An adjusted price gains on the price at each dividend, and stays calm where the price splits. It equals the price
    at one end, or lies below it.
    """
    ratio, blur = series.logs - price.logs, blur_of(series, price)
    drift = np.diff(ratio)
    if len(present(drift)) < FEWEST_STEPS or not middle(np.abs(drift)) <= max(middle(blur), 0.2 * price.move):
        return None
    if np.ptp(present(ratio)) <= present(blur).max():
        return "constant" if middle(blur) < 0.6 * price.move else None
    splits = np.abs(drift) > SPLIT
    calm = (np.abs(series.steps[splits]) < np.abs(price.steps[splits])).all()
    gains = not (drift[~splits] < -blur[~splits]).any() and (splits | (drift > blur)).any()
    anchored = present(ratio)[-1] <= 0 or np.abs(present(ratio)).min() <= middle(blur)
    return "adjusted" if calm and gains and anchored and middle(blur) < 0.6 * price.move else None


def keeps_close_to(one: Series, other: Series) -> bool:
    """Whether two series are prices of one asset within each period: a high and a low, say, or a bid and an ask.

    Their distance then stays within a few periods' moves, and is new in each. That of two assets drifts.
    """
    apart, move, tickers = one.logs - other.logs, min(one.move, other.move), one.like_ticker and other.like_ticker
    distance, renewal, seen = size(apart), size(np.diff(apart)), present(apart)
    if len(present(np.diff(apart))) < FEWEST_STEPS or not 0 < distance < 6 * move:
        return False
    ordered = min((seen > 0).mean(), (seen < 0).mean()) < 0.01
    if ordered and not tickers and distance < 0.15 * move:
        return True
    lively = renewal > 0.2 * distance and renewal > (0.25 if tickers else 0 if ordered else 0.1) * move
    return lively and keeps_returning(apart, 60 if tickers else 30)


def may_share_bars(one: Series, other: Series, beside_fields: bool) -> bool:
    """In a few rows nothing is proved. But two assets seldom have nearly one price, unless both were rebased.

    `beside_fields` says that the file also has a volume, a previous close or the like.
    """
    apart = present(one.logs - other.logs)
    if not FEWEST_STEPS < len(apart) <= _FEW_ROWS or size(apart) > 4 * min(one.move, other.move):
        return False
    if beside_fields:
        return True
    if any(series.like_ticker or vocabulary.is_numbered(series.heading) for series in (one, other)):
        return False
    nights = (size(a.logs[1:] - b.logs[:-1]) / a.move for a, b in ((one, other), (other, one)))
    ordered = (apart >= 0).all() or (apart <= 0).all()
    lively = size(np.diff(apart)) > 0.45 * size(apart)
    return not are_rebased(one, other) and ((ordered and lively) or min(nights) < 0.75)
