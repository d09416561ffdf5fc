"""250 days of 50 stocks, one append a day, with seeded blank cells, halts, five listings and five delistings."""

from benchmarks.common import data_folder

# isort: split
import os
import time

os.environ["COVCAST_TEST_SHARED"] = str(data_folder().parent)

import numpy as np

from benchmarks.service import running
from tests.support.book import real_prices
from tests.support.replay import eventful, replay

if __name__ == "__main__":
    prices = real_prices()[-1000:]
    prices = prices.select(np.array(prices.assets)[~np.isnan(prices.values).any(axis=0)][:50].tolist())
    with running() as service:
        began = time.perf_counter()
        book, answers = replay(service, eventful(prices, 250, seed=0, movers=5), 250, every_rows=21)
        seconds, same = time.perf_counter() - began, sum(map(book.gives_again, answers))
        print(f"{len(answers)} appends and forecasts, with {answers[-1]['fit']} fits, took {seconds:.0f} s.")
        print(f"{same} answers were the same when asked again. The last covers {len(answers[-1]['assets'])} stocks.")
