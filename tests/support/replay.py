"""A book's daily job, replayed through blank cells, halts, listings and delistings."""

from dataclasses import replace

import numpy as np

from tests.support.book import Book


def eventful(prices, days, seed, movers):
    """Within the last `days`: blank cells, and `movers` each of listings, delistings and halts."""
    generator, values = np.random.default_rng(seed), prices.values.copy()
    values[-days:][generator.random((days, len(prices.assets))) < 0.01] = np.nan
    for listed, delisted, halted in generator.choice(len(prices.assets), (movers, 3), replace=False):
        first, last, stop = len(prices) - generator.integers(days // 2, days, 3)
        values[:first, listed] = values[last:, delisted] = np.nan
        values[stop : stop + generator.integers(3, days // 3), halted] = np.nan
    return replace(prices, values=values)


def as_a_vendor_sends(prices, rows):
    """Only the stocks that are listed on these rows have a column."""
    seen = ~np.isnan(prices.values)
    listed = (np.maximum.accumulate(seen) & np.maximum.accumulate(seen[::-1])[::-1])[rows].any(axis=0)
    return prices[rows].select(np.array(prices.assets)[listed].tolist())


def replay(service, prices, days, every_rows):
    """Append the last days one by one. Return the book, and each day's forecast."""
    start = len(prices) - days
    book = Book(service, as_a_vendor_sends(prices, slice(start)), "auto", {"refit": {"every_rows": every_rows}})
    answers = []
    for day in range(start, len(prices)):
        book.append(as_a_vendor_sends(prices, slice(day, day + 1)), add_assets=True)
        answers.append(book.forecast())
        assert answers[-1]["as_of"] == str(prices.dates[day]) and np.linalg.eigvalsh(answers[-1]["covariance"])[0] > 0
        for job in service.get("/v1/jobs", limit=2)["items"]:  # A refit ends before the next morning.
            assert service.call("GET", f"/v1/jobs/{job['id']}", headers={"Prefer": "wait=300"})["state"] != "failed"
    return book, answers
