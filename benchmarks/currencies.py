"""What another currency costs, and how a real book in four currencies does on the running service."""

from benchmarks.common import data_folder, heading, row, side_by_side  # isort: skip

import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from models_core import Panel, fit
from tests.support import world
from tests.support.service import NO_REFITS, WAIT, Service
from tests.support.simulated import wide_market


def global_market(assets):
    """Return simulated returns, of which the last three are exchange rates, and their attributes."""
    table = wide_market(1000, assets).to_pandas().set_axis(pd.bdate_range(end="2024-12-20", periods=1000))
    *stocks, euro, pound, yen = table
    described = [{"asset": name, "currency": ("USD", "EUR", "GBX", "JPY")[at % 4]} for at, name in enumerate(stocks)]
    return table, described + [
        {"asset": one, "pair": pair} for one, pair in ((euro, "EURUSD"), (pound, "GBPUSD"), (yen, "USDJPY"))
    ]


def cost(service):
    heading(
        "A forecast of `auto` in dollars, beside the plain one",
        "assets",
        "where",
        "plain, ms",
        "in dollars, ms",
        "ratio",
    )
    for assets in (30, 4000):
        table, described = global_market(assets)
        fitted = fit(Panel.from_frame(table, attributes=described), inference=False)
        files = {"returns": table.to_csv(index_label="date"), "attributes": pd.DataFrame(described).to_csv(index=False)}
        service.call("POST", "/v1/panels", 201, data={"name": f"wide{assets}"}, files=files)
        model, tries = service.model(f"wide{assets}", "auto"), count()

        def served(model=model, tries=tries, assets=assets, **query):  # Each `Accept` differs, or the answer is cached.
            query |= {"form": "factor"} if assets > 500 else {}
            service.http.get(
                f"{model}/forecast", params=query, headers={"Accept": f"application/json;n={next(tries)}"}
            ).raise_for_status()

        for where, read in (("service", served), ("library", fitted.forecast)):
            plain, converted = side_by_side(read, partial(read, currency="USD"))
            row(assets, where, 1000 * plain, 1000 * converted, converted / plain)


def coverage(service):
    heading(
        "A dollar book of all of `world`, from 2011, revalued by hand",
        "method",
        "days",
        "breaches of the 99% VaR",
        "share",
    )
    table, described, _ = world.real(data_folder())
    files = {"file": world.csv_of(table[:"2010-12-31"]), "attributes": described.to_csv()}
    service.call("POST", "/v1/panels", 201, data={"name": "world"}, files=files)
    model = service.model("world", "auto", NO_REFITS)

    def append(date):
        service.call("POST", "/v1/panels/world/rows", files={"file": world.csv_of(table.loc[[date]])}, headers=WAIT)

    def refitted(date):
        append(date)
        service.post(f"{model}/fits")

    def limits(_, date, request):
        append(date)
        return [
            service.post(f"{model}/risk", request | {"method": one})["value_at_risk"] for one in (None, "parametric")
        ]

    breaches = np.array(
        [
            loss > np.array(found)
            for found, loss in world.walk_real_book(limits, refitted, data_folder(), refit_every=21)
        ]
    )
    for method, own in zip(("default", "parametric"), breaches.T, strict=True):
        row(method, len(own), int(own.sum()), f"{own.mean():.2%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Service({}, Path(folder)) as running:
        cost(running)
        coverage(running)
