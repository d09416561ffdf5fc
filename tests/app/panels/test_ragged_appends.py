"""However ragged rows arrive, the panel is the one that a single upload of them makes."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.book import Book, codes, simulated_prices
from tests.support.service import unique
from tests.support.simulated import as_csv, as_json, market, random_gaps, with_gaps, with_nulls

ROWS = market(700, 4)[:140]
CLOSES = 100 * np.exp(np.cumsum(ROWS.returns / 100, axis=0))


def tables(kind, missing, rows):
    """The body of an upload of these rows, with gaps where `missing` says."""
    panel, close = with_gaps(ROWS, missing)[rows], np.where(missing, np.nan, CLOSES)[rows]
    if kind == "prices":
        return as_json(panel, "returns") | {"returns": None, "prices": with_nulls(close)}
    if kind == "ohlc":
        fields = {"open": close, "high": close * np.exp(panel.ranges / 100), "low": close, "close": close}
        return as_json(panel, "returns") | {"returns": None, "ohlc": {k: with_nulls(v) for k, v in fields.items()}}
    return as_json(panel, *kind.split("+"))


def contents(book):
    panel = book.service.get(book.path)
    found = {name: book.table(name) | {"version": None} for name in panel["tables"]}
    return found, book.assets(), [panel[key] for key in ("start", "end", "rows")]


KINDS = ["prices", "returns", "ohlc", "realized_covariance", "returns+realized_covariance+realized_quarticity"]


@pytest.mark.parametrize("frequency", [None, "weekly"])
@pytest.mark.parametrize("kind", KINDS)
def test_rows_appended_in_any_batches_make_the_same_panel(api, kind, frequency):
    for seed in range(2):
        generator = np.random.default_rng([seed, KINDS.index(kind)])
        missing, options = random_gaps(generator, 140, 4), {"missing": "keep", "frequency": frequency}
        missing[60 : generator.integers(62, 135), generator.integers(4)] = True
        missing[-generator.integers(1, 20) :, generator.integers(4)] = True
        missing[:3, 0] = False
        options |= {"units": "percent", "return_type": "log"}
        whole = Book(api, tables(kind, missing, slice(None)), **options)
        grown = Book(api, tables(kind, missing, slice(80)), **options)
        cuts = [80, *sorted(generator.choice(np.arange(81, 140), 14, replace=False)), 140]
        for first, last in pairwise(cuts):
            grown.append(tables(kind, missing, slice(first - generator.choice([0, 0, 3]), last)))
        assert contents(grown) == contents(whole)


def test_a_late_value_fills_its_gap_and_a_blank_erases_nothing(api):
    prices = simulated_prices()
    book = Book(api, prices[:-2])
    book.append(prices[-2:].put("S001", 0, np.nan))
    assert book.table()["spans"][-1] == [1, 2, 1, 1, 1, 1]
    assert book.append(prices[-2:-1].select(["S001"]))["version"] == 3
    assert "no_change" in codes(book.append(prices[-5:].put("S002", 1, np.nan)))
    assert contents(book) == contents(Book(api, prices))


def test_the_history_of_a_panel_that_dropped_dates_can_be_sent_again(api):
    prices = simulated_prices().put("S001", [40, 41], np.nan)
    book = Book(api, prices[:-1], missing="drop_dates")
    assert "dates_dropped" in codes(book.created) and book.append(prices)["rows"] == 297


def test_gaps_are_kept_but_a_date_without_any_value_is_no_row(api):
    prices = simulated_prices().put("S001", slice(50, 53), np.nan)
    prices.values[[100, 298]] = np.nan
    book = Book(api, prices[:-2])
    assert {"gaps_kept", "dates_dropped"} <= codes(book.created).keys() and book.created["rows"] == 296
    assert "no_change" in codes(book.append(prices[-2:-1])) and book.append(prices)["rows"] == 297


@pytest.mark.parametrize("created", [{}, {"missing": "reject"}, {"missing": "drop_dates"}, {"missing": "drop_assets"}])
def test_missing_keep_stores_a_row_that_lacks_most_assets(api, created):
    prices = simulated_prices()
    book, few = Book(api, prices[:-1], **created), prices[-1:].select(["S000", "S001"])
    assert "missing=keep" in book.append(few, 422)["detail"]
    book.append(few, missing="keep")
    assert book.table("prices")["values"][-1] == [*few.values[0], *[None] * 4]


def test_an_explicit_choice_at_creation_holds_for_appends(api):
    prices = simulated_prices().put("S001", -2, np.nan)
    assert Book(api, prices[:-2], missing="reject").append(prices[-2:], 422)["code"] == "missing_values"
    dropping = Book(api, prices[:-2], missing="drop_dates")
    assert "dates_dropped" in codes(dropping.append(prices[-2:]))
    assert_allclose(dropping.returns()[-1], np.log(prices.values[-1] / prices.values[-3]))


def test_an_asset_joins_a_panel_of_realized_covariances(api):
    rows = market()[:300]
    missing = np.zeros((300, 4), dtype=bool)
    missing[:-50, 3] = True
    book = Book(api, as_json(rows[:290].select(rows.assets[:3])), "dcc-heavy")
    book.append(as_json(rows[-50:]), add_assets=True)
    book.refit()
    whole = Book(api, as_json(with_gaps(rows, missing)), "dcc-heavy")
    assert contents(book) == contents(whole) and book.forecast()["covariance"] == whole.forecast()["covariance"]


def test_intraday_days_go_on_while_an_asset_is_halted(api):
    walk = 100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, (40 * 20, 3)).cumsum(axis=0)).reshape(40, 20, 3)
    stamps = np.busday_offset("2024-01-02", np.arange(40))[:, None] + np.timedelta64(600, "m") + 5 * np.arange(20)

    def file(days):
        lines = [
            f"{stamps[day, bar]}:00,{asset},{walk[day, bar, column]}"
            for day in days
            for bar in range(20)
            for column, asset in enumerate("ABC")
            if not (asset == "C" and 30 <= day < 37)
        ]
        return {"intraday": "\n".join(["timestamp,asset,price", *lines])}

    names = unique(), unique()
    for name, days in zip(names, (40, 30), strict=True):
        api.call("POST", "/v1/panels", 201, data={"name": name}, files=file(range(days)))
    for day in range(30, 40):
        api.call("POST", f"/v1/panels/{names[1]}/rows", files=file([day]))
    for table in ("returns", "realized_covariance"):
        whole, grown = (api.get(f"/v1/panels/{name}/tables/{table}") for name in names)
        assert whole | {"version": 0} == grown | {"version": 0}
    assert api.get(f"/v1/panels/{names[1]}/tables/returns")["spans"][-3] == [1, 1, 8]
    assert grown["values"][-4][2] == [None] * 3 and grown["values"][-4][0][1] is not None


def test_reject_tells_tables_with_other_dates_from_blank_cells(api):
    def send(path, status, days, series_days, **data):
        returns, series = (as_csv(ROWS[rows]) for rows in (days, series_days))
        return api.call("POST", path, status, data=data, files={"returns": returns, "exogenous": series})

    created = {"name": unique(), "missing": "reject"}
    assert send("/v1/panels", 422, slice(60), slice(58), **created)["code"] == "date_mismatch"
    send("/v1/panels", 201, slice(60), slice(60), **created)
    rows = f"/v1/panels/{created['name']}/rows"
    assert send(rows, 422, slice(60, 70), slice(60, 68))["code"] == "date_mismatch"
    assert send(rows, 200, slice(60, 70), slice(60, 68), missing="keep")["rows"] == 70
