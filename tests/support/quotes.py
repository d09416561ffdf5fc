"""One simulated asset as a vendor would give it, with the fields that vendors add."""

import io
import string

import numpy as np
import polars as pl

BAR = ("open", "high", "low", "close")


def business_days(count, end="2024-03-20"):
    return np.busday_offset(end, np.arange(1 - count, 1))


def quotes(rng, rows):
    """The price's level, volatility, share of the variance overnight, and rounding are drawn too."""
    level, daily, night = 10 ** rng.uniform(0.5, 3.7), 10 ** rng.uniform(-2.3, -1.4), rng.choice([0, 0.05, 0.2, 0.4])
    volatility = daily * np.exp(0.3 * np.sin(np.arange(rows + 1) / 15 + rng.uniform(0, 6)))[:, None]
    steps = volatility * rng.standard_normal((rows + 1, 41)) * np.sqrt([night, *[(1 - night) / 40] * 40])
    path = level * np.exp(np.cumsum(steps).reshape(steps.shape))
    digits = 2 if level > 20 else 4
    bar = np.round([path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1]], digits)
    fields, close = dict(zip(BAR, bar[:, 1:], strict=True)), bar[3, 1:]
    paid = np.where((np.arange(rows) + rng.integers(63)) % 63 == 0, rng.uniform(0.002, 0.012), 0)
    paid[rows // 2] = paid.max() or 0.006
    shares = 10 ** rng.uniform(6.5, 9.5)
    return fields | {
        "adjusted": np.round(close * np.exp(np.cumsum(paid) - paid.sum()), 6),
        "previous": bar[3, :-1],
        "volume": np.round(10 ** rng.uniform(3.5, 8) * np.exp(rng.uniform(0.2, 0.6) * rng.standard_normal(rows))),
        "market_value": np.round(close * shares),
        "change": np.round(100 * (close / bar[3, :-1] - 1), 2),
    }


def nonsense(rng, count):
    """Headings that mean nothing, in one of the styles that headings have."""
    letters, style = list(string.ascii_lowercase), rng.choice([str.lower, str.upper, str.title])
    return [style("q" + "".join(rng.choice(letters, rng.integers(2, 7))) + letters[i]) for i in range(count)]


def as_csv(dates, columns, separator=",", date_heading="Date", **options):
    table = pl.DataFrame({date_heading: dates.astype(str)} | columns).fill_nan(None)
    table.write_csv(text := io.StringIO(), separator=separator, **options)
    return text.getvalue()
