"""Events on simulated books: what each does to every table, to the models, and to the answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.book import Book, Prices, codes, simulated_prices
from tests.support.service import until
from tests.support.simulated import as_json, market, with_nulls

PRICES = simulated_prices(400, 4)
SPLIT = PRICES.times("S001", slice(350, None), 1 / 3)
EVENT = {"kind": "split", "asset": "S001", "date": PRICES.day(350), "ratio": 3}


def values(book, table, **query):
    found = book.table(table, **query)["values"]
    return np.array(list(found.values()) if table == "ohlc" else found, dtype=float)


def bars(prices):
    close = prices.values
    fields = {"open": close * 1.002, "high": close * 1.01, "low": close * 0.99, "close": close}
    return {
        "assets": list(prices.assets),
        "dates": prices.json()["dates"],
        "ohlc": {k: with_nulls(v) for k, v in fields.items()},
    }


@pytest.mark.parametrize("frequency", [None, "weekly", "monthly"])
def test_a_split_restores_returns_and_ranges_at_any_frequency(api, frequency):
    clean, book = (Book(api, bars(prices), frequency=frequency) for prices in (PRICES, SPLIT))
    book.post(EVENT)
    assert_allclose(book.returns(), clean.returns(), atol=1e-12)
    assert_allclose(values(book, "ohlc", adjusted=True), values(clean, "ohlc") / [1, 3, 1, 1])
    assert book.returns(adjusted=False).min() < -0.9


def test_a_weekly_range_model_sees_no_split(api):
    prices = simulated_prices(700, 2)
    wobble = np.exp(0.01 * np.random.default_rng(0).random(prices.values.shape))
    books = []
    for one in (prices, prices.times("S001", slice(603, None), 0.5)):
        body = bars(one)
        body["ohlc"]["high"] = (one.values * 1.01 * wobble).tolist()
        books.append(Book(api, body, frequency="weekly"))
    books[1].post_remedies()
    clean, mended = (api.get(f"{api.model(book.name, 'range-dcc')}/forecast")["covariance"] for book in books)
    assert_allclose(mended, clean, rtol=1e-6)


def test_ignore_makes_a_gap_in_every_table_and_a_correction_overrules_it(api):
    rows = market(200, 3)
    tables = ("returns", "realized_covariance", "realized_quarticity")
    book = Book(api, as_json(rows, *tables))
    book.post({"kind": "ignore", "asset": "S001", "date": str(rows.dates[100]), "end": str(rows.dates[101])})
    for table in tables:
        shown = values(book, table, adjusted=True)
        assert {int(row) for row in np.argwhere(np.isnan(shown))[:, 0]} == {100, 101} and np.isnan(shown[100, 1]).all()
        assert_allclose(values(book, table, adjusted=False), rows.table(table))
    assert book.assets()["S001"]["rows"] == 198
    corrected = {"assets": ["S001"], "dates": [str(rows.dates[101])], "returns": [[0.5]]}
    book.append(corrected, overwrite=True, missing="keep")
    assert_allclose(book.returns()[100:102, 1], [np.nan, 0.5])


def test_a_split_is_taken_out_of_returns_and_of_a_realized_variance_that_holds_it(api):
    rows = market(200, 3)
    body = as_json(rows)
    body["returns"][150][0] -= 100 * np.log(2)
    body["realized_covariance"][150][0][0] += (100 * np.log(2)) ** 2
    book = Book(api, body)
    assert book.open_findings() == [("probable_split", "S000", str(rows.dates[150]))]
    book.post_remedies()
    assert_allclose(book.returns(), rows.returns, atol=1e-12)
    assert np.isnan(values(book, "realized_covariance", adjusted=True)[150, 0]).all() and book.open_findings() == []


@pytest.mark.parametrize("tables", [("realized_covariance",), ("returns", "realized_covariance")])
def test_realized_measures_spike_and_freeze_too(api, tables):
    rows = market(200, 3)
    body = as_json(rows, *tables)
    body["realized_covariance"][150][0][0] *= 2000
    for row in range(181, 190):
        body["realized_covariance"][row] = np.diag([1 + row / 1e3, 1, 2 + row / 1e3]).tolist()
    found = Book(api, body).open_findings()
    assert found == [("spike", "S000", str(rows.dates[150])), ("frozen", "S001", str(rows.dates[182]))]


def test_an_event_that_is_posted_again_changes_nothing_and_a_ratio_of_one_withdraws_a_split(service):
    book = Book(service, SPLIT)
    assert book.post(EVENT)["version"] == 2 and "no_change" in codes(book.post(EVENT))
    assert [(one["open"], one["remedy"]) for one in book.findings()] == [(False, EVENT)]
    assert book.post(EVENT | {"ratio": 1.5}, status=422)["code"] == "split_not_seen"
    assert book.post(EVENT | {"ratio": 1})["open_findings"] == 1
    assert_allclose(book.returns(adjusted=False), SPLIT.returns())
    book.post(EVENT | {"ratio": 1.5})
    assert book.findings(open=True)[0]["remedy"] == EVENT and np.isnan(book.returns()[349, 1])


def test_a_split_may_be_posted_ahead_and_gives_way_to_a_download_that_is_adjusted_for_it(api):
    book = Book(api, SPLIT[:349])
    book.post(EVENT)
    book.append_daily(SPLIT[349:353])
    assert book.findings() == []
    book.append(PRICES.times("S001", slice(None), 1 / 3)[345:])
    assert_allclose(book.returns(), PRICES.returns(), atol=1e-12)


def test_a_run_goes_on_being_frozen_after_its_start_was_ignored(api):
    prices = PRICES.put("S000", slice(380, 392), PRICES.column("S000")[379])
    book = Book(api, prices[:388])
    book.post_remedies()
    book.append(prices[388:389])
    assert book.open_findings() == [("frozen", "S000", prices.day(388))]
    book.append_daily(prices[389:])
    assert book.table()["spans"][391][0] == 13 and book.assets()["S000"]["active"]


def test_a_delisted_asset_leaves_at_once_and_stays_out_until_a_value_is_confirmed(api):
    book = Book(api, PRICES[:-4], "auto")
    book.post({"kind": "delist", "asset": "S002", "date": PRICES.day(-5)})
    assert book.forecast()["excluded"] == [{"asset": "S002", "reason": "inactive"}]
    assert not book.assets()["S002"]["active"] and "S002" in book.forecast(as_of=PRICES.day(-6))["assets"]
    assert "gaps_kept" not in codes(book.append(PRICES[-4:-3].without("S002")))
    assert codes(book.append(PRICES[-3:-1]))["delisted_values"]["assets"] == ["S002"] and book.forecast()["excluded"]
    book.post({"kind": "confirm", "asset": "S002", "date": PRICES.day(-3)})
    book.append(PRICES[-1:])
    assert book.forecast()["excluded"] == [] and book.table()["spans"][-3][2] == 3


def test_a_renamed_asset_keeps_its_history_its_fit_and_its_findings(service):
    book, twin = (Book(service, SPLIT[:-2], "auto") for _ in range(2))
    before = book.forecast()
    swap = [("S001", "NEW"), ("S000", "S001")]
    book.post(*({"kind": "rename", "asset": old, "to": new} for old, new in swap))
    assert "S000 is now S001" in book.append(SPLIT[-2:], 422)["detail"]
    book.append(Prices(("S001", "NEW", "S002", "S003"), SPLIT.dates, SPLIT.values)[-2:])
    twin.append(SPLIT[-2:])
    answer = book.forecast()
    assert answer["assets"] == ["S001", "NEW", "S002", "S003"] and answer["covariance"] == twin.forecast()["covariance"]
    assert book.suspects(as_of=SPLIT.day(351)) == ["NEW"] and book.findings()[0]["remedy"] == EVENT | {"asset": "NEW"}
    book.refit()
    assert book.gives_again(before) and book.forecast(fit=2, panel_version=1)["assets"] == before["assets"]
    assert book.post({"kind": "rename", "asset": "NEW", "to": "S003"}, status=409)["code"] == "name_taken"


@pytest.mark.parametrize("mend", ["event", "correction"])
def test_a_change_to_a_fit_s_rows_refits_it_unless_it_is_pinned(service, mend):
    book = Book(service, SPLIT, "dcc")
    pinned, short = service.model(book.name, "dcc", {"refit": None}), service.model(book.name, "ewma", {"window": 30})
    service.call("PATCH", pinned, json={"pinned_fit": 1})
    said = codes(book.post(EVENT) if mend == "event" else book.append(PRICES[350:], overwrite=True))
    assert "refit_started" in said and pinned in said["refit_needed"]["detail"]
    assert (
        "rows_changed" in codes(service.get(f"{pinned}/forecast")) and len(service.get(f"{pinned}/fits")["items"]) == 1
    )
    assert book.forecast()["fit"] == 2 and service.get(f"{short}/forecast")["fit"] == 1 + (mend == "correction")
    assert_allclose(book.volatility(), Book(service, PRICES, "dcc").volatility(), rtol=1e-5)
    assert book.post({"kind": "confirm", "asset": "S000", "date": PRICES.day(300)})["warnings"] == []


def test_the_events_in_force_are_listed_whole_and_make_the_same_panel_again(service):
    book, twin = (Book(service, SPLIT) for _ in range(2))
    events = [
        {"kind": "rename", "asset": "S003", "to": "NEW"},
        {"kind": "ignore", "asset": "S000", "date": PRICES.day(10), "end": PRICES.day(12)},
        {"kind": "confirm", "asset": "S000", "date": PRICES.day(20)},
        {"kind": "break", "asset": "NEW", "date": PRICES.day(30)},
        {"kind": "dividend", "asset": "S002", "date": PRICES.day(40), "amount": 0.25},
        EVENT,
        {"kind": "delist", "asset": "S002", "date": PRICES.day(390)},
    ]
    book.post(*events, EVENT | {"date": PRICES.day(5)}, EVENT | {"date": PRICES.day(5), "ratio": 1})
    assert service.get(f"{book.path}/events") == {"items": events, "next": None}
    assert service.get(f"{book.path}/events", version=1)["items"] == []
    table = service.http.get(f"{book.path}/events", headers={"Accept": "text/csv"}).content
    service.call("POST", f"{twin.path}/events", content=table)
    assert twin.table() == book.table()


def test_events_of_unknown_assets_are_skipped_only_when_asked(api):
    book, events = Book(api, SPLIT), [EVENT | {"asset": "OTHER"}, EVENT]
    assert "skip_unknown=true" in book.post(*events, status=422)["detail"]
    found = api.post(f"{book.path}/events?skip_unknown=true", {"events": events})
    assert "OTHER" in codes(found)["events_skipped"]["detail"] and found["open_findings"] == 0


@pytest.mark.parametrize("adjusted", [True, False])
def test_a_dividend_counts_once_when_a_download_is_chained_on(api, adjusted):
    share = 1 - 1.5 / PRICES.column("S000")[395]
    paid = PRICES.times("S000", slice(395, None), share)
    book = Book(api, paid[:397])
    book.post({"kind": "dividend", "asset": "S000", "date": PRICES.day(395), "amount": 1.5})
    download = (PRICES.times("S000", slice(None), share) if adjusted else paid).times("S000", slice(None), 0.5)
    assert "prices_rebased" in codes(book.append(download[390:]))
    assert_allclose(book.returns(), PRICES.returns(), atol=1e-12)


def test_a_revert_brings_back_the_fit_of_its_version(service):
    book = Book(service, PRICES[:349], "dcc", {"refit": {"every_rows": 5}})
    before = book.forecast()
    book.append(SPLIT[349:360])
    book.wait_for_fit(2)
    spoilt = book.forecast()
    assert "fit_restored" in codes(book.revert(1)) and "no_change" in codes(book.revert(1))
    assert book.forecast() == before | {"panel_version": 3} and book.forecast(panel_version=2)["fit"] == 2
    book.append(PRICES[349:355])
    until(lambda: book.forecast()["fit"] == 3)
    book.revert(2)
    assert book.forecast() == spoilt | {"panel_version": 5}
    assert [(one["version"], one["change"]) for one in service.get(f"{book.path}/versions", limit=2)["items"]] == [
        (5, "Reverted to version 2."),
        (4, f"Appended 6 rows, {PRICES.day(349)} to {PRICES.day(354)}."),
    ]
    assert book.revert(9, 404)["code"] == "unknown_version"


@pytest.mark.parametrize(
    "text",
    [
        "kind,asset,date,ratio\nsplit,S001,2021-05-06,3\n",
        '\ufeffsep=;\r\n"Date";"Asset";"Ratio"\r\n"May 6, 2021";S001;3,0\r\n\r\n',
        "kind\tasset\tdate\tend\tratio\tto\nSplit\tS001\t06/05/2021\t\t3\t\nconfirm\tS000\t28/04/2021\t29/04/2021\n",
    ],
)
@pytest.mark.parametrize("as_form", [False, True])
def test_events_come_as_a_file_too(api, text, as_form):
    book = Book(api, SPLIT)
    sent = (
        {"files": {"file": ("events.csv", text.encode())}}
        if as_form
        else {"content": text.encode(), "headers": {"Content-Type": "text/csv"}}
    )
    assert api.call("POST", f"{book.path}/events", **sent)["open_findings"] == 0
    assert_allclose(book.returns(), PRICES.returns(), atol=1e-12)


@pytest.mark.parametrize(
    ("event", "code", "words"),
    [
        (EVENT | {"asset": "S01"}, "unknown_asset", "Event 2 (split S01)"),
        (EVENT | {"ratio": 0}, "invalid_value", "events[1].ratio"),
        (EVENT | {"kind": "ignore"}, "invalid_value", "'ignore' takes no 'ratio'"),
        (EVENT | {"ration": 2}, "unknown_field", "Did you mean 'ratio'"),
        ({"kind": "delist", "asset": "S001"}, "invalid_value", "'delist' needs 'date'"),
        ({"kind": "ignore", "asset": "S001", "date": "2021-05-08"}, "invalid_date", "The nearest is 2021-05-07"),
        ({"kind": "ignore", "asset": "S001", "date": "2021-05-07", "end": "2021-05-06"}, "invalid_date", "before"),
    ],
)
def test_one_bad_event_refuses_them_all(api, event, code, words):
    book = Book(api, SPLIT[300:])
    refusal = book.post(EVENT, event, status=422)
    assert refusal["code"] == code and words in refusal["detail"] and api.get(book.path)["version"] == 1


def test_open_findings_are_counted_in_the_metrics_and_paged(service):
    def gauge():
        lines = service.http.get("/metrics").text.splitlines()
        return float(
            next(line for line in lines if line.startswith('covcast_open_findings{code="probable_split"}')).split()[1]
        )

    before, book = gauge(), Book(service, SPLIT.times("S003", slice(200, None), 0.5))
    page = service.get(f"{book.path}/findings", limit=1)
    last = service.get(page["next"])
    assert [one["asset"] for one in page["items"] + last["items"]] == ["S001", "S003"] and last["next"] is None
    assert gauge() == before + 2
    book.post(EVENT)
    assert gauge() == before + 1
    book.revert(1)
    assert gauge() == before + 2
