"""A book of prices that is kept in the service from day to day."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tests.support import shared
from tests.support.service import unique, until
from tests.support.simulated import market, with_nulls


@dataclass(frozen=True)
class Prices:
    assets: tuple
    dates: np.ndarray
    values: np.ndarray

    def __len__(self):
        return len(self.dates)

    def __getitem__(self, rows):
        return Prices(self.assets, self.dates[rows], self.values[rows])

    def column(self, asset):
        return self.values[:, self.assets.index(asset)]

    def day(self, row):
        return str(self.dates[row])

    def returns(self):
        return np.diff(np.log(self.values), axis=0)

    def as_returns(self, unit=1, simple=False):
        values = np.expm1(self.returns()) if simple else self.returns()
        return Prices(self.assets, self.dates[1:], unit * values)

    def until(self, date):
        return self[self.dates <= np.datetime64(date)]

    def select(self, assets):
        return Prices(tuple(assets), self.dates, np.column_stack([self.column(asset) for asset in assets]))

    def without(self, *assets):
        return self.select([asset for asset in self.assets if asset not in assets])

    def put(self, asset, rows, value):
        values = self.values.copy()
        values[rows, self.assets.index(asset)] = value
        return replace(self, values=values)

    def times(self, asset, rows, factor):
        return self.put(asset, rows, self.column(asset)[rows] * factor)

    def json(self, table="prices"):
        return {"assets": list(self.assets), "dates": self.dates.astype(str).tolist(), table: with_nulls(self.values)}


@cache
def real_prices(name="sp500_2004_2014/adjusted_close.csv.gz"):
    table = shared.frame(name)
    return Prices(tuple(table.columns[1:]), table[:, 0].to_numpy().astype("datetime64[D]"), table[:, 1:].to_numpy())


def six_stocks(*more):
    """The 1000 closes to 2014-05-30."""
    prices = real_prices().select(["IBM", "JNJ", "JPM", "KO", "PG", "XOM", *more])
    return prices[prices.dates <= np.datetime64("2014-05-30")][-1000:]


def simulated_prices(days=300, assets=6, seed=1):
    rows = market(days, assets, seed)
    return Prices(rows.assets, rows.dates, 50 * np.exp(np.cumsum(rows.returns / 100, axis=0)))


def codes(answer):
    return {warning["code"]: warning for warning in answer["warnings"]}


class Book:
    """A panel, and a model of it if one is named."""

    def __init__(self, service, body, model=None, settings=None, **options):
        self.service, name = service, unique()
        self.created = service.post("/v1/panels", {"name": name, **_body(body), **options}, 201)
        self.name, self.path = name, f"/v1/panels/{name}"
        self.model = model and service.model(name, model, settings)

    def append(self, body, status=200, **options):
        return self.service.post(f"{self.path}/rows", _body(body) | options, status)

    def append_daily(self, prices, **options):
        return [self.append(prices[day : day + 1], **options) for day in range(len(prices))]

    def table(self, name="returns", **query):
        return self.service.get(f"{self.path}/tables/{name}", **query)

    def returns(self, **query):
        return np.array(self.table(**query)["values"], dtype=float)

    def assets(self, **query):
        return {item.pop("asset"): item for item in self.service.get(f"{self.path}/assets", **query)["items"]}

    def findings(self, **query):
        """Oldest first."""
        return self.service.get(f"{self.path}/findings", limit=1000, **query)["items"][::-1]

    def open_findings(self):
        return [(one["code"], one["asset"], one["date"]) for one in self.findings(open=True)]

    def post(self, *events, status=200):
        return self.service.post(f"{self.path}/events", {"events": list(events)}, status)

    def post_remedies(self):
        return self.post(*(finding["remedy"] for finding in self.findings(open=True)))

    def revert(self, version, status=200):
        return self.service.post(f"{self.path}/revert", {"version": version}, status)

    def scorecard(self, **query):
        return self.service.get(f"{self.model}/scorecard", **query)

    def suspects(self, **query):
        return codes(self.forecast(**query)).get("suspect_data", {}).get("assets", [])

    def forecast(self, status=200, **query):
        return self.service.get(f"{self.model}/forecast", status, **query)

    def volatility(self, assets=None):
        return np.array(self.forecast(**({"assets": list(assets)} if assets else {}))["volatility"])

    def refit(self):
        assert (job := self.service.post(f"{self.model}/fits"))["state"] == "succeeded", job

    def wait_for_fit(self, number):
        until(lambda: (self.service.get(self.model)["fit"] or {}).get("number", 0) >= number)

    def gives_again(self, answer):
        again = self.forecast(**{key: answer[key] for key in ("fit", "panel_version", "as_of")})
        return all(again[key] == answer[key] for key in ("assets", "excluded", "covariance"))


def _body(given):
    return given.json() if isinstance(given, Prices) else given
