"""A book in four currencies with two yields: a simulated one, and the real `world` of the shared data."""

from functools import cache

import exchange_calendars
import numpy as np
import pandas as pd

from tests.support import shared
from tests.support.service import unique

STOCKS = {"US1": "USD", "US2": "USD", "DE1": "EUR", "DE2": "EUR", "UK1": "GBX", "JP1": "JPY"}
CALENDARS = {"USD": "XNYS", "EUR": "XETR", "GBX": "XLON", "JPY": "XTKS"}
PAIRS = {"EURUSD": 1.1, "GBPUSD": 1.3, "USDJPY": 120.0}


def attributes(calendars=False, **changes):
    found = {
        name: {"currency": code} | ({"calendar": CALENDARS[code]} if calendars else {}) for name, code in STOCKS.items()
    }
    found |= {pair: {"kind": "fx"} for pair in PAIRS}
    found |= {"FUT": {"kind": "future", "currency": "EUR"}}
    found |= {"BUND": {"kind": "rate", "quote": "percent", "currency": "EUR"}}
    found |= {"NOTE": {"kind": "rate", "quote": "basis_points", "currency": "USD"}}
    return [{"asset": name} | found.get(name, {}) | changes.get(name, {}) for name in found | changes]


@cache
def _prices(days, seed):
    generator, dates = np.random.default_rng(seed), pd.bdate_range(end="2024-12-20", periods=days)
    common = generator.standard_normal((days, 2))
    moves = common @ generator.uniform(-0.3, 0.8, (2, 12)) + generator.standard_normal((days, 12))
    walks = (moves * [*[0.01] * 6, *[0.004] * 3, 0.01, 0.04, 4.0]).cumsum(axis=0)
    levels = np.exp(walks[:, :10]) * [100, 50, 80, 30, 900, 5000, *PAIRS.values(), 4000]
    rates = walks[:, 10:] - walks[:, 10:].mean(axis=0) + [0.0, 400.0]  # The first is negative half of the time.
    return pd.DataFrame(np.hstack([levels, rates]), dates, [*STOCKS, *PAIRS, "FUT", "BUND", "NOTE"])


def prices(days=600, seed=0):
    """Every asset has a value on every weekday."""
    return _prices(days, seed).copy()


def is_session(calendar, dates):
    return dates.isin(exchange_calendars.get_calendar(calendar, start="2000-01-04").sessions)


def with_holidays(table, filled):
    """Each stock's holidays are blank or, as many vendors send them, `filled` with the price before."""
    table = table.copy()
    for name, code in STOCKS.items():
        own = table[name].where(is_session(CALENDARS[code], table.index))
        table[name] = own.ffill() if filled else own
    return table


def in_dollars(table, currencies=STOCKS):
    rates = {"USD": 1.0, "EUR": table.EURUSD, "GBX": table.GBPUSD / 100, "JPY": 1 / table.USDJPY}
    return table.assign(**{name: table[name] * rates[code] for name, code in currencies.items()})


def to_dollars(assets, currencies=STOCKS):
    """The matrix A, written out by hand."""
    matrix, legs = np.eye(len(assets)), {"EUR": ("EURUSD", 1), "GBX": ("GBPUSD", 1), "JPY": ("USDJPY", -1)}
    for row, asset in enumerate(assets):
        if leg := legs.get(currencies.get(asset)):
            matrix[row, list(assets).index(leg[0])] = leg[1]
    return matrix


def csv_of(table):
    return table.to_csv(index_label="date").encode()


def upload(service, table, described, status=201, field="prices", **options):
    files = {field: ("prices.csv", csv_of(table))}
    files |= {"attributes": ("assets.json", pd.Series(described).to_json(orient="values"))} if described else {}
    return service.call("POST", "/v1/panels", status, data={"name": unique(), **options}, files=files)


def real(data=None):
    """Return the prices, the attributes, and the currency of each stock."""
    folder = data / "world" if data else shared.path("world")
    table = pd.read_csv(folder / "prices.csv.gz", index_col=0, parse_dates=True)
    described = pd.read_csv(folder / "assets.csv", index_col=0)
    return table, described, described.currency[described.kind.isna()].to_dict()


def walk_real_book(call, model_at, data=None, refit_every=63):
    """Yield each day's value at risk and its loss by hand, for a dollar book of all of `world`.

    `model_at` fits the rows up to a date. `call` gets that, the day before the loss, and the request.
    """
    table, _, currencies = real(data)
    held = [{"asset": name, "amount": 1e6} for name in currencies] + [{"cash": "EUR", "amount": 2e6}]
    request = {
        "holdings": [*held, {"asset": "US2Y", "dv01": 1900}, {"asset": "US10Y", "dv01": 4400}],
        "currency": "USD",
    }
    marks = in_dollars(table.ffill(), currencies)
    profits = 1e6 * marks[list(currencies)].pct_change().sum(axis=1) + 2e6 * marks.EURUSD.pct_change()
    profits -= 100 * marks[["US2Y", "US10Y"]].diff() @ [1900, 4400]
    start = int(table.index.searchsorted("2011-01-01"))
    for row in range(start, len(table)):
        if (row - start) % refit_every == 0:
            model = model_at(table.index[row - 1])
        yield call(model, table.index[row - 1], request), -profits.iloc[row]
