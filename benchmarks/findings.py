"""What is served while planted faults stay unsettled, and how often sound data are withheld or refused."""

from benchmarks.common import data_folder

# isort: split
import os
from collections import Counter

os.environ["COVCAST_TEST_SHARED"] = str(data_folder().parent)

import numpy as np

from benchmarks.service import running
from models_core import InputError
from models_core.data import PanelSchema, Table, check_continuity, repeated_dates
from tests.support.book import Book, Prices, codes, real_prices
from tests.support.faults import KINDS, complete_stocks, errors_of, fault_of, is_named
from tests.support.service import Service


def planted_faults(service: Service) -> None:
    faults = [fault_of(seed) for seed in range(500)]
    results = [(is_named(service, fault), *errors_of(service, fault)) for fault in faults]
    for kind in (*KINDS, "all"):
        named, factors, withheld = zip(
            *(one for one, fault in zip(results, faults, strict=True) if kind in ("all", fault.kind)), strict=True
        )
        served = np.concatenate(factors)
        print(
            f"{kind}: {sum(named)} of {len(named)} are named rightly. Of {len(served)} volatilities, "
            f"{(served < 1.15).mean():.2%} are within 15%, and {(served >= 2).sum()} are off by a factor of two. "
            f"The worst is off by {served.max():.2f}. Another {sum(withheld)} are withheld."
        )


def clean_days(service: Service, prices: Prices, start: int) -> tuple[int, int]:
    """Append a day at a time under `auto`, refit every quarter, and never post an event. A refused append raises.

    Return how many asset-days were withheld, and on how many days `strict=true` would refuse for a finding.
    """
    book, withheld, refused = Book(service, prices[:start], "auto", {"refit": {"every_rows": 63}}), 0, 0
    for day in range(start, len(prices)):
        book.append(prices[day : day + 1])
        answer = book.forecast()
        withheld += sum(one["reason"] == "suspect_data" for one in answer["excluded"])
        refused += "suspect_data" in codes(answer)
    return withheld, refused


def clean_books(service: Service, start: int = 101) -> None:
    stocks = complete_stocks().until("2008-12-31")
    stocks, days = stocks.select(stocks.assets[:200]), len(stocks) - start
    counts = Counter(code for code, _, _ in Book(service, stocks).open_findings())
    print(f"{200 * len(stocks) / 252:.0f} asset-years have these findings: {dict(counts)}")
    books = (stocks.select(stocks.assets[first : first + 20]) for first in range(0, 200, 20))
    withheld, refused = np.array([clean_days(service, book, start) for book in books]).T
    print(f"{withheld.sum()} of {200 * days} asset-days are withheld, or {withheld.sum() / 200 / days:.3%}.")
    print(f"strict=true refuses on {refused.mean() / days:.1%} of days, at worst on {refused.max() / days:.1%}.")


def real_days() -> None:
    """Put each day to an append's checks, for the four funds that moved most, least, and most like the day before.

    Each panel is taken to have begun in its funds' calmest 100 days, and then in their wildest.
    """
    funds, refused = real_prices("etf18/returns.csv.gz"), 0
    sizes = np.lib.stride_tricks.sliding_window_view(np.abs(funds.values), 100, axis=0).mean(axis=2)
    for day in range(100, len(funds)):
        today, rows = funds.values[day], slice(day - 100, day + 1)
        moves = np.abs(today) / np.abs(funds.values[day - 40 : day]).mean(axis=0)
        for order, typical in (
            (-moves, sizes.min(axis=0)),
            (moves, sizes.max(axis=0)),
            (np.abs(today - funds.values[day - 1]), sizes[0]),
        ):
            four = order.argsort()[:4]
            table = Table(funds.dates[rows], tuple(np.array(funds.assets)[four]), funds.values[rows, four])
            known = {"units": "decimal", "periods_per_year": 252, "typical": {"returns": typical[four].tolist()}}
            schema = PanelSchema(assets=table.columns, tables=("returns",), calendar="datetime64[D]", **known)
            try:
                check_continuity({"returns": table.rows([-1])}, {"returns": table.rows(slice(-1))}, schema, False, [])
                refused += funds.dates[day] in repeated_dates({"returns": table})
            except InputError:
                refused += 1
    print(f"Of {len(funds) - 100} real days of four funds, {refused} are refused.")


if __name__ == "__main__":
    real_days()
    with running() as service:
        planted_faults(service)
        clean_books(service)
