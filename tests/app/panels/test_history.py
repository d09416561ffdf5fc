"""Whatever happens to a panel, each version gives what it gave, and what a new panel of the same rows would."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support.book import Book, Prices, simulated_prices
from tests.support.service import Service


def snapshot(book, version, fit=None):
    query = {"panel_version": version} | ({"fit": fit} if fit else {})
    forecast = book.service.http.get(f"{book.model}/forecast", params=query).json()
    return {
        "forecast": forecast,
        "returns": book.table(version=version),
        "prices": book.table("prices", version=version),
        "findings": book.findings(version=version),
        "assets": book.assets(version=version),
    }


def change_somehow(book, generator):
    """Make one change: an append that may have a fault in it, an event, a revert or a refit."""
    table = book.table("prices")
    stored = Prices(tuple(table["assets"]), np.array(table["dates"], "datetime64[D]"), np.array(table["values"], float))
    asset, rows = str(generator.choice(stored.assets)), generator.integers(1, 8)
    last = np.array([column[~np.isnan(column)][-1] for column in stored.values.T])
    moves = 0.015 * generator.standard_normal((rows, len(last)))
    new = Prices(stored.assets, np.busday_offset(stored.dates[-1], 1 + np.arange(rows)), last * np.exp(moves.cumsum(0)))
    event, name = {"asset": asset, "date": stored.day(-generator.integers(1, 30))}, f"N{generator.integers(1e6)}"
    choices = [
        lambda: book.append(new),
        lambda: book.append(new.times(asset, slice(None), 0.5)),
        lambda: book.append(new.times(asset, 0, 10)),
        lambda: book.append(new.put(asset, slice(None), last[stored.assets.index(asset)])),
        lambda: book.append(new.without(asset), missing="keep"),
        lambda: book.append(stored[-4:].times(asset, slice(None), 0.9), overwrite=True),
        lambda: book.append(stored[-9:-8].times(asset, 0, 1.02), overwrite=True),
        lambda: book.append(
            Prices((name,), stored.dates, simulated_prices(len(stored), 1, rows).values)[-40:], add_assets=True
        ),
        lambda: book.post(event | {"kind": str(generator.choice(["ignore", "confirm", "delist"]))}),
        lambda: book.post(event | {"kind": "split", "ratio": 2}, event | {"kind": "confirm"}),
        lambda: book.post(event | {"kind": "break"}, event | {"kind": "dividend", "amount": 0.1}),
        lambda: book.post({"kind": "rename", "asset": asset, "to": name}),
        lambda: book.findings(open=True) and book.post_remedies(),
        lambda: book.revert(int(generator.integers(1, table["version"] + 1))),
        lambda: book.revert(max(table["version"] - 1, 1)),
        lambda: book.service.post(f"{book.model}/fits"),
    ]
    choices[generator.integers(len(choices))]()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_every_earlier_version_gives_its_old_numbers(service, seed, tmp_path):
    generator, seen = np.random.default_rng(seed), {}
    book = Book(service, simulated_prices(290, 4, seed), "auto")
    for _ in range(30):
        panel = service.get(book.path)
        seen.setdefault(panel["version"], snapshot(book, panel["version"]))
        assert panel["open_findings"] == len(book.findings(open=True))
        counted = (~np.isnan(book.returns())).sum(axis=0).tolist()
        assert [item["rows"] for item in book.assets().values()] == counted
        change_somehow(book, generator)
    assert len(seen) > 15
    changes = {item["version"]: item["change"] for item in service.get(f"{book.path}/versions")["items"]}
    with Service(service.variables, tmp_path, workers=0) as book.service:  # It has nothing in its caches.
        again = {version: snapshot(book, version, then["forecast"].get("fit")) for version, then in seen.items()}
    for version, then in seen.items():
        assert again[version] == then
        if changes[version].startswith("Reverted"):
            target = seen[int(changes[version].split()[-1][:-1])]
            assert all(then[part] == target[part] for part in ("findings", "assets"))
            assert then["returns"] == target["returns"] | {"version": version}


@pytest.mark.parametrize("seed", range(3))
def test_rows_one_by_one_give_the_findings_and_the_numbers_of_all_at_once(api, seed):
    generator, prices = np.random.default_rng(seed), simulated_prices(640, 4, seed)
    for asset, row in zip(prices.assets, generator.integers(590, 620, 4), strict=True):
        held = prices.put(asset, slice(row, row + generator.integers(3, 30)), prices.column(asset)[row - 1])
        prices = [held, held, prices.times(asset, row, 10), prices.times(asset, slice(row, None), 0.25)][int(asset[-1])]
    daily, at_once = (Book(api, prices[:585], "auto", {"refit": None}) for _ in range(2))
    for day in range(585, 640):
        daily.append(prices[day : day + 1])
        daily.forecast()
    at_once.append(prices[585:])
    assert daily.open_findings() == at_once.open_findings() == Book(api, prices).open_findings()
    assert len(daily.open_findings()) >= 3
    assert_array_equal(daily.returns(), at_once.returns())
    one, other = daily.forecast(), at_once.forecast()
    assert one["covariance"] == other["covariance"] and daily.suspects() == at_once.suspects()


def test_a_run_that_outlasts_what_an_append_reads_stays_one_run(api):
    prices = simulated_prices(1400, 2)
    prices = prices.put("S000", slice(100, 1395), prices.column("S000")[99])
    book = Book(api, prices[:1390])
    book.append_daily(prices[1390:])
    assert [(one["date"], one["end"]) for one in book.findings()] == [(prices.day(100), prices.day(1394))]
    assert_array_equal(book.returns(), Book(api, prices).returns())
    assert book.assets()["S000"]["rows"] == 104
