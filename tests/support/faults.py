"""Faults that are planted in real prices, the service's verdict on each, and what it serves meanwhile."""

from dataclasses import dataclass

import numpy as np

from tests.support.book import Book, real_prices

KINDS = ("split", "reverse split", "slipped point", "frozen")
START, DAILY, DAYS = 300, 12, 60


def complete_stocks():
    prices = real_prices()
    return prices.select(np.array(prices.assets)[~np.isnan(prices.values).any(axis=0)].tolist())


@dataclass(frozen=True)
class Fault:
    """A book of 3 to 20 stocks, anywhere in 2005 to 2014, whose first stock goes wrong at the row `START`."""

    kind: str
    clean: object
    damaged: object
    rows: int
    """How many rows it takes to show."""
    finding: tuple
    """The right code and, for a split, the right ratio."""


def fault_of(seed):
    generator, stocks, kind = np.random.default_rng(seed), complete_stocks(), KINDS[seed % len(KINDS)]
    assets = generator.choice(stocks.assets, generator.integers(3, 21), replace=False).tolist()
    first = min(generator.integers(len(stocks) - 320), len(stocks) - START - DAYS)
    clean, asset = stocks[first : first + START + DAYS].select(assets), assets[0]
    if kind == "frozen":  # Five days with one price are four repeats.
        rows = generator.integers(4, 8)
        return Fault(
            kind,
            clean,
            clean.put(asset, slice(START, START + rows), clean.column(asset)[START - 1]),
            rows,
            (kind, None),
        )
    if kind == "slipped point":
        return Fault(kind, clean, clean.times(asset, START, generator.choice([0.01, 0.1, 10, 100])), 2, ("spike", None))
    ratio = generator.choice([1.5, 2, 3, 4, 5, 10] if kind == "split" else [1 / 2, 1 / 3, 1 / 5, 1 / 10, 1 / 20])
    return Fault(kind, clean, clean.times(asset, slice(START, None), 1 / ratio), 1, ("probable_split", ratio))


def is_named(service, fault):
    """Whether the append that completes the fault gives the right finding, and no other."""
    book, prices = Book(service, fault.damaged[:START]), fault.damaged
    book.append_daily(prices[START : START + fault.rows])
    mine = [one for one in book.findings(asset=prices.assets[0]) if one.get("end", one["date"]) >= prices.day(START)]
    service.call("DELETE", book.path, 204)
    return [(one["code"], one.get("ratio")) for one in mine] == [fault.finding]


def served_volatilities(service, prices):
    """Those of `auto` after each of 60 days, with NaN where an asset is withheld. No event is posted.

    The first twelve days come one by one. The rest, by which the fault is over, come together and are read as history.
    """
    book, found = Book(service, prices[:START], "auto"), np.full((DAYS, len(prices.assets)), np.nan)
    for days in (*range(DAILY), slice(DAILY, DAYS)):
        book.append(prices[START:][days if isinstance(days, slice) else slice(days, days + 1)])
        answer = service.get(f"{book.model}/history", last=DAYS - DAILY) if isinstance(days, slice) else book.forecast()
        found[days, [prices.assets.index(asset) for asset in answer["assets"]]] = answer["volatility"]
    service.call("DELETE", book.model, 204)
    service.call("DELETE", book.path, 204)
    return found


def errors_of(service, fault):
    """The factor by which each served volatility is off from the clean twin's, and how many the fault withheld."""
    damaged, clean = (served_volatilities(service, prices) for prices in (fault.damaged, fault.clean))
    factors = np.maximum(damaged / clean, clean / damaged)
    return factors[~np.isnan(factors)], int((np.isnan(damaged) & ~np.isnan(clean)).sum())
