"""Faults that are planted in real prices, and the service's verdict on each."""

from dataclasses import dataclass

import numpy as np

from tests.support.book import Book, real_prices

KINDS = ("split", "reverse split", "slipped point", "frozen")


def complete_stocks():
    prices = real_prices()
    return prices.select(np.array(prices.assets)[~np.isnan(prices.values).any(axis=0)].tolist())


@dataclass(frozen=True)
class Planted:
    kind: str
    found: bool
    named: bool
    """Whether the finding has the right code and, for a split, the right ratio."""


def plant(service, seed):
    """Append the fault's rows one by one to a book of 3 to 20 stocks, anywhere in 2005 to 2014."""
    generator, stocks, kind = np.random.default_rng(seed), complete_stocks(), KINDS[seed % len(KINDS)]
    assets = generator.choice(stocks.assets, generator.integers(3, 21), replace=False).tolist()
    first = generator.integers(len(stocks) - 320)
    prices, asset, ratio = stocks[first : first + 320].select(assets), assets[0], None
    if kind == "frozen":  # Five days with one price are four repeats.
        prices, code = prices[: 299 + generator.integers(5, 9)], "frozen"
        prices = prices.put(asset, slice(300, None), prices.column(asset)[299])
    elif kind == "slipped point":
        prices, code = prices[:302].times(asset, 300, generator.choice([0.01, 0.1, 10, 100])), "spike"
    else:
        ratio = generator.choice([1.5, 2, 3, 4, 5, 10] if kind == "split" else [1 / 2, 1 / 3, 1 / 5, 1 / 10, 1 / 20])
        prices, code = prices[:301].times(asset, 300, 1 / ratio), "probable_split"
    book = Book(service, prices[:300])
    book.append_daily(prices[300:], units="decimal")
    mine = [one for one in book.findings(asset=asset) if one.get("end", one["date"]) >= prices.day(300)]
    service.call("DELETE", book.path, 204)
    return Planted(kind, bool(mine), [(one["code"], one.get("ratio")) for one in mine] == [(code, ratio)])
