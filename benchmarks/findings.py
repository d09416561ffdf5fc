"""How often findings are wrong, how often `strict=true` refuses, and how many planted faults are found."""

from benchmarks.common import data_folder

# isort: split
import os
from collections import Counter

os.environ["COVCAST_TEST_SHARED"] = str(data_folder().parent)

import numpy as np

from benchmarks.service import running
from tests.support.book import Book, Prices
from tests.support.faults import KINDS, complete_stocks, plant
from tests.support.service import Service


def refused_days(service: Service, prices: Prices, start: int) -> int:
    """Append a day at a time under `auto`, refit every quarter, and never post an event."""
    book, refused = Book(service, prices[:start], "auto"), 0
    for day in range(start, len(prices)):
        book.append(prices[day : day + 1])
        if (day - start) % 63 == 62:
            book.refit()
        status = service.http.get(f"{book.model}/forecast", params={"strict": True}).status_code
        assert status in (200, 409)
        refused += status == 409
    return refused


def main() -> None:
    stocks = complete_stocks()
    stocks = stocks[stocks.dates <= np.datetime64("2008-12-31")].select(stocks.assets[:200])
    with running() as service:
        counts = Counter(code for code, _, _ in Book(service, stocks).open_findings())
        print(f"{200 * len(stocks) / 252:.0f} asset-years have these findings: {dict(counts)}")
        start = 101
        days = [refused_days(service, stocks.select(stocks.assets[i : i + 20]), start) for i in range(0, 200, 20)]
        shares = np.array(days) / (len(stocks) - start)
        print(f"strict=true refuses on {shares.mean():.1%} of days. By book: {', '.join(f'{s:.1%}' for s in shares)}")
        planted = [plant(service, seed) for seed in range(500)]
        for kind in KINDS:
            mine = [one for one in planted if one.kind == kind]
            found, named = sum(one.found for one in mine), sum(one.named for one in mine)
            print(f"{kind}: {found} of {len(mine)} found, and {named} named rightly")


if __name__ == "__main__":
    main()
