"""Attributes over HTTP: in uploads, files and appends, and as versions."""

import io
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from models_core import Panel
from tests.support import world
from tests.support.service import WAIT, Service, unique

PRICES = world.prices(300)
FILLED = world.with_holidays(PRICES, filled=True)
CASES = Path(__file__).parents[1] / "ingest/cases/prices"
PLAIN = FILLED.drop(columns="BUND")


def created(api, table=FILLED, described=None, **options):
    described = world.attributes(calendars=True) if described is None else described
    return "/v1/panels/" + world.upload(api, table, described, **options)["name"]


def patch(api, path, *assets, status=200):
    return api.call("PATCH", f"{path}/assets", status, json={"assets": list(assets)}, headers=WAIT)


def listed(api, path, **query):
    coverage = ("asset", "first", "last", "rows", "active")
    items = api.get(f"{path}/assets", **query)["items"]
    return {one["asset"]: {name: value for name, value in one.items() if name not in coverage} for one in items}


def returns(api, path, **query):
    found = api.get(f"{path}/tables/returns", **query)
    return found["dates"], found["values"], found.get("spans")


def append(api, path, table, status=200, **options):
    files = {"file": ("today.csv", world.csv_of(table))}
    return api.call("POST", f"{path}/rows", status, files=files, data=options, headers=WAIT)


def test_a_change_is_one_version_that_null_and_a_revert_undo(service):
    path = created(service, PLAIN, [])
    first = {
        "asset": "us1",
        "currency": "usd",
        "tags": {"sector": "Banks", "size": "large"},
        "exposures": {"value": 0.4},
    }
    changed = patch(service, path, first, {"asset": "GONE", "currency": "EUR"})
    assert (changed["version"], [one["code"] for one in changed["warnings"]]) == (2, ["attributes_skipped"])
    assert patch(service, path, first)["warnings"][-1]["code"] == "no_change"
    patch(service, path, {"asset": "US1", "currency": None, "tags": {"size": None}})
    assert listed(service, path)["US1"] == {"kind": "price", "tags": {"sector": "Banks"}, "exposures": {"value": 0.4}}
    assert listed(service, path, version=1)["US1"] == {"kind": "price"}
    service.post(f"{path}/revert", {"version": 2})
    service.post(f"{path}/events", {"events": [{"kind": "rename", "asset": "US1", "to": "NEW"}]})
    assert listed(service, path)["NEW"] == listed(service, path, version=2)["US1"] != listed(service, path)["US2"]


@pytest.mark.parametrize("frequency", [None, "weekly"])
def test_attributes_read_the_same_in_an_upload_afterwards_in_appends_and_in_the_library(api, frequency):
    options, described = {"frequency": frequency} if frequency else {}, world.attributes(calendars=True)
    whole, later, daily = (
        created(api, table, own, **options) for table, own in ((PLAIN, None), (PLAIN, []), (PLAIN[:-40], None))
    )
    patch(api, later, *described)
    for day in range(-40, 0):
        append(api, daily, PLAIN.iloc[[day]])
    assert returns(api, whole) == returns(api, later) == returns(api, daily)
    for route in ("/assets", "/findings"):
        assert api.get(whole + route) == api.get(later + route) == api.get(daily + route)
    assert len({tuple(api.get(path)[name] for name in ("start", "end", "rows")) for path in (whole, later, daily)}) == 1
    panel = Panel.from_frame(prices=PLAIN, attributes=described, **options)
    assert_allclose(np.array(returns(api, whole)[1], dtype=float), panel.returns, atol=1e-13)


def test_a_holiday_of_the_only_market_is_no_row_however_it_comes(api):
    table = FILLED.loc[:"2024-11-29", ["US1", "US2"]]
    path, later = created(api, table[:-2], [], calendar="XNYS", missing="reject"), created(api, table[:-1], [])
    assert append(api, path, table[-2:-1])["end"] == "2024-11-27" != api.get(later)["end"]
    assert patch(api, later, *({"asset": name, "calendar": "NYSE"} for name in table))["end"] == "2024-11-27"
    for one in (path, later):
        assert not {"gaps_kept", "periods_missed"} & {w["code"] for w in append(api, one, table[-1:])["warnings"]}
    assert returns(api, path) == returns(api, later) and returns(api, path)[2] is None


def test_an_append_may_leave_out_the_markets_that_are_closed(api):
    table = world.with_holidays(PRICES, filled=False).loc[:"2024-12-20", ["US1", "US2", "DE1"]]
    path = created(api, table[:"2024-11-27"], missing="reject")
    assert append(api, path, table.loc[["2024-11-28"], ["DE1"]])["end"] == "2024-11-28"
    assert append(api, path, table.loc[["2024-11-29"], ["DE1"]], 422)["code"] == "asset_mismatch"


