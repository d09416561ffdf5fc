"""Columns are told apart by their values, under headings that mean nothing."""

import json
import re
from functools import cache

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from models_core import InputError
from tests.support import shared
from tests.support.files import codes, read
from tests.support.quotes import BAR, as_csv, business_days, nonsense, quotes

FUNDS = ["SPY", "SPXL", "UPRO", "QQQ", "TQQQ", "TECL", "XLK", "SOXL", "SMH", "NVDA", "NVDL"]


def shuffled(rng, fields, rows):
    """Return a file of these fields, their headings, and the log returns that it should give."""
    given, fields = quotes(rng, rows), rng.permutation(fields).tolist()
    headings, order = dict(zip(fields, nonsense(rng, len(fields)), strict=True)), rng.choice([1, -1])
    data = as_csv(business_days(rows)[::order], {headings[name]: given[name][::order] for name in fields})
    return data, headings, np.diff(np.log(given["adjusted" if "adjusted" in fields else "close"]))


def is_read_rightly(rng, prices):
    """A wrong reading fails, and so does a refusal whose advice does not work."""
    extras = [name for name in ("adjusted", "previous", "volume", "market_value", "change") if rng.random() < 0.4]
    data, headings, returns = shuffled(rng, [*prices, *extras], int(rng.choice([70, 250, 600])))
    try:
        found, refused = read(data, "file"), False
    except InputError as error:
        assert error.code == "ambiguous_columns"
        advised = json.loads(re.search(r"columns=(\{.*\})\.", error.detail)[1])
        assert len(read(data, "file", columns=advised).panel.assets) == 1
        parts = {"close": headings["close"], "adjusted_close": headings.get("adjusted")}
        found, refused = read(data, "file", columns=parts), True
    assert_allclose(found.panel.returns, returns[:, None], atol=1e-9)
    return not refused


def test_four_bar_fields_in_any_order_are_one_asset():
    assert np.mean([is_read_rightly(np.random.default_rng(seed), BAR) for seed in range(100)]) >= 0.9


def test_fewer_fields_are_one_asset_or_are_refused():
    rng = np.random.default_rng(0)
    right = [is_read_rightly(rng, ["close", *(name for name in BAR[:3] if rng.random() < 0.3)]) for _ in range(80)]
    assert 0 < np.mean(right) < 1


@pytest.mark.parametrize("rows", [8, 15, 30])
def test_a_few_bars_are_never_several_assets(rows):
    for seed in range(25):
        data, _, returns = shuffled(np.random.default_rng(seed), [*BAR, "volume"], rows)
        try:
            assert_allclose(read(data, "file").panel.returns, returns[:, None], atol=1e-9)
        except InputError as error:
            assert error.code == "ambiguous_columns"


def test_the_answer_says_what_was_inferred():
    data, headings, _ = shuffled(np.random.default_rng(1), [*BAR, "previous", "volume"], 250)
    found = read(data, "file")
    parts = {heading: name if name in BAR else "ignored" for name, heading in headings.items()}
    assert found.files[0]["columns"] == {"Date": "date"} | parts and "columns_inferred" in codes(found)


@pytest.mark.parametrize("kind", ["shares", "coins", "unit"])
def test_a_count_beside_a_price_is_no_asset(kind):
    rng = np.random.default_rng(3)
    close, issued = quotes(rng, 200)["close"], np.cumsum(rng.choice([0, 0, 5e4, -5e4], 200))
    count = {"shares": 2e7 + issued, "coins": 19e6 + np.cumsum(900 * rng.random(200)), "unit": np.ones(200)}[kind]
    found = read(as_csv(business_days(200), {"qwert": close, "qmenge": count}), "file")
    assert_allclose(found.panel.returns, np.diff(np.log(close))[:, None])
    assert "columns_ignored" in codes(found)


def test_many_assets_bars_under_unknown_headings():
    rng = np.random.default_rng(2)
    assets, words = {name: quotes(rng, 150) for name in ("AAA", "BBB")}, dict(zip(BAR, nonsense(rng, 4), strict=True))
    returns = np.diff(np.log([given["close"] for given in assets.values()])).T
    wide = {f"{name}_{words[field]}": given[field] for name, given in assets.items() for field in BAR}
    long = {"qname": np.repeat(list(assets), 150)}
    long |= {words[field]: np.concatenate([given[field] for given in assets.values()]) for field in BAR}
    for data in (as_csv(business_days(150), wide), as_csv(np.tile(business_days(150), 2), long)):
        found = read(data, "file")
        assert (found.panel.assets, found.schema.tables) == (("AAA", "BBB"), ("ohlc",))
        assert_allclose(found.panel.returns, returns)


@cache
def markets():
    intraday = shared.frame("us101_5min/intraday.csv.gz")
    day = pl.col("timestamp").str.slice(0, 10)
    daily = intraday.group_by(day, maintain_order=True).agg(pl.exclude("timestamp").drop_nulls().last())
    stocks = shared.frame("sp500_2013_2018/prices.csv.gz")
    classes = stocks.select("date", "DISCA", "DISCK", "FOX", "FOXA", "NWS", "NWSA", "GOOG", "GOOGL").tail(500)
    funds = [table.select("timestamp", *FUNDS) for table in (daily, intraday.head(2000))]
    return [daily, *funds, stocks, classes, shared.frame("global8/prices.csv.gz")]


@pytest.mark.parametrize("seed", range(3))
def test_real_assets_stay_as_many_as_they_are(seed):
    rng = np.random.default_rng(seed)
    for table in markets() * 8:
        rows = min(int(rng.choice([160, 500])), len(table))
        table = table.slice(int(rng.integers(len(table) - rows + 1)), rows)
        listed = [column.name for column in table[:, 1:] if column.null_count() < rows / 5]
        chosen = rng.choice(listed, rng.integers(2, 9), replace=False).tolist()
        names = [chosen, [name.lower() for name in chosen], nonsense(rng, len(chosen))][seed]
        data = as_csv(table[:, 0].to_numpy(), {new: table[old] for new, old in zip(names, chosen, strict=True)})
        assert list(read(data, "file").panel.assets) == names, chosen
