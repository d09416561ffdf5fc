"""What an asset may be called, and what becomes of a name that it no longer has."""

import json
import re
from dataclasses import replace

import pytest

from tests.support.book import Book, simulated_prices
from tests.support.service import unique
from tests.support.soak import as_file

PRICES = simulated_prices(60, 2)


def named(*assets):
    return replace(PRICES, assets=assets)


@pytest.mark.parametrize("name", ["x" * 100_000, "x" * 256, "a\0b", "a\x1b[0mb"], ids=len)
def test_a_name_that_is_too_long_or_unprintable_is_refused_wherever_it_comes(service, name):
    book, bad = Book(service, PRICES[:50]), named("S000", name)
    for problem in (
        service.post("/v1/panels", {"name": unique(), **bad.json()}, 422),
        service.post("/v1/panels", {"name": unique(), **PRICES.json(), "exogenous": {name: [1, 2] * 30}}, 422),
        book.append(bad, 422, add_assets=True),
        book.append(PRICES, 422, add_assets=True, rename={"S001": name}),
        book.post({"kind": "rename", "asset": "S000", "to": name}, status=422),
    ):
        assert "Give the asset another name" in problem["detail"] and len(problem["detail"]) < 300
    assert book.post({"kind": "ignore", "asset": name, "date": PRICES.day(9)}, status=422)["code"] == "unknown_asset"
    assert Book(service, bad, rename={name: "x" * 255}).created["assets"] == ["S000", "x" * 255]


def test_a_file_s_long_heading_is_refused_and_a_wrapped_one_is_one_line(api):
    problem = api.call("POST", "/v1/panels", 422, data={"name": "a"}, files=as_file(named("A", "x" * 100_000)))
    assert problem["code"] == "invalid_assets"
    made = api.call("POST", "/v1/panels", 201, data={"name": unique()}, files=as_file(named("A", '"Big\r\nBank"')))
    assert made["assets"] == ["A", "Big Bank"]


def test_names_are_trimmed(api):
    book = Book(api, named(" A", "B\t")[:50])
    assert book.created["assets"] == book.append(named("A ", "B")[50:])["assets"] == ["A", "B"]
    assert book.post({"kind": "rename", "asset": "A", "to": " C "})["assets"] == ["C", "B"]
    assert api.post("/v1/panels", {"name": "a", **named("A", "A ").json()}, 422)["code"] == "duplicate_asset"


@pytest.mark.parametrize("old", ["MSFT", "msft", "BETWEEN"])
def test_a_former_name_does_not_come_back_as_a_second_asset(api, old):
    book = Book(api, named("MSFT", "B")[:50])
    book.post({"kind": "rename", "asset": "MSFT", "to": "BETWEEN"})
    book.post({"kind": "rename", "asset": "BETWEEN", "to": "NEW"})
    path, files = f"{book.path}/rows", as_file(named(old, "B")[50:55])
    detail = api.call("POST", path, 422, data={"add_assets": True}, files=files)["detail"]
    assert f"{old} is now NEW" in detail
    mapping = re.search(r"rename=(\{.*\})", detail)[1]
    assert json.loads(mapping) == {old: "NEW"}
    api.call("POST", path, data={"add_assets": True, "rename": mapping}, files=files)
    api.call("POST", path, data={"add_assets": True}, files=as_file(named(old, "B")[55:]))
    assert book.table("prices")["values"] == PRICES.values.tolist()


def test_a_former_name_may_go_to_another_asset_that_comes_beside_the_renamed_one(api):
    prices = replace(simulated_prices(60, 3), assets=("NEW", "B", "MSFT"))
    book = Book(api, prices.without("MSFT")[:50], rename={"NEW": "MSFT"})
    book.post({"kind": "rename", "asset": "MSFT", "to": "NEW"})
    assert book.append(prices[50:], add_assets=True)["assets"] == ["NEW", "B", "MSFT"]