def test_a_change_of_kind_refits_and_a_fit_of_the_old_series_is_never_served_for_the_new(api):
    path = created(api, PLAIN, [])
    name = path.rpartition("/")[2]
    model, pinned = (api.model(name, "ewma") for _ in range(2))
    api.call("PATCH", pinned, json={"pinned_fit": 1})
    before = api.get(f"{model}/forecast")
    assert api.get(f"{model}/forecast")["fit"] == 1 and patch(api, path, {"asset": "US1", "currency": "USD"})
    patch(api, path, {"asset": "NOTE", "kind": "rate", "quote": "basis_points"})
    after = api.get(f"{model}/forecast")
    assert after["fit"] == 2 and after["volatility"][-1] == pytest.approx(PLAIN.NOTE.diff().std() / 1e4, rel=0.3)
    assert {"asset": "NOTE", "reason": "not_in_fit"} in api.get(f"{pinned}/forecast")["excluded"]
    assert api.post(f"{pinned}/risk", {"positions": {"US1": 1}})["value_at_risk"] > 0
    assert api.get(f"{model}/forecast", panel_version=1)["covariance"] == before["covariance"]
    assert max(row[-1] for row in api.get(f"{model}/history")["volatility"]) < 0.002


def test_an_append_brings_aliases_and_the_attributes_of_new_assets_alone(api):
    path = created(api, PLAIN[:-1], world.attributes(US1={"aliases": ["US0001"]}), calendar="24/5")
    last, described = FILLED[-30:].rename(columns={"US1": "us0001"}), world.attributes()[-2:]
    assert append(api, path, last, 422)["fix"] == {"add_assets": True}
    changed = json.dumps([*described, {"asset": "US2", "currency": "CAD"}])
    assert "US2" in append(api, path, last, 422, add_assets=True, attributes=changed)["detail"]
    assert append(api, path, last, add_assets=True, attributes=json.dumps(described))["assets"] == [*PLAIN, "BUND"]
    assert listed(api, path)["BUND"] == {"kind": "rate", "quote": "percent", "currency": "EUR", "calendar": "24/5"}
    assert returns(api, path)[1][-1][-1] == pytest.approx(FILLED.BUND.diff().iloc[-1] / 100)
    assert append(api, path, last[-2:].assign(BUND=-0.5), 409)["fix"] == {"overwrite": True}


TABLE = pd.DataFrame(
    {
        "Ticker": ["US1", "UK1", "EURUSD", "NOTE"],
        "Currency": ["usd", "GBp", None, "USD"],
        "Kind": [None, None, "FX", "Rate"],
        "Quote": [None, None, None, "basis points"],
        "Region": ["NA", "Europe", None, None],
        "value": [0.25, -1.5, None, None],
        "aliases": ["A|B", None, None, None],
    }
)
EXPECTED = {
    "US1": {
        "kind": "price",
        "currency": "USD",
        "tags": {"Region": "NA"},
        "exposures": {"value": 0.25},
        "aliases": ["A", "B"],
    },
    "UK1": {"kind": "price", "currency": "GBX", "tags": {"Region": "Europe"}, "exposures": {"value": -1.5}},
    "EURUSD": {"kind": "fx", "pair": "EURUSD"},
    "NOTE": {"kind": "rate", "currency": "USD", "quote": "basis_points"},
}


def workbook():
    TABLE.to_excel(buffer := io.BytesIO(), index=False, startrow=2, engine="xlsxwriter")
    return buffer.getvalue()


FILES = {
    "plain": TABLE.to_csv(index=False).encode(),
    "german": ("Stammdaten\n\n" + TABLE.to_csv(index=False, sep=";", decimal=",")).encode("utf-16"),
    "workbook": workbook(),
    "records": TABLE.to_json(orient="records").encode(),
    "request": json.dumps({"assets": [{"asset": name} | own for name, own in EXPECTED.items()]}).encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_a_table_of_attributes_is_read_however_it_was_saved(api, name):
    prices, file = ("prices.csv", world.csv_of(PLAIN[list(EXPECTED)])), ("assets", FILES[name])
    uploaded = api.call("POST", "/v1/panels", 201, data={"name": unique()}, files={"file": prices, "attributes": file})
    assert listed(api, f"/v1/panels/{uploaded['name']}") == EXPECTED
    for request in ({"files": {"file": file}}, {"content": file[1]}):
        api.call("PATCH", f"{(path := created(api, PLAIN[list(EXPECTED)], []))}/assets", **request)
        assert listed(api, path) == EXPECTED


def test_the_list_as_csv_can_be_sent_back(api):
    path, other = (created(api, PLAIN[list(EXPECTED)], []) for _ in range(2))
    api.call("PATCH", f"{path}/assets", content=FILES["plain"])
    api.call("PATCH", f"{other}/assets", content=api.http.get(f"{path}/assets", params={"format": "csv"}).content)
    assert listed(api, other) == EXPECTED


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("asset,curency\nUS1,USD", "unknown_field", "nearly 'currency'"),
        ("sector,currency\nBanks,USD", "missing_field", "Head that one 'asset'"),
        ("asset,currency\nUS1,dollars", "invalid_value", "line 2"),
        ("asset,value\nUS1,0.5\nUS2,0.7\nDE1,O.3", "invalid_number", "line 4"),
        ("asset,currency\nUS1,USD\nus1,EUR", "duplicate_asset", "US1 is listed twice"),
        ("asset,aliases\nUS1,US2", "duplicate_asset", "US2"),
        ("asset,kind\nUS1,fx", "missing_field", "needs its 'pair'"),
        ("asset,kind,quote\nUS1,future,percent", "invalid_value", "kind=rate"),
        ("asset,calendar\nUS1,XNYZ", "unknown_calendar", "XNYS"),
        ("asset,kind,quote\nBUND,price,", "invalid_price", "kind=rate"),
        ('{"assets": [{"asset": "US1", "curency": "USD"}]}', "unknown_field", "Did you mean 'currency'"),
    ],
)
def test_attributes_that_cannot_be_right_are_refused_and_change_nothing(api, text, code, words):
    refusal = api.call("PATCH", f"{(path := created(api))}/assets", 422, content=text)
    assert (refusal["code"], api.get(path)["version"]) == (code, 1) and words in refusal["detail"]


@pytest.mark.parametrize("name", ["yields_as_prices.csv", "yield_curve.csv"])
@pytest.mark.parametrize("spelling", ["as it is", "negative", "with percent signs"])
def test_a_file_of_yields_is_refused_until_they_are_rates(api, name, spelling):
    table = pd.read_csv(CASES / name, index_col=0)
    sent = table - 4.5 if spelling == "negative" else table.map("{}%".format) if "signs" in spelling else table
    refusal = world.upload(api, sent, [], 422, "file")
    assert refusal["code"] == "unknown_kind"
    path = created(api, sent, refusal["fix"]["attributes"], field="file")
    assert_allclose(returns(api, path)[1], table.diff().dropna() / 100, atol=1e-13)
    once = api.call(
        "POST",
        "/v1/forecast",
        files={"file": world.csv_of(sent)},
        data={"attributes": json.dumps(refusal["fix"]["attributes"])},
    )
    assert (once["assets"], once["weights"]) == (list(table), {})


def test_an_appended_rate_in_another_quote_is_refused_unless_it_is_vouched_for(api):
    path = created(api, PLAIN[:-1])
    for factor, code in ((0.01, "inconsistent_units"), (100, "invalid_price")):
        assert append(api, path, PLAIN[-1:].assign(NOTE=factor * PLAIN.NOTE), 422)["code"] == code
    assert append(api, path, PLAIN[-1:].assign(NOTE=4.0), units="decimal")["version"] == 2


def test_yields_that_an_earlier_release_stored_as_prices_are_withheld_until_they_are_rates(tmp_path):
    table, variables = PLAIN[["US1"]].assign(**{"10 Yr": PLAIN.NOTE / 100}), {"COVCAST_DATA_DIR": str(tmp_path)}
    with Service(variables, tmp_path) as service:
        path = created(service, table, [{"asset": "10 Yr", "kind": "price"}])
        model = service.model(path.rpartition("/")[2], "ewma")
    with closing(sqlite3.connect(next(tmp_path.glob("covcast.*db")))) as database, database:
        database.execute("UPDATE panels SET rules = 0, schema = json_remove(schema, '$.attributes')")
    with Service(variables, tmp_path) as service:
        assert "kind=rate" in service.post(f"{model}/risk", {"positions": {"10 Yr": 1e7}}, 422)["detail"]
        patch(service, path, {"asset": "10 Yr", "kind": "rate"})
        found = service.post(f"{model}/risk", {"holdings": [{"asset": "10 Yr", "dv01": 1}]})
        assert found["volatility"] == pytest.approx(PLAIN.NOTE.diff().std(), rel=0.3)
